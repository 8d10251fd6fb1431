import { describe, expect, it } from "@effect/vitest"
import { Chunk, Deferred, Effect, Fiber, Layer, Option, Stream, TestClock } from "effect"
import { Control, Decoder, Dedupe, Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { getItem, ok, setUp, testOn } from "../contract/harness.js"
import { transports } from "../contract/transports.js"
import {
  Accounts,
  baseUrl,
  elapsing,
  fetchMovie,
  getMovie,
  movie,
  Movies,
  sentCount,
  settle,
  stubbed
} from "../support/movies.js"

class Traffic extends Control.Tag("Traffic")<Traffic>() {}

const controlled =
  (answer, options = {}, middleware = [Traffic.middleware]) =>
  (effect) =>
    effect.pipe(stubbed([Stub.on(getMovie, answer)], { middleware }), Effect.provide(Traffic.layer(options)))
const start = (call) => Effect.zipLeft(Effect.fork(call), settle)
const fetchId = (id) => Movies.call(getMovie, { params: { id } })
const sentIds = Effect.map(Stub.requests, (sent) => sent.map(({ url }) => Number(url.split("/").at(-1))))
const activeNow = (control) => Effect.map(Stream.runHead(control.active), Option.getOrThrow)
const slow = Stub.delay(Stub.ok(movie), "1 second")
const cancelled = { _tag: "LoadingError", reason: "Cancelled" }

describe("Control", () => {
  it.effect("holds calls while paused, past their attempt timeout, and lets them go in order", () =>
    Effect.gen(function* () {
      yield* Traffic.pause
      const calls = yield* Effect.forEach([1, 2, 3], (id) => start(fetchId(id)))
      yield* TestClock.adjust("1 hour")
      expect(yield* sentCount).toBe(0)
      yield* Effect.zipRight(Traffic.resume, fetchId(4))
      yield* Fiber.joinAll(calls)
      expect(yield* sentIds).toEqual([1, 2, 3, 4])
    }).pipe(controlled(Stub.ok(movie)))
  )

  it.effect("refuses calls past the queue's bound, and frees the place of one that leaves", () =>
    Effect.gen(function* () {
      yield* Traffic.pause
      const first = yield* start(fetchId(1))
      expect(yield* Effect.flip(fetchId(2))).toMatchObject({ reason: "Overloaded", unsent: true })
      yield* Fiber.interrupt(first)
      const third = yield* start(fetchId(3))
      yield* Effect.zipRight(Traffic.resume, Fiber.join(third))
      expect(yield* sentIds).toEqual([3])
    }).pipe(controlled(Stub.ok(movie), { maxQueue: 1 }))
  )

  it.effect("lets a try under way end during a pause, and holds its retry", () =>
    Effect.gen(function* () {
      const call = yield* start(fetchMovie)
      yield* Effect.zipRight(Traffic.pause, TestClock.adjust("1 hour"))
      expect(yield* sentCount).toBe(1)
      yield* Traffic.resume
      expect(yield* Fiber.join(call)).toEqual(movie)
    }).pipe(controlled([Stub.delay(Stub.status(503), 10), Stub.ok(movie)]))
  )

  it.effect("cancels calls in flight, between tries and queued, retries none, and serves later ones", () =>
    Effect.gen(function* () {
      const calls = [
        yield* start(Effect.uninterruptible(Effect.flip(fetchId(1)))),
        yield* start(Effect.flip(fetchId(2)))
      ]
      yield* Traffic.pause
      calls.push(yield* start(Effect.flip(fetchId(3))))
      yield* Traffic.cancelAll
      expect(yield* activeNow(Traffic)).toBe(0)
      expect(yield* Effect.forEach(calls, Fiber.join)).toMatchObject(Array(3).fill(cancelled))
      yield* Traffic.resume
      expect(yield* elapsing(fetchId(4))).toEqual(movie)
      expect(yield* sentIds).toEqual([1, 2, 4])
    }).pipe(controlled([slow, Stub.status(503), slow]))
  )

  it.effect.each([
    ["before", [Traffic.middleware, Dedupe.make()]],
    ["after", [Dedupe.make(), Traffic.middleware]]
  ])("listed %s Dedupe, cancels all who share but not the next call", ([, middleware]) =>
    Effect.gen(function* () {
      const calls = [yield* start(Effect.flip(fetchMovie)), yield* start(Effect.flip(fetchMovie))]
      expect(yield* elapsing(Effect.zipRight(Traffic.cancelAll, fetchMovie))).toEqual(movie)
      expect(yield* Effect.forEach(calls, Fiber.join)).toMatchObject([cancelled, cancelled])
    }).pipe(controlled(slow, {}, middleware))
  )

  it.effect("counts the calls of several clients, from the present count on", () =>
    Effect.gen(function* () {
      yield* start(fetchMovie)
      const counts = yield* start(Stream.runCollect(Stream.take(Traffic.active, 4)))
      yield* elapsing(Accounts.call(getMovie, { params: { id: 1 } }))
      expect([...(yield* Fiber.join(counts))]).toEqual([1, 2, 1, 0])
    }).pipe(Effect.provide(Accounts.layer({ baseUrl, middleware: [Traffic.middleware] })), controlled(slow))
  )

  it.effect("lets a slow listener skip counts and end on the true one", () =>
    Effect.gen(function* () {
      const seen = []
      yield* start(
        Stream.runForEach(Traffic.active, (count) =>
          Effect.delay(
            Effect.sync(() => seen.push(count)),
            1
          )
        )
      )
      yield* Traffic.pause
      yield* start(Effect.forEach(Array(200).fill(1), fetchId, { concurrency: "unbounded" }))
      yield* TestClock.adjust(1000)
      expect(seen.length).toBeLessThan(40)
      expect(seen.at(-1)).toBe(200)
    }).pipe(controlled(slow))
  )

  it.effect("ends its counts and cancels what waits when its Layer closes", () =>
    Effect.gen(function* () {
      const [counts, call] = yield* Effect.zipRight(
        Traffic.pause,
        Effect.all([start(Stream.runCollect(Traffic.active)), start(Effect.flip(fetchMovie))])
      ).pipe(controlled(slow))
      expect(yield* Fiber.join(call)).toMatchObject(cancelled)
      expect(Chunk.toArray(yield* Fiber.join(counts))).toEqual([0, 1, 0])
    })
  )

  it.scoped("names a bad option", () =>
    Effect.map(Effect.flip(Layer.build(Traffic.layer({ maxQueue: -1 }))), (error) =>
      expect(String(error)).toContain("maxQueue")
    )
  )
})

describe.each(transports)("Control on %s", (_, transport) => {
  const test = testOn(transport)
  const getBytes = Endpoint.get("/bytes", { success: Decoder.bytes })
  const steered = (handler) =>
    Effect.gen(function* () {
      const control = yield* Effect.flatMap(Layer.build(Traffic.layer()), (context) => Effect.provide(Traffic, context))
      return { control, ...(yield* setUp(handler, { middleware: [control.middleware] })) }
    })

  test("aborts a request, a stream that waits and a stream that nobody reads", function* () {
    const { api, control, server } = yield* steered(({ url }, response) => url === "/bytes" && response.write("a"))
    const [waits, stalls, goOn] = yield* Effect.all([Deferred.make(), Deferred.make(), Deferred.make()])
    const read = (each) => Stream.runForEach(api.stream(getBytes), () => each)
    const calls = yield* Effect.forEach(
      [api.call(getItem), read(Deferred.succeed(waits, 1)), read(Effect.zipRight(Deferred.succeed(stalls, 1), goOn))],
      (call) => Effect.fork(Effect.flip(call))
    )
    yield* Effect.all([waits, stalls, server.until(() => server.requests.length === 3)])
    expect(yield* activeNow(control)).toBe(3)
    yield* control.cancelAll
    yield* server.until(() => server.counts.pending === 0)
    expect(yield* activeNow(control)).toBe(0)
    yield* Deferred.succeed(goOn, 1)
    expect(yield* Effect.forEach(calls, Fiber.join)).toMatchObject(Array(3).fill(cancelled))
  })

  test("passes a stream on whole, and stops counting one that ends or is left", function* () {
    const { api, control } = yield* steered((request, response) =>
      request.url === "/bytes" ? response.end(Buffer.alloc(1_000_000)) : ok(request, response)
    )
    expect(yield* Stream.runFold(api.stream(getBytes), 0, (sum, chunk) => sum + chunk.length)).toBe(1_000_000)
    yield* Stream.runHead(api.stream(getBytes))
    expect(yield* activeNow(control)).toBe(0)
  })
})
