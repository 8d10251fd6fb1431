import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { CookieJar, Decoder, Endpoint, Logging, Xsrf } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { withLogs } from "../support/logs.js"
import { Movies, stubbed } from "../support/movies.js"

const write = Endpoint.post("/write", { success: Decoder.text })
const moved = Endpoint.post("/moved")
const routes = (header = "x-xsrf-token") => [
  Stub.on(write, (_, { headers }) =>
    Stub.raw(headers[header] ?? "none", { headers: headers["x-set"] ? { "set-cookie": headers["x-set"] } : {} })
  ),
  Stub.on(moved, (_, { url }) => Stub.status(307, { headers: { location: new URL(url).searchParams.get("to") } }))
]
const send = (options?) => Movies.call(write, {}, options)
const set = (line, url?) => send({ url, headers: { "x-set": line } })
const at = (host) => `https://${host}.example.com/3/write`
const via = (host, to) => `https://${host}.example.com/3/moved?to=${encodeURIComponent(to)}`

describe.each(["before", "after"])("Xsrf, listed %s the jar", (order) => {
  const test = (name, body, xsrf = {}) =>
    it.effect(name, () => {
      const both = [Xsrf.make(xsrf), CookieJar.make()]
      const middleware = order === "before" ? both : both.toReversed()
      const options = { middleware, trustedOrigins: ["https://eu.example.com"] }
      return Effect.gen(body).pipe(stubbed(routes(xsrf.header?.toLowerCase()), options))
    })

  test("sends the present value of the cookie", function* () {
    const seen = [
      yield* set("NOT-XSRF-TOKEN=0, XSRF-TOKEN=1"),
      yield* set("XSRF-TOKEN=2"),
      yield* set("XSRF-TOKEN=; Max-Age=0")
    ]
    expect([...seen, yield* send()]).toEqual(["none", "1", "2", "none"])
  })

  test(
    "takes other names",
    function* () {
      expect(yield* Effect.zipRight(set("csrftoken=1"), send())).toBe("1")
    },
    { cookie: "csrftoken", header: "X-CSRFToken" }
  )

  test("decodes the value, unless a header could not carry the result", function* () {
    const pairs = {
      "ab%2Bc%3D": "ab+c=",
      '"quoted"': "quoted",
      "a+b==": "a+b==",
      "100%": "100%",
      "a%0D%0Ab": "a%0D%0Ab"
    }
    for (const [value, token] of Object.entries(pairs))
      expect(yield* Effect.zipRight(set(`XSRF-TOKEN=${value}`), send())).toBe(token)
  })

  test("leaves a call's own header alone", function* () {
    expect(yield* Effect.zipRight(set("XSRF-TOKEN=1"), send({ headers: { "x-xsrf-token": "own" } }))).toBe("own")
  })

  test("serves trusted origins only, and no redirect that an untrusted one made", function* () {
    yield* set("XSRF-TOKEN=1; Domain=example.com; Path=/")
    const urls = [
      at("eu"),
      via("api", at("eu")),
      at("blog"),
      via("api", at("blog")),
      via("api", via("blog", at("api")))
    ]
    expect(yield* Effect.forEach(urls, (url) => send({ url }))).toEqual(["1", "1", "none", "none", "none"])
  })
})

it.effect("the token is not logged, under any header", () =>
  Effect.gen(function* () {
    const middleware = [CookieJar.make(), Xsrf.make({ header: "x-check" }), Logging.make({ headers: "all" })]
    const calls = send({ headers: { cookie: "XSRF-TOKEN=k3Jf9s0Qm2Lp8Zx7%3D" } })
    const { entries, exit } = yield* withLogs(stubbed(routes("x-check"), { middleware })(calls))
    expect(exit.value).toBe("k3Jf9s0Qm2Lp8Zx7=")
    expect(JSON.stringify(entries)).toContain("x-check")
    expect(JSON.stringify(entries)).not.toContain("k3Jf9s0Qm2Lp8Zx7")
  })
)

it.effect("a bad name fails the Layer", () =>
  Effect.forEach(["cookie", "header"], (name) =>
    Effect.map(Effect.flip(stubbed([], { middleware: [Xsrf.make({ [name]: "a b" })] })(Effect.void)), ({ path }) =>
      expect(path).toEqual(["Xsrf", name])
    )
  )
)

describe("a Secure cookie over http", () => {
  const hosts = {
    localhost: true,
    "app.localhost": true,
    "127.0.0.1:8080": true,
    "127.9.9.9": true,
    "[::1]": true,
    "localhost.example": false,
    "127.0.0.1.example": false,
    notlocalhost: false
  }
  for (const [host, kept] of Object.entries(hosts)) {
    it.effect(`is ${kept ? "kept" : "dropped"} for ${host}`, () =>
      Effect.gen(function* () {
        const url = `http://${host}/3/write`
        yield* set("a=1; Secure, __Host-b=2; Secure; Path=/", url)
        expect(yield* send({ url })).toBe(kept ? "a=1; __Host-b=2" : "none")
      }).pipe(stubbed(routes("cookie"), { middleware: [CookieJar.make()] }))
    )
  }
})
