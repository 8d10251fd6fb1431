import { expect, it } from "@effect/vitest"
import { Context, Effect, Redacted } from "effect"
import { Auth, Endpoint, Middleware } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { baseUrl, elapsing, Movies, stubbed } from "../support/movies.js"

const me = Endpoint.get("/me")
const routes = [Stub.on(me, Stub.ok())]
const sentWith = (auth, endpoint = me, options?) =>
  Effect.map(Effect.zipRight(Movies.call(endpoint, undefined, options), Stub.requests), ([request]) => request).pipe(
    stubbed(routes, { auth, headers: { "x-tenant": "t" }, query: { v: 1 } })
  )

it.effect("each scheme sends its credential", () =>
  Effect.gen(function* () {
    expect((yield* sentWith(Auth.bearer(Redacted.make("t")))).headers.authorization).toBe("Bearer t")
    expect((yield* sentWith(Auth.basic("test", "123£"))).headers.authorization).toBe("Basic dGVzdDoxMjPCow==")
    expect((yield* sentWith(Auth.apiKey({ header: "X-Key", value: "k" }))).headers["x-key"]).toBe("k")
    expect((yield* sentWith(Auth.apiKey({ query: "k", value: "a+b" }))).url).toBe(`${baseUrl}/me?k=a%2Bb&v=1`)
  })
)

it.effect("a public endpoint fetches no credential", () =>
  Effect.map(sentWith(Auth.bearer(Effect.die("fetched")), Endpoint.get("/me", { auth: false })), ({ headers }) =>
    expect(headers.authorization).toBeUndefined()
  )
)

it.effect("a call's own Authorization header is kept", () =>
  Effect.map(sentWith(Auth.bearer("t"), me, { headers: { Authorization: "Own x" } }), ({ headers }) =>
    expect(headers.authorization).toBe("Own x")
  )
)

it.effect.each([
  "https://other.test/me",
  "https://api.example.com.other.test/me",
  "http://api.example.com/me",
  "https://api.example.com:8443/me"
])("nothing of the client's goes to %s", (url) =>
  Effect.map(sentWith(Auth.bearer("t"), me, { url }), (request) => {
    expect([request.url, Object.keys(request.headers)]).toEqual([url, ["traceparent"]])
  })
)

it.effect("a link on the same origin gets the credential and the client's query", () =>
  Effect.map(sentWith(Auth.bearer("t"), me, { url: "?page=2" }), ({ headers, url }) =>
    expect([url, headers.authorization]).toEqual([`${baseUrl}/me?v=1&page=2`, "Bearer t"])
  )
)

it.effect("a provider runs once before each try, even where middleware asks for the identity", () => {
  let count = 0
  const identities = []
  const asks = Middleware.make("call", (request, next) =>
    Effect.flatMap(request.call.identity, (identity) => (identities.push(Redacted.value(identity)), next(request)))
  )
  return Effect.gen(function* () {
    yield* elapsing(Movies.call(me))
    expect((yield* Stub.requests).map(({ headers }) => headers.authorization)).toEqual(["Bearer t1", "Bearer t2"])
    expect(identities).toEqual(["t1"])
  }).pipe(
    stubbed([Stub.on(me, [Stub.status(503), Stub.ok()])], {
      auth: Auth.bearer(Effect.sync(() => `t${++count}`)),
      middleware: [asks]
    })
  )
})

it.effect("a provider sees the caller's services before the Layer's", () => {
  const Token = Context.GenericTag("Token")
  return Effect.gen(function* () {
    yield* Effect.provideService(Movies.call(me), Token, "caller")
    yield* Effect.mapInputContext(Movies.call(me), Context.omit(Token))
    expect((yield* Stub.requests).map(({ headers }) => headers.authorization)).toEqual([
      "Bearer caller",
      "Bearer layer"
    ])
  }).pipe(stubbed(routes, { auth: Auth.bearer(Token) }), Effect.provideService(Token, "layer"))
})

it.effect("a provider's failure is typed", () =>
  Effect.gen(function* () {
    const failed = yield* Effect.flip(sentWith(Auth.bearer(Effect.fail(new Error("vault is sealed")))))
    expect([failed.reason, failed.cause.message]).toEqual(["RefreshFailed", "vault is sealed"])
    expect((yield* Effect.flip(sentWith(Auth.bearer(Effect.succeed("a\nb"))))).reason).toBe("InvalidRequest")
  })
)
