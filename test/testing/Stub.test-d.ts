import { Effect, Schema } from "effect"
import { Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { expectTypeOf, it } from "vitest"

const getMovie = Endpoint.get("/movie/:id", {
  params: Schema.Struct({ id: Schema.Int }),
  query: Schema.Struct({ language: Schema.optional(Schema.String) }),
  success: Schema.Struct({ id: Schema.Int, kind: Schema.Literal("short", "feature") }),
  error: Schema.Struct({ code: Schema.Literal("gone", "hidden") })
})
const ping = Endpoint.post("/ping")
const movie = { id: 1, kind: "short" } as const

it("a success is the endpoint's decoded value", () => {
  Stub.on(getMovie, Stub.ok({ id: 1, kind: "short" }))
  Stub.on(ping, Stub.ok())
  Stub.on(Endpoint.get("/", { success: Schema.Date }), Stub.ok(new Date()))
  Stub.on(Endpoint.get("/", { success: Schema.Array(Schema.Int) }), Stub.ok([1, 2]))
  // @ts-expect-error
  Stub.on(getMovie, Stub.ok({ id: "1", kind: "short" }))
  // @ts-expect-error
  Stub.on(getMovie, Stub.ok({ id: 1 }))
  // @ts-expect-error
  Stub.on(getMovie, Stub.ok())
  // @ts-expect-error a value is not a reply
  Stub.on(getMovie, movie)
  // @ts-expect-error the encoded form
  Stub.on(Endpoint.get("/", { success: Schema.Date }), Stub.ok("2020-01-01"))
})

it("an error body fits the endpoint's error schema", () => {
  Stub.on(getMovie, Stub.error(404, { code: "gone" }))
  // @ts-expect-error
  Stub.on(getMovie, Stub.error(404, { code: "lost" }))
  // @ts-expect-error it has no error schema
  Stub.on(ping, Stub.error(404, { code: "gone" }))
})

it("each reply of a script is checked, and untyped replies fit anywhere", () => {
  Stub.on(getMovie, [
    Stub.fault(),
    Stub.status(503),
    Stub.raw("<p>"),
    Stub.error(410, { code: "gone" }),
    Stub.ok(movie)
  ])
  // @ts-expect-error
  Stub.on(getMovie, [Stub.status(503), Stub.ok(movie), Stub.ok("movie")])
})

it("a function gets the decoded input, and its replies are checked", () => {
  Stub.on(getMovie, ({ params, query }, request) => {
    expectTypeOf(params.id).toEqualTypeOf<number>()
    expectTypeOf(query.language).toEqualTypeOf<string | undefined>()
    expectTypeOf(request).toEqualTypeOf<Stub.Sent>()
    return params.id === 1 ? Stub.ok(movie) : Stub.error(404, { code: "gone" })
  })
  Stub.on(getMovie, () => Effect.succeed(Stub.ok(movie)))
  // @ts-expect-error
  Stub.on(getMovie, ({ params }) => Stub.ok(params.id))
  // @ts-expect-error
  Stub.on(getMovie, () => Effect.succeed(Stub.ok("movie")))
  // @ts-expect-error it has no body
  Stub.on(getMovie, ({ body }) => Stub.raw(body))
})

it("holding or delaying a reply keeps its type", () => {
  const held = Stub.hold(Stub.ok({ id: 1, kind: "short" }))
  expectTypeOf(held.release).toEqualTypeOf<Effect.Effect<void>>()
  Stub.on(getMovie, [held, Stub.delay(Stub.status(503), "1 second"), Stub.delay(held, 5)])
  // @ts-expect-error
  Stub.on(getMovie, Stub.hold(Stub.ok("movie")))
  // @ts-expect-error
  Stub.on(getMovie, Stub.delay(Stub.error(404, "gone"), "1 second"))
})

it("reading the requests needs the stub's Layer", () => {
  expectTypeOf(Stub.requests).toEqualTypeOf<Effect.Effect<ReadonlyArray<Stub.Sent>, never, Stub.Stub>>()
})

// @ts-expect-error a reply is not a route
Stub.layer([Stub.status(200)])
