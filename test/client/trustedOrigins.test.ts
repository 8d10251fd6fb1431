import { describe, expect, it } from "@effect/vitest"
import { Effect, Metric, Redacted } from "effect"
import { Auth, CircuitBreaker, CookieJar, Decoder, Endpoint, Metrics } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { Movies, renew, stubbed, User, withSession } from "../support/movies.js"

const page = Endpoint.get("/page", { success: Decoder.text })
const open = Endpoint.get("/open", { success: Decoder.text, auth: false })
const moved = Endpoint.get("/moved", { success: Decoder.text })
const whatCame = (_, { headers, url }) =>
  Stub.raw([headers.authorization, headers["x-key"], new URL(url).search].join("|"))
const follow = Stub.on(moved, (_, { url }) =>
  Stub.status(302, { headers: { location: new URL(url).searchParams.get("to") } })
)
const via = (...urls) => urls.reduceRight((to, origin) => `${origin}/3/moved?to=${encodeURIComponent(to)}`)
const routes = [Stub.on(page, whatCame), Stub.on(open, whatCame), follow]
const [own, eu, outside] = ["https://api.example.com", "https://eu.example.net", "https://other.example"]
const trustedOrigins = [eu, "https://*.example.org"]
const options = { trustedOrigins, auth: Auth.bearer("t"), headers: { "x-key": Redacted.make("k") }, query: { v: 2 } }
const get = (callOptions) => Movies.call(page, {}, callOptions)
const test = (name, provide, body) => it.effect(name, () => provide(Effect.gen(body)))

describe("trustedOrigins", () => {
  for (const origin of [eu, "https://a.example.org", "https://a.b.example.org", "https://A.Example.org:443"]) {
    test(`${origin} gets the credentials by baseUrl, link and redirect`, stubbed(routes, options), function* () {
      expect(yield* get({ baseUrl: `${origin}/3` })).toBe("Bearer t|k|?v=2")
      expect(yield* get({ url: `${origin}/3/page` })).toBe("Bearer t|k|?v=2")
      expect(yield* get({ url: via(own, `${origin}/3/page`) })).toBe("Bearer t|k|")
    })
  }

  for (const origin of [
    "https://example.org",
    "https://badexample.org",
    "https://a.example.org.other.example",
    "https://a.example.org:8443",
    "https://a.example.org.",
    "https://.example.org",
    "https://a.examp1e.org",
    "http://a.example.org",
    "https://eu.example.net:444",
    "https://a.eu.example.net",
    "http://eu.example.net",
    "http://api.example.com"
  ]) {
    test(`${origin} gets none`, stubbed(routes, options), function* () {
      const refusal = yield* Effect.flip(get({ baseUrl: `${origin}/3` }))
      expect([refusal.reason, refusal.message]).toEqual(["InvalidRequest", expect.stringContaining("trustedOrigins")])
      expect(yield* Movies.call(open, {}, { baseUrl: `${origin}/3` })).toBe("||")
      expect(yield* get({ url: `${origin}/3/page` })).toBe("||")
      expect(yield* get({ url: via(own, `${origin}/3/page`) })).toBe("||")
    })
  }

  test("a trusted name elsewhere in a URL does not count", stubbed(routes, options), function* () {
    for (const rest of ["/.example.org", "\\.example.org", "?.example.org", "#.example.org"]) {
      expect(yield* Effect.flip(get({ baseUrl: outside + rest }))).toMatchObject({ reason: "InvalidRequest" })
    }
    for (const baseUrl of ["https://a.example.org@other.example", "//other.example", "eu.example.net", ""]) {
      expect(yield* Effect.flip(get({ baseUrl }))).toMatchObject({ reason: "InvalidRequest" })
    }
    expect(yield* Stub.requests).toEqual([])
  })

  test(
    "an upgrade to https is trusted on the default ports",
    stubbed(routes, { ...options, baseUrl: "http://h.example/3" }),
    function* () {
      expect(yield* get({ url: via("http://h.example", "https://h.example/3/page") })).toBe("Bearer t|k|")
      expect(yield* get({ url: via("http://h.example", "https://h.example:8443/3/page") })).toBe("||")
    }
  )

  for (const bad of [
    "*",
    "example.org",
    "https://*",
    "https://*.org",
    "http://*.example.org",
    "https://a.*.org",
    "https://*example.org",
    `${eu}/v1`,
    1
  ]) {
    it.effect(`the entry ${bad} fails the Layer`, () =>
      Effect.map(Effect.flip(stubbed([], { trustedOrigins: [bad] })(Effect.void)), ({ path }) =>
        expect(path).toEqual(["trustedOrigins"])
      )
    )
  }
})

