import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Layer } from "effect"
import { Auth, CookieJar, Decoder, Endpoint, HttpCache, Middleware, SessionPool } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { memoryStorage } from "../support/memoryStorage.js"
import { Movies, renew, stubbed, User, withSession } from "../support/movies.js"
import { printedForms } from "../support/printed.js"

const page = Endpoint.get("/page", { success: Decoder.text })
const get = (options?) => Movies.call(page, {}, options)
const appKey = (value = "the-key-of-the-app") => Auth.apiKey({ header: "apikey", value })
const signIn = (identity, accessToken = "a1") => User.signIn({ accessToken, refreshToken: "r1" }, { identity })
const test = (name, provide, body) => it.effect(name, () => provide(Effect.gen(body)))
const counting = (headers = { "cache-control": "max-age=60" }) => {
  let count = 0
  return Stub.on(page, () => Stub.raw(`${count++}`, { headers }))
}
const credentials = Stub.on(page, (_, { headers, url }) =>
  Stub.raw([headers.apikey, headers.authorization, new URL(url).search].join("|"))
)
class Tenant extends Context.Reference<Tenant>()("Tenant", { defaultValue: () => "one" }) {}

describe("Auth.all", () => {
  for (const order of ["first", "last"]) {
    const counts = []
    const note = Middleware.make("call", (request, next) =>
      Effect.tap(next(request), () => counts.push(request.call.counts))
    )
    const auth = order === "first" ? Auth.all(Auth.session(User), appKey()) : Auth.all(appKey(), Auth.session(User))
    const routes = [Stub.on(page, [Stub.status(401), Stub.raw("ok")]), Stub.on(renew, Stub.ok({ accessToken: "a2" }))]
    test(
      `a session that is ${order} refreshes and replays with both`,
      withSession(routes, { auth, middleware: [note] }),
      function* () {
        yield* signIn("ann")
        expect(yield* get()).toBe("ok")
        expect((yield* Stub.requests).map(({ headers }) => [headers.apikey, headers.authorization])).toEqual([
          ["the-key-of-the-app", "Bearer a1"],
          [undefined, undefined],
          ["the-key-of-the-app", "Bearer a2"]
        ])
        expect(counts).toEqual([{ retries: 0, replays: 1, refreshes: 1 }])
      }
    )
  }

  const inQuery = (query) => Auth.apiKey({ query, value: `secret-${query}-value` })
  const four = Auth.all(appKey("k"), Auth.all(inQuery("a"), Auth.bearer("t")), inQuery("b"))
  const moved = Endpoint.get("/moved", { success: Decoder.text })
  const to = (location) => Stub.status(302, { headers: { location } })
  const redirects = Stub.on(moved, [to("/3/page"), to("https://other.example/3/page")])
  test(
    "all follow a redirect within the origin, and none leaves it",
    stubbed([credentials, redirects], { auth: four }),
    function* () {
      const response = yield* Movies.response(moved)
      expect(response.url).toBe("https://api.example.com/3/page")
      expect(yield* Movies.call(moved)).toBe("||")
      expect((yield* Stub.requests)[1]).toMatchObject({
        url: "https://api.example.com/3/page?b=secret-b-value&a=secret-a-value",
        headers: { apikey: "k", authorization: "Bearer t" }
      })
    }
  )

  test("a call's own header replaces that credential alone", stubbed([credentials], { auth: four }), function* () {
    expect(yield* get({ headers: { apikey: "x", authorization: "y" } })).toBe("x|y|?b=secret-b-value&a=secret-a-value")
  })

  const echo = Stub.on(page, (_, { headers }) =>
    Stub.raw(`${headers.apikey} ${headers.authorization}`, { status: 400 })
  )
  test("each is hidden", withSession([echo], { auth: Auth.all(appKey(), Auth.session(User)) }), function* () {
    yield* signIn("ann", "the-token-of-ann")
    expect(String(printedForms(yield* Effect.flip(get())))).not.toMatch(/of-the-app|of-ann/)
  })

  const perTenant = Auth.all(appKey(Tenant), Auth.session(User))
  const cached = { auth: perTenant, middleware: [HttpCache.memory()] }
  test("a change of either credential is another identity", withSession([counting()], cached), function* () {
    yield* signIn("ann")
    const seen = [yield* get(), yield* get(), yield* Effect.provideService(get(), Tenant, "two")]
    yield* signIn("bob")
    expect([...seen, yield* get()]).toEqual(["0", "0", "1", "2"])
  })

  const cookies = Stub.on(page, (_, { headers }) =>
    Stub.raw(headers.cookie ?? "", { headers: { "set-cookie": "a=1" } })
  )
  for (const [kind, auth] of Object.entries({ fixed: Auth.all(appKey(), Auth.session(User)), changing: perTenant })) {
    test(
      `a sign-out empties the jar, beside a ${kind} key`,
      withSession([cookies], { auth, middleware: [CookieJar.make()] }),
      function* () {
        yield* signIn("ann")
        const seen = [yield* get(), yield* get()]
        yield* Effect.zipRight(User.signOut, signIn("ann"))
        expect([...seen, yield* get()]).toEqual(["", "a=1", ""])
      }
    )
  }

  it.effect("a stored cache keeps one user's two keys apart", () =>
    Effect.gen(function* () {
      const [route, storage] = [counting(), memoryStorage()]
      const run = (key) =>
        Effect.zipRight(signIn("ann"), get()).pipe(
          withSession([route], {
            auth: Auth.all(appKey(key), Auth.session(User)),
            middleware: [HttpCache.persisted()]
          }),
          Effect.provide(storage.layer)
        )
      expect([yield* run("one"), yield* run("two"), yield* run("one")]).toEqual(["0", "1", "0"])
    })
  )

  class Users extends SessionPool.Tag("Users")<Users>() {}
  const withPool = (effect) =>
    effect.pipe(
      stubbed([credentials], { auth: Auth.all(appKey("k"), Users.auth) }),
      Effect.provide(Layer.provide(Users.layer({ refresh: () => Effect.die("unused") }), memoryStorage().layer))
    )
  test("a pool's user goes with the key", withPool, function* () {
    yield* Users.signIn("ann", { accessToken: "ann" })
    expect(yield* Users.as("ann")(get())).toBe("k|Bearer ann|")
    expect(yield* Effect.flip(get())).toMatchObject({ reason: "SignedOut" })
  })

  for (const [words, auth] of Object.entries({
    "the header authorization": Auth.all(Auth.bearer("a"), Auth.basic("b", "c")),
    "the query parameter a": Auth.all(inQuery("a"), inQuery("a")),
    "one or more": Auth.all(),
    "schemes of Auth": Auth.all(appKey(), undefined)
  })) {
    it.effect(`fails the Layer with "${words}"`, () =>
      Effect.map(Effect.flip(stubbed([], { auth })(Effect.void)), ({ message }) => expect(message).toContain(words))
    )
  }
})
