import { describe, expect, it } from "@effect/vitest"
import {
  Clock,
  Duration,
  Effect,
  FastCheck as fc,
  Fiber,
  Option,
  Schedule,
  Stream,
  TestClock,
  TestContext
} from "effect"
import { Body, Endpoint, Middleware } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { withLogs } from "../../support/logs.js"
import { elapsing, fetchMovie, getMovie, movie, Movies, sentCount, settle, stubbed } from "../../support/movies.js"

/** Makes one call, and gives its result with the time of each try. */
const tried = (endpoint, answer, client = {}, input?, options?) => {
  const times = []
  const note = Middleware.make("wire", (request, next) =>
    Clock.currentTimeMillis.pipe(
      Effect.tap((now) => void times.push(now)),
      Effect.zipRight(next(request))
    )
  )
  return Effect.gen(function* () {
    const start = yield* Clock.currentTimeMillis
    const [took, result] = yield* elapsing(Effect.timed(Effect.merge(Movies.call(endpoint, input, options))))
    return {
      result,
      took: Duration.toMillis(took),
      times: times.map((time) => time - start),
      sent: yield* Stub.requests
    }
  }).pipe(stubbed([Stub.on(endpoint, answer)], { middleware: [note], ...client }))
}

const get = Endpoint.get("/x")
const post = Endpoint.post("/x")
const busy = (wait, headers?) => Stub.status(429, { headers: { "retry-after": wait, ...headers } })

describe("what is resent", () => {
  it.effect.each([408, 429, 500, 502, 503, 504])("retries a %d twice", (status) =>
    Effect.map(tried(get, Stub.status(status)), ({ result, times }) =>
      expect([result.status, times.length]).toEqual([status, 3])
    )
  )

  it.effect.each([400, 404, 409, 501])("does not retry a %d", (status) =>
    Effect.map(tried(get, Stub.status(status)), ({ times }) => expect(times).toHaveLength(1))
  )

  it.effect.each([
    [Endpoint.put("/x"), Stub.fault("reset"), 3],
    [Endpoint.delete("/x"), Stub.status(503), 3],
    [Endpoint.head("/x"), Stub.status(503), 3],
    [Endpoint.options("/x"), Stub.status(503), 3],
    [post, Stub.fault("reset"), 1],
    [post, Stub.status(503), 1],
    [post, Stub.delay(Stub.ok(), "1 minute"), 1],
    [post, Stub.fault("refused"), 3],
    [Endpoint.patch("/x"), Stub.fault("reset"), 1],
    [Endpoint.post("/x", { idempotent: true }), Stub.fault("reset"), 3],
    [Endpoint.get("/x", { idempotent: false }), Stub.status(503), 1],
    [get, Stub.fault("tls"), 1]
  ])("case %#", ([endpoint, reply, tries]) =>
    Effect.map(tried(endpoint, reply), ({ times }) => expect(times).toHaveLength(tries))
  )

  it.effect("counts transport errors and statuses together", () =>
    Effect.map(tried(get, [Stub.fault(), Stub.status(503), Stub.fault(), Stub.ok()]), ({ result, times }) => {
      expect([result.reason, result.cause.code, times.length]).toEqual(["Transport", "ECONNRESET", 3])
    })
  )

  it.effect("resends a streamed body only where it can be rebuilt", () =>
    Effect.gen(function* () {
      const upload = Endpoint.put("/x", { body: Body.stream })
      const stream = Stream.make(new Uint8Array([65]), new Uint8Array([66]))
      const texts = (body) =>
        Effect.map(tried(upload, Stub.status(503), {}, { body }), ({ sent }) => sent.map(({ text }) => text))
      expect(yield* texts({ stream })).toEqual(["AB"])
      expect(yield* texts({ stream, replayable: true })).toEqual(["AB", "AB", "AB"])
    })
  )

  it.effect("sends one idempotency key on every try, and another for the next call", () =>
    Effect.gen(function* () {
      const keys = (...args) =>
        Effect.map(tried(...args), ({ sent }) => sent.map(({ headers }) => headers["idempotency-key"]))
      const pay = Endpoint.post("/pay", { idempotent: "key" })
      const first = yield* keys(pay, Stub.status(503))
      expect(first[0]).toMatch(/^[\da-f]{8}-[\da-f]{4}-7[\da-f]{3}-8[\da-f]{3}-[\da-f]{12}$/)
      expect(first).toEqual([first[0], first[0], first[0]])
      expect(yield* keys(pay, Stub.ok())).not.toContain(first[0])
      expect(yield* keys(post, Stub.status(503), {}, undefined, { idempotencyKey: "k" })).toEqual(["k", "k", "k"])
    })
  )
})

