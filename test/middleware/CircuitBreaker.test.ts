import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Metric, TestClock } from "effect"
import { CircuitBreaker, Endpoint, LoadingError, Middleware, UnauthorizedError } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { elapsing, Movies, sentCount, settle, stubbed } from "../support/movies.js"

const get = Endpoint.get("/x")
const other = Endpoint.get("/other")
const outcome = (effect) => Effect.match(effect, { onSuccess: () => "ok", onFailure: (e) => e.reason ?? e.status })
const call = outcome(Movies.call(get))
const start = Effect.zipLeft(Effect.fork(call), settle)
const gauge = Metric.tagged(Metric.gauge("http_client_circuit_state"), "client", "Movies")
const valueOf = (metric) => Effect.map(Metric.value(metric), ({ value }) => value)
const state = valueOf(gauge)
const [ok, down] = [Stub.ok(), Stub.status(503)]

const guarded = (options, answer, test, client = {}) =>
  Effect.gen(test).pipe(
    stubbed([Stub.on(get, answer), Stub.on(other, ok)], {
      middleware: [CircuitBreaker.make(options)],
      retry: false,
      ...client
    })
  )

it.effect("opens after five failures in a row, for 30 seconds, and says how long is left", () =>
  guarded({}, [down, ok, ...Array(5).fill(down), ok], function* () {
    yield* Effect.replicateEffect(call, 6)
    expect(yield* state).toBe(0)
    yield* call
    expect(yield* state).toBe(2)
    yield* TestClock.adjust(29_000)
    const error = yield* Effect.flip(Movies.call(get))
    expect(error.message).toMatch(/CircuitOpen: .* for another 1000 ms/)
    yield* TestClock.adjust(1000)
    expect([yield* call, yield* state, yield* sentCount]).toEqual(["ok", 0, 8])
  })
)

it.effect.each([
  ["a 500", Stub.status(500), 2],
  ["a reset", Stub.fault("reset"), 2],
  ["a TLS failure", Stub.fault("tls"), 2],
  ["a timeout", Stub.delay(ok, "1 hour"), 2],
  ...[400, 401, 404, 408, 429].map((status) => [`a ${status}`, Stub.status(status), 0])
])("counts only the server's failures: %s", ([, reply, expected]) =>
  guarded({ failures: 1 }, reply, function* () {
    yield* elapsing(call)
    expect(yield* state).toBe(expected)
  })
)

it.effect.each([
  ...["InvalidRequest", "Overloaded", "RefreshFailed", "Offline", "Storage", "TooLarge"].map(
    (reason) => new LoadingError({ reason })
  ),
  new UnauthorizedError({ reason: "SignedOut" })
])("is not tripped by the client's own $reason", (error) =>
  guarded(
    {},
    ok,
    function* () {
      expect([yield* call, yield* call]).toEqual([error.reason, error.reason])
    },
    { middleware: [CircuitBreaker.make({ failures: 1 }), Middleware.make("attempt", () => Effect.fail(error))] }
  )
)

it.effect("is not tripped by an interruption", () =>
  guarded({ failures: 1 }, Stub.hold(ok), function* () {
    yield* Fiber.interrupt(yield* start)
    expect(yield* state).toBe(0)
  })
)

it.effect("takes `statuses` in place of the 5xx", () =>
  guarded({ failures: 1, statuses: [429] }, [down, Stub.status(429)], function* () {
    expect(yield* Effect.replicateEffect(call, 3)).toEqual([503, 429, "CircuitOpen"])
  })
)

it.effect("ends a call's retries, and is not retried", () =>
  guarded(
    { failures: 2, cooldown: 1000 },
    down,
    function* () {
      expect([yield* elapsing(call), yield* sentCount]).toEqual(["CircuitOpen", 2])
    },
    { retry: { times: 9 } }
  )
)

it.effect("lets only its probes through, and closes once all have succeeded", () =>
  guarded({ failures: 1, probes: 2, cooldown: 100 }, [down, Stub.delay(ok, 10), Stub.delay(ok, 20)], function* () {
    yield* Effect.zipRight(call, TestClock.adjust(100))
    yield* Effect.replicateEffect(start, 2)
    expect([yield* call, yield* state]).toEqual(["CircuitOpen", 1])
    yield* TestClock.adjust(10)
    expect([yield* call, yield* state]).toEqual(["CircuitOpen", 1])
    yield* TestClock.adjust(10)
    expect(yield* state).toBe(0)
  })
)

it.effect("opens for a whole cooldown when a probe fails", () =>
  guarded({ failures: 2, cooldown: 100 }, [down, down, down, ok], function* () {
    yield* Effect.all([call, call, TestClock.adjust(100), call, TestClock.adjust(99)])
    expect(yield* call).toBe("CircuitOpen")
    yield* TestClock.adjust(1)
    expect(yield* call).toBe("ok")
  })
)

it.effect("frees the place of an interrupted probe", () =>
  guarded({ failures: 1, cooldown: 100 }, [down, Stub.hold(ok), ok], function* () {
    yield* Effect.zipRight(call, TestClock.adjust(100))
    yield* Fiber.interrupt(yield* start)
    expect([yield* state, yield* call, yield* state]).toEqual([1, "ok", 0])
  })
)

it.effect("ignores results from before a change of state", () => {
  const late = [Stub.delay(ok, 50), Stub.delay(ok, 110), Stub.delay(down, 120), Stub.delay(down, 200)]
  return guarded({ failures: 1, cooldown: 100 }, [...late, down, Stub.delay(ok, 50)], function* () {
    yield* Effect.all([Effect.replicateEffect(start, 4), call, TestClock.adjust(100)])
    expect(yield* state).toBe(2)
    yield* Effect.zipRight(start, TestClock.adjust(40))
    expect(yield* state).toBe(1)
    yield* TestClock.adjust(100)
    expect(yield* state).toBe(0)
  })
})

it.effect("keeps a circuit for each path template, if asked", () =>
  guarded({ failures: 1, per: "endpoint" }, down, function* () {
    expect([yield* call, yield* call, yield* outcome(Movies.call(other))]).toEqual([503, "CircuitOpen", "ok"])
    const states = ["/x", "/other"].map((path) => valueOf(Metric.tagged(gauge, "url_template", path)))
    expect(yield* Effect.all(states)).toEqual([2, 0])
  })
)

it.effect("leaves calls to another origin alone", () =>
  guarded({ failures: 1 }, down, function* () {
    const away = outcome(Movies.call(get, undefined, { url: "https://cdn.example.com/3/x" }))
    expect(yield* Effect.all([away, call, call, away])).toEqual([503, 503, "CircuitOpen", 503])
  })
)

it.effect("sets its gauge back when the client closes", () =>
  guarded({ failures: 1 }, down, function* () {
    yield* call
  }).pipe(
    Effect.zipRight(state),
    Effect.map((value) => expect(value).toBe(0))
  )
)

it.effect.each([{ failures: 0 }, { cooldown: -1 }, { probes: 0.5 }, { statuses: [7] }, { per: "host" }])(
  "refuses %o with a ConfigError that names it",
  (options) =>
    Effect.map(Effect.flip(stubbed([], { middleware: [CircuitBreaker.make(options)] })(Effect.void)), ({ path }) =>
      expect(path).toEqual(["CircuitBreaker", ...Object.keys(options)])
    )
)
