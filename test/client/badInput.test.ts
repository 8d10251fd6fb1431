import { expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { Auth, Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { addMovie, fetchMovie, getMovie, movie, Movies, sentCount, stubbed, User } from "../support/movies.js"
import { printedForms } from "../support/printed.js"

it.effect.each([
  ["auth", { auth: "a-token" }],
  ["auth", { auth: User }],
  ["middleware", { middleware: [undefined] }],
  ["middleware", { middleware: {} }],
  ["traceHeaders", { traceHeaders: "https://api.example.com" }],
  ["headers", { headers: null }],
  ["headers", { headers: ["accept: text/plain"] }],
  ["retry.while", { retry: { while: true } }]
])("a bad %s fails the Layer", ([name, options]) =>
  Effect.map(Effect.flip(stubbed([], options)(Effect.void)), (error) => expect(error.path.join(".")).toBe(name))
)

it.effect.each([
  ["idempotencyKey", addMovie, { idempotencyKey: "" }],
  ["idempotencyKey", addMovie, { idempotencyKey: " " }],
  ["idempotencyKey", addMovie, { idempotencyKey: null }],
  ["idempotent", Endpoint.post("/movie", { idempotent: "false" }), {}]
])("a bad %s does not make a POST resendable", ([name, endpoint, options]) =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(Movies.call(endpoint, { body: movie }, options))
    expect([error.message, yield* sentCount]).toEqual([expect.stringContaining(`InvalidRequest: ${name}`), 0])
  }).pipe(stubbed([Stub.on(endpoint, Stub.status(400))]))
)

it.effect.each([
  [Redacted.make("sk-live-1234"), "x"],
  ["sk-live-1234", ""]
])("a key that Basic sends as the user is hidden in an echo", ([user, password]) =>
  Effect.map(Effect.flip(fetchMovie), (error) => expect(printedForms(error)).not.toContain("sk-live-1234")).pipe(
    stubbed([Stub.on(getMovie, Stub.raw("No such account: sk-live-1234", { status: 403 }))], {
      auth: Auth.basic(user, password)
    })
  )
)

it.effect("an empty Basic password takes no empty parameter out of a redirect", () =>
  Effect.map(Movies.response(getMovie, { params: { id: 1 } }), ({ url }) =>
    expect(url).toBe("https://cdn.example.com/movie/1?prefix=&v=2")
  ).pipe(
    stubbed(
      [
        Stub.on(getMovie, [
          Stub.raw("", { status: 302, headers: { location: "https://cdn.example.com/movie/1?prefix=&v=2" } }),
          Stub.ok(movie)
        ])
      ],
      { auth: Auth.basic("sk-live-1234", "") }
    )
  )
)

it.effect.each(["false", "null", '"denied"'])("the body %s lacks an envelope's success members", (body) => {
  const remove = Endpoint.api({ envelope: { success: { ok: true } } }).delete("/x")
  return Effect.map(Effect.flip(Movies.call(remove)), (error) => expect(error._tag).toBe("ApiError")).pipe(
    stubbed([Stub.on(remove, Stub.raw(body))])
  )
})