describe("delays", () => {
  it.effect("double from 200 ms with jitter, up to 10 s", () =>
    Effect.map(tried(get, Stub.status(503), { retry: { times: 9 } }), ({ times }) => {
      const gaps = times.slice(1).map((time, index) => time - times[index])
      expect(gaps).toHaveLength(9)
      gaps.forEach((gap, index) => {
        expect(gap).toBeGreaterThanOrEqual(Math.min(160 * 2 ** index, 10_000) - 1)
        expect(gap).toBeLessThanOrEqual(Math.min(240 * 2 ** index, 10_000) + 1)
      })
      expect(gaps.slice(0, 4)).not.toEqual([200, 400, 800, 1600])
    })
  )

  it.effect("follow any Schedule, which sees the typed error", () =>
    Effect.gen(function* () {
      const schedule = Schedule.spaced(1000).pipe(Schedule.whileInput((error) => error.status === 503))
      const script = [...Array(4).fill(Stub.status(503)), Stub.status(500)]
      expect((yield* tried(get, script, { retry: { schedule } })).times).toEqual([0, 1000, 2000, 3000, 4000])
      expect((yield* tried(get, script, { retry: { schedule, times: 1 } })).times).toEqual([0, 1000])
    })
  )

  it.effect.each([
    ["5", undefined, 5000],
    ["Thu, 01 Jan 1970 00:00:07 GMT", undefined, 7000],
    ["Thursday, 01-Jan-70 00:00:07 GMT", undefined, 7000],
    ["Thu Jan  1 00:00:07 1970", undefined, 7000],
    ["Sun, 06 Nov 1994 08:49:40 GMT", { date: "Sun, 06 Nov 1994 08:49:37 GMT" }, 3000],
    ["0", undefined, 100],
    ["-1", undefined, 100],
    ["soon", undefined, 100]
  ])("take Retry-After %j as a floor", ([wait, headers, expected]) =>
    Effect.map(
      tried(get, [busy(wait, headers), Stub.ok()], { retry: { schedule: Schedule.spaced(100) } }),
      ({ times }) => expect(times).toEqual([0, expected])
    )
  )

  it.effect.each([
    ["61", {}],
    ["5", { retry: { maxRetryAfter: "4 seconds" } }],
    ["5", { totalTimeout: "4 seconds" }]
  ])("fail at once and expose a Retry-After of %s with %j", ([wait, client]) =>
    Effect.map(tried(get, busy(wait), client), ({ result, took }) => {
      expect([took, result.status, result.retryAfter]).toEqual([0, 429, Option.some(Duration.seconds(Number(wait)))])
    })
  )

  it("read any Retry-After as the wait it names, or as none", () => {
    const cases = fc.oneof(
      fc.nat(1e9).map((seconds) => [String(seconds), seconds * 1000]),
      fc.nat(4e6).map((thousands) => [new Date(thousands * 1e6).toUTCString(), thousands * 1e6]),
      fc
        .string()
        .filter((text) => !/^\s*\d+(\.\d+)?\s*$/.test(text))
        .map((text) => [text, undefined]),
      fc.double({ max: -0.1 }).map((number) => [String(number), undefined])
    )
    return fc.assert(
      fc.asyncProperty(cases, async ([wait, expected]) => {
        const call = Effect.flip(Movies.call(get)).pipe(stubbed([Stub.on(get, busy(wait))], { retry: false }))
        const error = await Effect.runPromise(Effect.provide(call, TestContext.TestContext))
        expect(Option.getOrUndefined(Option.map(error.retryAfter, Duration.toMillis))).toBe(expected)
      }),
      { seed: 22, numRuns: 200 }
    )
  })
})

