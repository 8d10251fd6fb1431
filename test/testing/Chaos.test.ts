import { FetchHttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Stream, TestClock } from "effect"
import { Auth, Decoder, Endpoint, Middleware } from "effect-networking"
import { Cassette, Chaos, Stub } from "effect-networking/testing"
import { addMovie, baseUrl, elapsing, fetchMovie, getMovie, movie, Movies, sentCount } from "../support/movies.js"
import { json, reply, serve } from "../support/server.js"
import { death, transports } from "./transports.js"

const stubs = Stub.layer([Stub.on(getMovie, Stub.ok(movie)), Stub.on(addMovie, Stub.ok(movie))])
const under = (chaos, options = {}, transport = stubs) =>
  Effect.provide(
    Movies.layer({ baseUrl, ...options }).pipe(
      Layer.provideMerge(Chaos.layer({ seed: 1, ...chaos })),
      Layer.provideMerge(transport)
    )
  )

it.effect.each([
  ["refused", 0, { reason: "Transport", unsent: true }],
  ["reset", 1, { reason: "Transport", unsent: false }],
  ["stall", 1, { reason: "Timeout" }],
  ["cut", 1, { reason: "Transport", unsent: false }],
  ["tooManyRequests", 0, { status: 429 }],
  ["unavailable", 0, { status: 503 }]
])("under %s the server gets %i requests, and the call fails as under the real fault", ([fault, sent, error]) =>
  Effect.gen(function* () {
    expect(yield* elapsing(Effect.flip(fetchMovie))).toMatchObject(error)
    expect(yield* sentCount).toBe(sent)
    expect(yield* Chaos.injected).toEqual([{ fault, method: "GET", url: `${baseUrl}/movie/550?token=<redacted>` }])
  }).pipe(under({ rates: { [fault]: 1 } }, { retry: false, query: { token: "abcdef" } }))
)

it.effect.each([
  ["refused", 3],
  ["reset", 1]
])("a POST that is %s is tried %i times", ([fault, tries]) =>
  Effect.gen(function* () {
    yield* elapsing(Effect.flip(Movies.call(addMovie, { body: movie })))
    expect(yield* Chaos.injected).toHaveLength(tries)
  }).pipe(under({ rates: { [fault]: 1 } }))
)

it.effect("a delay is on the Clock, and within maxDelay", () =>
  Effect.gen(function* () {
    const call = yield* Effect.fork(fetchMovie)
    yield* TestClock.adjust(0)
    expect(yield* sentCount).toBe(0)
    yield* TestClock.adjust("5 seconds")
    expect(yield* Fiber.join(call)).toEqual(movie)
  }).pipe(under({ rates: { delay: 1 }, maxDelay: "5 seconds" }))
)

it.effect("the same seed gives each call the same faults, in whatever order concurrent calls start", () =>
  Effect.gen(function* () {
    const ids = Array.from({ length: 60 }, (_, id) => id)
    const run = (seed, order) =>
      Effect.forEach(order, (id) => Effect.either(Movies.call(getMovie, { params: { id } })), { concurrency: 20 }).pipe(
        (calls) => elapsing(calls, "1 hour"),
        Effect.zipRight(Chaos.injected),
        Effect.map((faults) => [...faults].sort((a, b) => a.url.localeCompare(b.url))),
        under({ seed })
      )
    const first = yield* run(7, ids)
    expect(new Set(first.map(({ fault }) => fault)).size).toBeGreaterThan(3)
    expect(first.length).toBeLessThan(30)
    expect(yield* run(7, [...ids].reverse())).toEqual(first)
    expect(yield* run(8, ids)).not.toEqual(first)
  })
)

it.effect.each([
  [{ rates: { reset: 2 } }, "rates.reset"],
  [{ rates: { rest: 1 } }, "rates.rest"],
  [{ rates: { reset: 0.6, cut: 0.6 } }, "add up"],
  [{ seed: NaN }, "seed"],
  [{ maxDelay: -1 }, "maxDelay"],
  [{ retryAfter: Infinity }, "retryAfter"]
])("%j is a ConfigError", ([options, text]) =>
  Effect.map(Effect.flip(under(options)(Effect.void)), (error) => expect(String(error)).toContain(text))
)

describe.each(transports)("over %s", (_, transport) => {
  it.scopedLive("a recorded, cut response that nobody reads lets its connection go", () =>
    Effect.gen(function* () {
      const server = yield* serve((_, response) => response.flushHeaders())
      const recorded = Layer.provide(
        Cassette.recordWith(() => Effect.void),
        transport
      )
      const refuse = Middleware.make("wire", (request, next) =>
        Effect.zipRight(next(request), Effect.dieMessage("unread"))
      )
      yield* Effect.gen(function* () {
        expect(yield* death(Stream.runDrain(Movies.stream(Endpoint.get("/", { success: Decoder.text }))))).toBe(
          "unread"
        )
        yield* server.until(() => server.requests.length === 1 && server.counts.pending === 0)
      }).pipe(under({ rates: { cut: 1 } }, { baseUrl: server.url, middleware: [refuse] }, recorded))
    })
  )

  it.scopedLive.each(["reset", "stall", "cut"])("%s lets the connection of an endless response go", (fault) =>
    Effect.gen(function* () {
      const server = yield* serve((_, response) => response.write("start"))
      const feed = Endpoint.get("/feed", { success: Decoder.text })
      yield* Effect.gen(function* () {
        for (const [index, call] of [Movies.call(feed), Stream.runDrain(Movies.stream(feed))].entries()) {
          const fiber = yield* Effect.fork(Effect.flip(call))
          yield* server.until(() => server.requests.length === index + 1 && server.counts.pending === 0)
          if (fault === "stall") yield* Fiber.interrupt(fiber)
          else expect(yield* Fiber.join(fiber)).toMatchObject({ reason: "Transport", unsent: false })
        }
      }).pipe(under({ rates: { [fault]: 1 } }, { baseUrl: server.url, retry: false }, transport))
    })
  )
})

it.scopedLive("a wrapped fetch is still the Layer's own, and takes no credential to another origin", () =>
  Effect.gen(function* () {
    const other = yield* serve(json(movie))
    const server = yield* serve(reply(302, "", { location: `${other.url}/movie/550` }))
    const modes = []
    const own = (url, init) => (modes.push(init.redirect), fetch(url, init))
    const transport = Cassette.recordWith(() => Effect.void).pipe(
      Layer.provide(FetchHttpClient.layer),
      Layer.provide(Layer.succeed(FetchHttpClient.Fetch, own))
    )
    const auth = Auth.apiKey({ header: "x-api-key", value: "s3cret-key" })
    expect(yield* fetchMovie.pipe(under({ rates: {} }, { baseUrl: server.url, auth }, transport))).toEqual(movie)
    expect(modes).toEqual(["manual", "manual"])
    expect(server.requests[0].headers["x-api-key"]).toBe("s3cret-key")
    expect(other.requests[0].headers["x-api-key"]).toBeUndefined()
  })
)
