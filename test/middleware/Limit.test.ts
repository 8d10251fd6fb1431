import { describe, expect, it } from "@effect/vitest"
import { Clock, Duration, Effect, Exit, FastCheck as fc, Fiber, Stream, TestClock, TestContext } from "effect"
import { Decoder, Endpoint, Limit, Middleware } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { elapsing, Movies, renew, sentCount, settle, stubbed, User, withSession } from "../support/movies.js"

const get = Endpoint.get("/x")
const bytes = Endpoint.get("/bytes", { success: Decoder.bytes })
const call = (id = 0, options = {}) => Movies.call(get, undefined, { headers: { "x-id": `${id}` }, ...options })
const outcome = (effect) => Effect.match(effect, { onSuccess: () => "ok", onFailure: (e) => e.reason ?? e.status })
const calls = (count) =>
  Effect.all(
    Array.from({ length: count }, (_, id) => outcome(call(id))),
    { concurrency: "unbounded" }
  )
const start = (effect) => Effect.zipLeft(Effect.fork(effect), settle)
const sentIds = Effect.map(Stub.requests, (sent) => sent.map(({ headers }) => Number(headers["x-id"])))
const busy = (wait) => Stub.status(429, { headers: { "retry-after": wait } })
const redirect = (location) => Stub.status(302, { headers: { location } })

const noting = (times) =>
  Middleware.make("wire", (request, next) =>
    Effect.flatMap(Clock.currentTimeMillis, (now) => (times.push(now), next(request)))
  )

/** Runs a test that is given the time of each exchange. */
const limited = (limit, answer, test, options = {}) => {
  const times = []
  return Effect.gen(() => test(times)).pipe(
    stubbed([Stub.on(get, answer), Stub.on(bytes, Stub.stream(Stream.concat(Stream.make("a"), Stream.never)))], {
      middleware: [limit, noting(times)],
      retry: false,
      ...options
    })
  )
}
const slow = Stub.delay(Stub.ok(), 100)

describe("Limit.concurrency", () => {
  it.effect("runs that many at once, in order of arrival", () =>
    limited(Limit.concurrency(2), slow, function* (times) {
      yield* elapsing(calls(5))
      expect(times).toEqual([0, 0, 100, 100, 200])
      expect(yield* sentIds).toEqual([0, 1, 2, 3, 4])
    })
  )

  it.effect("fails with Overloaded past its queue, which is not retried", () =>
    limited(
      Limit.concurrency(1, { maxQueue: 1 }),
      slow,
      function* () {
        expect(yield* elapsing(calls(3))).toEqual(["ok", "ok", "Overloaded"])
      },
      { retry: {} }
    )
  )

  it.effect("does not count the wait against the timeout of a try", () =>
    limited(
      Limit.concurrency(1),
      slow,
      function* () {
        expect(yield* elapsing(calls(3))).toEqual(["ok", "ok", "ok"])
      },
      { timeout: 150 }
    )
  )

  it.effect("gives an interrupted waiter's place to another", () =>
    limited(Limit.concurrency(1, { maxQueue: 1 }), slow, function* () {
      yield* start(call(0))
      yield* Fiber.interrupt(yield* start(call(1)))
      yield* elapsing(call(2))
      expect(yield* sentIds).toEqual([0, 2])
    })
  )

  it.effect("holds a streamed response's permit until its reader stops", () =>
    limited(Limit.concurrency(1, { maxQueue: 0 }), Stub.ok(), function* () {
      const reading = yield* start(Stream.runDrain(Movies.stream(bytes)))
      expect(yield* outcome(call())).toBe("Overloaded")
      yield* Fiber.interrupt(reading)
      yield* Stream.runHead(Movies.stream(bytes))
      expect(yield* outcome(call())).toBe("ok")
    })
  )

  it.effect("frees the permit of a streamed response that middleware releases", () => {
    const twice = Middleware.make("call", (request, next) =>
      Effect.flatMap(next(request), ({ stream }) => Effect.zipRight(stream.release, next(request)))
    )
    return Effect.zipRight(Stream.runDrain(Movies.stream(bytes)), sentCount).pipe(
      stubbed([Stub.on(bytes, Stub.raw("a"))], { middleware: [twice, Limit.concurrency(1, { maxQueue: 0 })] }),
      Effect.map((sent) => expect(sent).toBe(2))
    )
  })

  it.effect.each([
    ["fails", () => Effect.dieMessage("a bug")],
    ["answers with another body", (response) => Effect.succeed({ ...response, stream: undefined })]
  ])("frees the permit of a stream that nobody reads, because middleware %s", ([, replace]) => {
    const dropping = Middleware.make("call", (request, next) =>
      Effect.flatMap(next(request), (response) => (response.stream ? replace(response) : Effect.succeed(response)))
    )
    const limit = Limit.concurrency(1, { maxQueue: 0 })
    return limited(
      limit,
      Stub.ok(),
      function* () {
        yield* Effect.exit(Stream.runDrain(Movies.stream(bytes)))
        expect([yield* outcome(call()), yield* sentCount]).toEqual(["ok", 2])
      },
      { middleware: [dropping, limit] }
    )
  })

  it("has exactly its permits left after any interruptions", () =>
    fc.assert(
      fc.asyncProperty(fc.array(fc.nat(6), { maxLength: 12 }), (patience) =>
        limited(Limit.concurrency(2, { maxQueue: 5 }), slow, function* (times) {
          const impatient = patience.map((steps) => Effect.exit(Effect.timeout(call(), steps * 50)))
          yield* elapsing(Effect.all(impatient, { concurrency: "unbounded" }), 1000)
          times.length = 0
          expect(yield* elapsing(calls(8))).toEqual([...Array(7).fill("ok"), "Overloaded"])
          expect(times).toEqual([1000, 1000, 1100, 1100, 1200, 1200, 1300])
        }).pipe(Effect.provide(TestContext.TestContext), Effect.runPromise)
      ),
      { seed: 5, numRuns: 15 }
    ))
})