describe("options", () => {
  it.effect("of a call beat the endpoint's, which beat the client's, field by field", () =>
    Effect.gen(function* () {
      const client = { retry: { times: 5, statuses: [409] } }
      const once = Endpoint.get("/x", { retry: { times: 1 } })
      const count = (...args) => Effect.map(tried(...args), ({ times }) => times.length)
      expect(yield* count(get, Stub.status(409), client)).toBe(6)
      expect(yield* count(once, Stub.status(409), client)).toBe(2)
      expect(yield* count(once, Stub.status(409), client, undefined, { retry: false })).toBe(1)
      expect(yield* count(once, Stub.status(503), { retry: false })).toBe(2)
      expect(yield* count(get, Stub.status(503), { retry: { while: (error) => error.status !== 503 } })).toBe(1)
    })
  )

  const storm = (calls) =>
    elapsing(Effect.all(Array(calls).fill(Effect.ignore(fetchMovie)), { concurrency: "unbounded" }), "5 seconds")

  it.effect("the budget allows 10 retries plus a fifth of the calls, and recovers after 10 s", () =>
    Effect.gen(function* () {
      yield* storm(100)
      expect(yield* sentCount).toBe(130)
      yield* TestClock.adjust("10 seconds")
      yield* storm(1)
      expect(yield* sentCount).toBe(133)
    }).pipe(stubbed([Stub.on(getMovie, Stub.status(503))]))
  )

  it.effect("a spent budget is logged once in 10 s, and retries that merely run out are not", () =>
    Effect.gen(function* () {
      expect((yield* withLogs(storm(1))).entries).toEqual([])
      for (let outage = 0; outage < 2; outage++) {
        expect((yield* withLogs(storm(30))).entries).toMatchObject([
          { level: "WARN", text: expect.stringMatching(/^Movies: .*retry\.budget/) }
        ])
        yield* TestClock.adjust("10 seconds")
      }
    }).pipe(stubbed([Stub.on(getMovie, Stub.status(503))]))
  )

  it.effect("the budget can be lifted", () =>
    Effect.map(Effect.zipRight(storm(50), sentCount), (count) => expect(count).toBe(150)).pipe(
      stubbed([Stub.on(getMovie, Stub.status(503))], { retry: { budget: false } })
    )
  )
})

describe("timeouts", () => {
  it.effect("give each try 30 s afresh", () =>
    Effect.map(
      tried(get, [Stub.delay(Stub.ok(), "1 hour"), Stub.delay(Stub.ok(), "29 seconds")]),
      ({ result, times }) => {
        expect(result).toBeUndefined()
        expect(times[1]).toBeGreaterThan(30_000)
        expect(times[1]).toBeLessThan(30_300)
      }
    )
  )

  it.effect("cover the body", () =>
    Effect.map(
      tried(
        getMovie,
        Stub.stream(Stream.concat(Stream.make("{"), Stream.never)),
        { retry: false },
        { params: { id: 1 } }
      ),
      (run) => expect([run.result.reason, run.took]).toEqual(["Timeout", 30_000])
    )
  )

  it.effect("do not count the wait for a permit", () => {
    const queue = Middleware.make("attempt", (request, next) => Effect.delay(next(request), "1 minute"))
    return Effect.map(tried(get, Stub.ok(), { middleware: [queue], retry: false }), (run) =>
      expect([run.result, run.took]).toEqual([undefined, 60_000])
    )
  })

  it.effect("end the whole call at the total timeout", () =>
    Effect.map(
      tried(get, Stub.delay(Stub.ok(), "1 hour"), { timeout: 2000, totalTimeout: 3000 }),
      ({ result, times, took }) => expect([result.reason, times.length, took]).toEqual(["Timeout", 2, 3000])
    )
  )

  it.effect("fire in a finalizer too", () =>
    Effect.map(elapsing(Effect.flip(Effect.uninterruptible(fetchMovie))), (error) =>
      expect(error.reason).toBe("Timeout")
    ).pipe(stubbed([Stub.on(getMovie, Stub.hold(Stub.ok(movie)))]))
  )

  it.effect("leave an uninterruptible call to finish", () => {
    const held = Stub.hold(Stub.ok(movie))
    const results = []
    return Effect.gen(function* () {
      const call = yield* Effect.fork(Effect.uninterruptible(Effect.map(fetchMovie, (value) => results.push(value))))
      yield* Effect.all([held.arrived, Fiber.interruptFork(call), settle, held.release, call.await])
      expect(results).toEqual([movie])
    }).pipe(stubbed([Stub.on(getMovie, held)]))
  })

  it.effect("an interrupted call is not retried", () =>
    Effect.gen(function* () {
      const fiber = yield* Effect.fork(fetchMovie)
      yield* settle
      yield* Fiber.interrupt(fiber)
      yield* TestClock.adjust("1 hour")
      expect(yield* sentCount).toBe(1)
    }).pipe(stubbed([Stub.on(getMovie, Stub.status(503))]))
  )
})