describe("a session on several origins", () => {
  const guarded = Stub.on(page, (_, { headers }) =>
    headers.authorization === "Bearer a2" ? Stub.raw("ok") : Stub.status(401)
  )
  const provide = withSession([guarded, follow, Stub.on(renew, Stub.ok({ accessToken: "a2" }))], { trustedOrigins })
  const signIn = User.signIn({ accessToken: "a1", refreshToken: "r1" })

  for (const [way, callOptions] of Object.entries({
    baseUrl: { baseUrl: `${eu}/3` },
    redirect: { url: via(own, `${eu}/3/page`) }
  })) {
    test(`refreshes on the 401 of a trusted origin, reached by ${way}`, provide, function* () {
      expect(yield* Effect.zipRight(signIn, get(callOptions))).toBe("ok")
    })
  }

  for (const last of [own, eu, outside]) {
    test(`does not refresh on a 401 from ${last} after an untrusted origin`, provide, function* () {
      yield* signIn
      expect(yield* Effect.flip(get({ url: via(own, outside, `${last}/3/page`) }))).toMatchObject({
        reason: "Rejected"
      })
      expect((yield* Stub.requests).map(({ headers }) => headers.authorization)).toEqual([
        "Bearer a1",
        undefined,
        undefined
      ])
    })
  }

  const cookies = Stub.on(page, (_, { headers }) =>
    Stub.raw(headers.cookie ?? "", { headers: { "set-cookie": "a=1" } })
  )
  test(
    "keeps each user's cookies for each host",
    withSession([cookies], { trustedOrigins, middleware: [CookieJar.make()] }),
    function* () {
      const inEu = get({ baseUrl: `${eu}/3` })
      const seen = yield* Effect.zipRight(signIn, Effect.all([inEu, inEu, get({})]))
      expect([...seen, yield* Effect.zipRight(signIn, inEu)]).toEqual(["", "a=1", "", ""])
    }
  )
})

describe("middleware on several origins", () => {
  const downBut = (origin) =>
    Stub.on(page, (_, { url }) => (url.startsWith(origin) ? Stub.raw("ok") : Stub.status(503)))
  const outcome = (origin) =>
    Effect.match(get({ baseUrl: `${origin}/3` }), {
      onSuccess: String,
      onFailure: (error) => error.reason ?? error.status
    })
  const breaker = { trustedOrigins, retry: false, middleware: [CircuitBreaker.make({ failures: 1 })] }

  test("each trusted origin has its own circuit", stubbed([downBut(own)], breaker), function* () {
    const origins = [eu, eu, own, "https://a.example.org", outside, outside]
    expect(yield* Effect.forEach(origins, outcome)).toEqual([503, "CircuitOpen", "ok", 503, 503, 503])
  })

  test(
    "metrics name the trusted server, for 100 servers at most",
    stubbed(routes, { trustedOrigins, middleware: [Metrics.make()] }),
    function* () {
      const tenants = Array.from({ length: 120 }, (_, at) => `https://t${at}.example.org`)
      yield* Effect.forEach([outside, ...tenants], outcome).pipe(Effect.tagMetrics("test", "origins"))
      const addresses = (yield* Metric.snapshot)
        .map(({ metricKey }) => Object.fromEntries(metricKey.tags.map(({ key, value }) => [key, value])))
        .flatMap((labels) => (labels.test === "origins" ? (labels["server.address"] ?? []) : []))
      expect(addresses).toHaveLength(101)
      expect(addresses).toEqual(expect.arrayContaining(["api.example.com", "t0.example.org", "_OTHER"]))
    }
  )
})
