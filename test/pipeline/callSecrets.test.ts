import { expect, it } from "@effect/vitest"
import { Effect, Redacted, Schema } from "effect"
import { Auth, Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { inspect } from "node:util"
import { elapsing, fetchMovie, getMovie, Movie, Movies, renew, stubbed, User, withSession } from "../support/movies.js"
import { printedForms, withSpans } from "../support/printed.js"

const secret = "hunter2/+=x"
const anyFields = Schema.Record({ key: Schema.String, value: Schema.Unknown })
const endpoint = Endpoint.post("/x/:a", {
  params: anyFields,
  query: anyFields,
  headers: anyFields,
  body: Schema.Unknown,
  success: Movie,
  error: Schema.Unknown
})

const places = [
  [{ auth: Auth.bearer(secret) }],
  [{ auth: Auth.basic("user", secret) }],
  [{ auth: Auth.apiKey({ header: "x-app", value: secret }) }],
  [{ auth: Auth.apiKey({ query: "app", value: Effect.succeed(secret) }) }],
  [{ headers: { "x-app": Redacted.make(secret) } }],
  [{ query: { api_key: secret } }],
  [{ baseUrl: `https://h.test?accessToken=${encodeURIComponent(secret)}` }],
  [{ baseUrl: Redacted.make("https://h.test/hooks/hunter2/") }],
  [{}, { params: { a: Redacted.make(secret) } }],
  [{}, { query: { b: Redacted.make(secret) } }],
  [{}, { headers: { "X-Auth-Token": secret } }],
  [{}, { body: { user: { password: secret } } }]
]

const echo = (status) => (_, request) =>
  Stub.raw(JSON.stringify({ got: [request.url, Object.values(request.headers), request.text] }), {
    status,
    headers: { "set-cookie": "id=hunter2" }
  })
const answers = [echo(403), echo(401), echo(200), Stub.fault(), Stub.hold(Stub.ok())]

it.effect.each(places)("no error or span shows the secret of place %#", ([client, input]) =>
  Effect.forEach(answers, (answer) =>
    elapsing(withSpans(Movies.call(endpoint, { params: { a: "a" }, ...input }))).pipe(
      stubbed([Stub.on(endpoint, answer)], client),
      Effect.map(({ exit, spans }) => {
        const printed = printedForms(exit.cause.error) + inspect(spans, { depth: 20 })
        expect(printed).toContain("POST https://")
        expect(printed).not.toContain("hunter2")
        expect(printed).not.toContain(btoa(`user:${secret}`))
      })
    )
  )
)

it.effect.each([
  '{"access_token":"hunter2","scope":"visible"}',
  '{"credentials":{"list":["hunter2",{"a":"hunter2"}]},"scope":"visible"}',
  '{"scope":"visible","refreshToken":"hunter2',
  "scope=visible&access_token=hunter2",
  '{"scope":"visible","link":"https://u:hunter2@h.test/?sig=hunter2"}',
  "visible eyJhbGciOiJIUzI1NiJ9.hunter2.c2ln"
])("the excerpt of %s hides what only the server knew", (text) =>
  Effect.map(Effect.flip(fetchMovie), (error) => {
    expect(error.text).toContain("visible")
    expect(printedForms(error)).not.toContain("hunter2")
  }).pipe(stubbed([Stub.on(getMovie, Stub.raw(text))]))
)

it.effect("a refresh leaves no token in an error or a span", () =>
  Effect.gen(function* () {
    yield* User.signIn({ accessToken: "hunter2-a", refreshToken: "hunter2-r" })
    for (const reason of ["RefreshFailed", "Rejected"]) {
      const { exit, spans } = yield* withSpans(fetchMovie)
      expect(exit.cause.error.reason).toBe(reason)
      expect(printedForms(exit.cause.error) + inspect(spans, { depth: 20 })).not.toContain("hunter2")
    }
  }).pipe(
    withSession([
      Stub.on(getMovie, echo(401)),
      Stub.on(renew, [Stub.raw("cannot store hunter2-r", { status: 500 }), Stub.ok({ accessToken: "hunter2-b" })])
    ])
  )
)

it.effect("a foreign error from a refresh is cut down to its redacted message", () =>
  Effect.gen(function* () {
    yield* User.signIn({ accessToken: "hunter2-a", refreshToken: "hunter2-r" })
    const error = yield* Effect.flip(fetchMovie)
    expect(error.cause.message).toBe("bad <redacted>")
    expect(printedForms(error)).not.toContain("hunter2")
  }).pipe(
    withSession(
      [Stub.on(getMovie, Stub.status(401))],
      {},
      {
        refresh: (token) =>
          Effect.fail(Object.assign(new Error(`bad ${Redacted.value(token)}`), { config: Redacted.value(token) }))
      }
    )
  )
)