describe("Limit.rate", () => {
  it.effect("spaces requests evenly, in order of arrival, without drift", () =>
    limited(Limit.rate(3, "1 second"), Stub.ok(), function* (times) {
      yield* elapsing(calls(7))
      expect(times).toEqual([0, 334, 667, 1000, 1334, 1667, 2000])
      expect(yield* sentIds).toEqual([0, 1, 2, 3, 4, 5, 6])
    })
  )

  it.effect("saves up no more than its burst", () =>
    limited(Limit.rate(10, "1 second", { burst: 3 }), Stub.ok(), function* (times) {
      yield* elapsing(calls(4), 9000)
      yield* elapsing(calls(5))
      expect(times).toEqual([0, 0, 0, 100, 9000, 9000, 9000, 9100, 9200])
    })
  )

  for (const [burst, maxQueue] of [
    [1, 0],
    [1, 2],
    [3, 0],
    [3, 1]
  ]) {
    it.effect(`fails with Overloaded past a burst of ${burst} and a queue of ${maxQueue}`, () =>
      limited(Limit.rate(1, 100, { burst, maxQueue }), Stub.ok(), function* () {
        const expected = Array.from({ length: 6 }, (_, id) => (id < burst + maxQueue ? "ok" : "Overloaded"))
        expect(yield* elapsing(calls(6))).toEqual(expected)
        expect(yield* elapsing(calls(6))).toEqual(expected)
      })
    )
  }

  it.effect("loses no slot to interrupted waiters", () =>
    limited(Limit.rate(1, 100), Stub.ok(), function* (times) {
      yield* call()
      const waiters = yield* start(calls(5))
      const last = yield* start(call())
      yield* TestClock.adjust(50)
      yield* Fiber.interrupt(waiters)
      yield* elapsing(Fiber.join(last))
      expect(times).toEqual([0, 100])
    })
  )

  it.effect("pauses the whole client on a 429, and does not burst afterwards", () =>
    limited(
      Limit.rate(1, 100, { burst: 2 }),
      [Stub.delay(busy("2"), 50), ...Array(4).fill(Stub.ok())],
      function* (times) {
        expect(yield* elapsing(calls(5))).toEqual([429, "ok", "ok", "ok", "ok"])
        expect(times).toEqual([0, 0, 2050, 2150, 2250])
      }
    )
  )

  for (const [name, reply, options, next] of [
    ["pauses for at most a minute", busy("86400"), {}, 60_000],
    ["pauses for at most maxPause", busy("9"), { maxPause: 500 }, 500],
    ["pauses until a date", busy("Thu, 01 Jan 1970 00:00:07 GMT"), {}, 7000],
    ["ignores an unreadable Retry-After", busy("soon"), {}, 100],
    ["ignores the Retry-After of a 503", Stub.status(503, { headers: { "retry-after": "9" } }), {}, 100]
  ]) {
    it.effect(name, () =>
      limited(Limit.rate(1, 100, options), [reply, Stub.ok()], function* (times) {
        yield* elapsing(calls(2))
        expect(times).toEqual([0, next])
      })
    )
  }

  it.effect("does not burst after a late timer", () =>
    Effect.flatMap(Effect.clock, (clock) => {
      let lateness = 1000
      const late = Object.assign(Object.create(clock), {
        sleep: (duration) => {
          if (Duration.toMillis(duration) !== 100) return clock.sleep(duration)
          const actual = Duration.sum(duration, lateness)
          lateness = 0
          return clock.sleep(actual)
        }
      })
      return limited(Limit.rate(1, 100), Stub.ok(), function* (times) {
        yield* elapsing(Effect.withClock(calls(4), late))
        expect(times).toEqual([0, 1100, 1200, 1300])
      })
    })
  )

  it.effect("goes on when the clock is set back", () =>
    limited(Limit.rate(1, 100), Stub.ok(), function* (times) {
      yield* TestClock.setTime(1e9)
      yield* call()
      yield* TestClock.setTime(0)
      yield* elapsing(call())
      expect(times).toEqual([1e9, 100])
    })
  )

  it.effect("counts a redirect, which goes before the queue", () =>
    limited(Limit.rate(1, 100), [redirect("/3/x"), ...Array(4).fill(Stub.ok())], function* (times) {
      yield* elapsing(calls(4))
      expect(times).toEqual([0, 100, 200, 300, 400])
      expect((yield* sentIds).lastIndexOf(0)).toBeLessThan(3)
    })
  )

  it.effect("neither counts a redirect to another origin nor heeds its 429", () =>
    limited(Limit.rate(1, 100), [redirect("https://cdn.example.com/3/x"), busy("9"), Stub.ok()], function* (times) {
      yield* elapsing(calls(2))
      expect(times).toEqual([0, 0, 100])
    })
  )

  it.effect("counts a 401's replay, and spaces the tries that its refresh held up", () => {
    const times = []
    const answer = (_, { headers }) => (headers["authorization"] === "Bearer a2" ? Stub.ok() : Stub.status(401))
    return Effect.gen(function* () {
      yield* User.signIn({ accessToken: "a1", refreshToken: "r1" })
      expect(yield* elapsing(calls(5))).toEqual(Array(5).fill("ok"))
      expect(times.length).toBeGreaterThan(5)
      expect(Math.min(...times.slice(1).map((time, index) => time - times[index]))).toBe(100)
    }).pipe(
      withSession([Stub.on(get, answer), Stub.on(renew, Stub.delay(Stub.ok({ accessToken: "a2" }), 2000))], {
        middleware: [Limit.rate(1, 100), noting(times)]
      })
    )
  })
})

it.effect.each([
  ["permits", Limit.concurrency(0)],
  ["permits", Limit.concurrency(1.5)],
  ["maxQueue", Limit.concurrency(1, { maxQueue: -1 })],
  ["requests", Limit.rate(NaN, 100)],
  ["per", Limit.rate(1, 0)],
  ["per", Limit.rate(1, Infinity)],
  ["burst", Limit.rate(1, 100, { burst: 0 })],
  ["maxPause", Limit.rate(1, 100, { maxPause: Infinity })]
])("a bad %s is a ConfigError that names it", ([name, limit]) =>
  Effect.map(Effect.exit(stubbed([], { middleware: [limit] })(Effect.void)), (exit) =>
    expect(Exit.isFailure(exit) && exit.cause.error.path.at(-1)).toBe(name)
  )
)
