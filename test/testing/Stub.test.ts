import { HttpClient } from "@effect/platform"
import { expect, it, vi } from "@effect/vitest"
import { Cause, Effect, Fiber, Schema, TestClock } from "effect"
import { Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { baseUrl, fetchMovie, getMovie, Movie, movie, Movies, sentCount, stubbed } from "../support/movies.js"

const death = (effect) => Effect.map(Effect.exit(effect), (exit) => Cause.dieOption(exit.cause).value.message)
const popular = Endpoint.get("/movie/popular", { success: Schema.Array(Movie) })

it.effect("a function answers from the input", () =>
  Effect.gen(function* () {
    expect(yield* fetchMovie).toEqual({ id: 550, title: "none" })
    expect(yield* Movies.call(getMovie, { params: { id: 1 }, query: { language: "es" } })).toEqual({
      id: 1,
      title: "es"
    })
  }).pipe(
    stubbed([Stub.on(getMovie, ({ params, query }) => Stub.ok({ id: params.id, title: query.language ?? "none" }))])
  )
)

it.effect("the input of a link is decoded from its URL", () => {
  const query = Schema.Struct({ page: Schema.Int, tags: Schema.Array(Schema.String), name: Schema.String })
  const list = Endpoint.get("/lists/:id", { params: Schema.Struct({ id: Schema.Int }), query, success: Schema.Unknown })
  const first = { params: { id: 1 }, query: { page: 1, tags: [], name: "" } }
  return Effect.map(Movies.call(list, first, { url: `${baseUrl}/lists/7?page=2&tags=a&name=3` }), (input) =>
    expect(input).toEqual({ params: { id: 7 }, query: { page: 2, tags: ["a"], name: "3" } })
  ).pipe(stubbed([Stub.on(list, (input) => Stub.ok(input))]))
})

it.effect("a bare HttpClient is answered by the most exact path", () =>
  Effect.gen(function* () {
    const json = (path) => Effect.flatMap(HttpClient.get(baseUrl + path), (response) => response.json)
    expect(yield* json("/movie/popular")).toEqual([])
    expect(yield* json("/movie/550")).toEqual(movie)
  }).pipe(Effect.provide(Stub.layer([Stub.on(getMovie, Stub.ok(movie)), Stub.on(popular, Stub.ok([]))])))
)

it.effect("a request that nothing matches dies, and shows the nearest stubs", () =>
  Effect.map(death(Movies.call(popular)), (message) =>
    expect(message).toBe(
      `No stub matches GET ${baseUrl}/movie/popular?token=<redacted>\nNearest stubs:\n  GET /movie/:id\n  DELETE /accounts`
    )
  ).pipe(
    stubbed([Stub.on(Endpoint.delete("/accounts"), Stub.ok()), Stub.on(getMovie, Stub.ok(movie))], {
      query: { token: "t" }
    })
  )
)

it.effect("a script that has run out dies, and each Layer starts it afresh", () => {
  const run = Effect.zipRight(fetchMovie, death(fetchMovie)).pipe(stubbed([Stub.on(getMovie, [Stub.ok(movie)])]))
  return Effect.map(Effect.all([run, run]), (messages) => {
    for (const message of messages) expect(message).toMatch(/The script has run out[^]*1 of 1 replies used/)
  })
})

it.effect("a reply that does not fit the endpoint dies", () =>
  Effect.map(death(fetchMovie), (message) =>
    expect(message).toContain("Stub.ok for GET /movie/:id: id: expected an integer")
  ).pipe(stubbed([Stub.on(getMovie, Stub.ok({ id: 1.5, title: "" }))]))
)

it.effect("a delay runs on the Clock", () =>
  Effect.gen(function* () {
    const call = yield* Effect.fork(fetchMovie)
    yield* TestClock.adjust(999)
    expect([call.unsafePoll(), yield* sentCount]).toEqual([null, 1])
    yield* TestClock.adjust(1)
    expect(yield* Fiber.join(call)).toEqual(movie)
  }).pipe(stubbed([Stub.on(getMovie, Stub.delay(Stub.ok(movie), "1 second"))]))
)

it("answers under frozen timers", async () => {
  vi.useFakeTimers()
  try {
    expect(await Effect.runPromise(fetchMovie.pipe(stubbed([Stub.on(getMovie, Stub.ok(movie))])))).toEqual(movie)
  } finally {
    vi.useRealTimers()
  }
})
