import { expect, it } from "@effect/vitest"
import { Effect, Logger, LogLevel, Schedule } from "effect"
import { Endpoint } from "effect-networking"
import { RedisLimit } from "effect-networking/redis"
import { Stub } from "effect-networking/testing"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { readFileSync } from "node:fs"
import { fileURLToPath } from "node:url"
import { Movies, stubbed } from "../support/movies.js"
import { startRedis } from "../support/redis.js"
import { reply, serve } from "../support/server.js"

const get = Endpoint.get("/x")
const call = Effect.match(Movies.call(get), { onSuccess: () => "ok", onFailure: (e) => e.reason ?? e.status })
const client = ({ url }, options = {}, answer = Stub.ok(), per = 50) =>
  stubbed([Stub.on(get, answer)], {
    retry: false,
    middleware: [RedisLimit.rate(1, per, { url, commandTimeout: "30 seconds", ...options })]
  })
const quietly = Logger.withMinimumLogLevel(LogLevel.None)

const startWorker = (...args) =>
  Effect.gen(function* () {
    const script = fileURLToPath(new URL("limited.ts", import.meta.url))
    const child = yield* Effect.acquireRelease(
      Effect.sync(() =>
        spawn(process.execPath, ["--import", "tsx", script, ...args], { stdio: ["pipe", "pipe", "inherit"] })
      ),
      (started) => Effect.sync(() => started.kill("SIGKILL"))
    )
    const exited = once(child, "exit")
    yield* Effect.promise(() => Promise.race([once(child.stdout, "data"), exited]))
    return Effect.promise(async () => (child.stdin.end(), (await exited)[0]))
  })

it.scopedLive(
  "processes whose clocks disagree share one rate",
  () =>
    Effect.gen(function* () {
      const redis = yield* startRedis()
      const arrivals = []
      const server = yield* serve((...exchange) => (arrivals.push(performance.now()), reply(200)(...exchange)))
      const unbounded = { concurrency: "unbounded" }
      const workers = yield* Effect.forEach(
        ["0", "5", "-5"],
        (hours) => startWorker(redis.url, server.url, hours),
        unbounded
      )
      const began = performance.now()
      expect(yield* Effect.all(workers, unbounded)).toEqual([0, 0, 0])
      expect(arrivals).toHaveLength(30)
      // A busy machine can only make a request later, so this holds on any.
      expect(arrivals.filter((time, index) => time - began < index * 50 - 5)).toEqual([])
    }),
  120_000
)

it.scopedLive("a 429 pauses every client with the same key, and no other", () =>
  Effect.gen(function* () {
    const redis = yield* startRedis()
    const busy = Stub.status(429, { headers: { "retry-after": "60" } })
    expect(yield* client(redis, { burst: 9 }, busy)(call)).toBe(429)
    expect(yield* client(redis, { burst: 9, maxQueue: 0 })(call)).toBe("Overloaded")
    expect(yield* client(redis, { key: "another", maxQueue: 0 })(call)).toBe("ok")
  })
)

it.scopedLive("a burst is shared, and passes with no queue", () =>
  Effect.gen(function* () {
    const redis = yield* startRedis()
    const two = client(
      redis,
      { burst: 3, maxQueue: 0 },
      Stub.ok(),
      "1 hour"
    )(Effect.all([call, call], { concurrency: 2 }))
    expect([yield* two, yield* two]).toEqual([
      ["ok", "ok"],
      ["ok", "Overloaded"]
    ])
  })
)

it.scopedLive("calls fail with Storage while Redis is down, and recover with it", () =>
  Effect.gen(function* () {
    const redis = yield* startRedis()
    yield* Effect.gen(function* () {
      expect(yield* call).toBe("ok")
      yield* redis.stop("lost")
      expect(yield* Effect.all([call, call], { concurrency: 2 })).toEqual(["Storage", "Storage"])
      expect(yield* Stub.requests).toHaveLength(1)
      yield* redis.start
      yield* Effect.repeat(call, { until: (result) => result === "ok", schedule: Schedule.spaced(50) })
      expect(yield* Stub.requests).toHaveLength(2)
    }).pipe(client(redis), quietly)
  })
)

it.scopedLive('with whenDown: "local", a process keeps the rate by itself while Redis is silent', () =>
  Effect.gen(function* () {
    const redis = yield* startRedis()
    const alone = client(redis, { whenDown: "local", commandTimeout: 100, maxQueue: 0 }, Stub.ok(), "1 hour")
    expect(yield* redis.frozen(quietly(alone(Effect.all([call, call]))))).toEqual(["ok", "Overloaded"])
  })
)

it.scopedLive("obeys a stored schedule of version 1, also after Redis's clock was set back, and lets it expire", () =>
  Effect.gen(function* () {
    const redis = yield* startRedis()
    const { hash, key } = JSON.parse(readFileSync(new URL("../fixtures/redis-rate-v1.json", import.meta.url), "utf8"))
    yield* redis.cli("hset", key, ...Object.entries(hash).flat())
    const began = performance.now()
    expect(yield* client(redis)(call)).toBe("ok")
    expect(performance.now() - began).toBeGreaterThan(390)
    expect(yield* redis.cli("pttl", key)).not.toBe("-1")
  })
)

it.effect.each([{ url: "http://127.0.0.1" }, { key: "" }, { whenDown: "open" }, { burst: 0 }])(
  "refuses %o with a ConfigError that names it",
  (options) =>
    Effect.map(Effect.flip(client({ url: "redis://127.0.0.1" }, options)(Effect.void)), ({ path }) =>
      expect(path).toEqual(["RedisLimit.rate", ...Object.keys(options)])
    )
)

it.scopedLive("a free slot is kept for a process that has waited longer, until its claim ends", () =>
  Effect.gen(function* () {
    const redis = yield* startRedis()
    const claimUntil = (end) => redis.cli("hset", "effect-networking:v1:rate:k", "claim", "1", "claimEnds", end)
    const newcomer = client(redis, { key: "k", maxQueue: 0 })(call)
    expect(yield* Effect.zipRight(claimUntil("4000000000000000"), newcomer)).toBe("Overloaded")
    expect(yield* Effect.zipRight(claimUntil("2"), newcomer)).toBe("ok")
  })
)
