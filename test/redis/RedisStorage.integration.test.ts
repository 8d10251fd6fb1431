import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Exit, Fiber, Layer, Logger, Option, Redacted, Runtime, Scope } from "effect"
import { Auth, UnauthorizedError } from "effect-networking"
import { RedisStorage } from "effect-networking/redis"
import { Stub } from "effect-networking/testing"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { readFileSync, writeFileSync } from "node:fs"
import { createInterface } from "node:readline"
import { fileURLToPath } from "node:url"
import { contract, opening } from "../storage/contract.js"
import { makeAuthority, scratchDirectory } from "../support/certificates.js"
import { baseUrl, fetchMovie, getMovie, Movies, User } from "../support/movies.js"
import { printedForms } from "../support/printed.js"
import { freePort } from "../support/process.js"
import { startRedis, until } from "../support/redis.js"
import { patient, reasonOf, watching } from "./support.js"

const open = ({ url }, options = {}) => opening(RedisStorage.layer({ url, ...patient, ...options }))
const lockKey = (name) => `effect-networking:v1:lock:${name}`

const test = (name, body, ...serverArguments) =>
  it.scopedLive(name, () => Effect.flatMap(startRedis(...serverArguments), (redis) => Effect.gen(() => body(redis))))

const startHolder = (redis, env = {}) =>
  Effect.gen(function* () {
    const script = fileURLToPath(new URL("holder.ts", import.meta.url))
    const child = yield* Effect.acquireRelease(
      Effect.sync(() =>
        spawn(process.execPath, ["--import", "tsx", script, redis.url], {
          env: { ...process.env, ...env },
          stdio: ["pipe", "pipe", "inherit"]
        })
      ),
      (child) => Effect.sync(() => child.kill("SIGKILL"))
    )
    const exit = once(child, "exit")
    const lines = createInterface(child.stdout)[Symbol.asyncIterator]()
    const line = Effect.promise(async () => (await lines.next()).value)
    expect(yield* line).toBe("held")
    return { child, line, exitCode: Effect.promise(async () => (await exit)[0]) }
  })

describe("the contract", () => {
  for (const { name, run } of contract)
    it.scopedLive(name, () => Effect.flatMap(startRedis(), (redis) => run(open(redis))))
})

describe("the layout", () => {
  test("of format 1 is read and written", function* (redis) {
    const [[hash, fields]] = Object.entries(
      JSON.parse(readFileSync(new URL("../fixtures/redis-v1.json", import.meta.url), "utf8"))
    )
    const entries = { "a/key": "é", "user:100%\ud800": "odd" }
    const instance = yield* open(redis)
    const { lock, store } = instance
    yield* redis.cli("hset", hash, ...Object.entries(fields).flat())
    for (const [key, value] of Object.entries(entries)) expect(yield* store.get(key)).toEqual(Option.some(value))
    yield* redis.cli("flushall")
    for (const [key, value] of Object.entries(entries)) yield* store.set(key, value)
    expect((yield* redis.cli("hgetall", hash)).split("\n")).toEqual(Object.entries(fields).flat())
    const [keys, token, left] = yield* lock.withLock(
      "a:b",
      Effect.all([redis.cli("keys", "*"), redis.cli("get", lockKey("a%003ab")), redis.cli("pttl", lockKey("a%003ab"))])
    )
    expect(keys.split("\n").sort()).toEqual([lockKey("a%003ab"), hash])
    expect(token).toMatch(/^[\da-f-]{36}$/)
    expect(Number(left)).toSatisfy((millis) => millis > 0 && millis <= 10_000)
    expect(yield* redis.cli("keys", "*")).toBe(hash)
    yield* watching(instance, "a/key")
    expect((yield* redis.cli("pubsub", "channels")).split("\n").sort()).toEqual([
      "effect-networking:v1:changed:a/key",
      "effect-networking:v1:cleared"
    ])
  })

  test("keeps clear and size to one prefix and one database", function* (redis) {
    const others = yield* Effect.all([
      open(redis, { prefix: "app" }),
      open(redis, { prefix: "a*:v1" }),
      open({ url: `${redis.url}/1` }, { prefix: "a*" })
    ])
    const { store } = yield* open(redis, { prefix: "a*" })
    yield* redis.cli("set", "a*:foreign", "kept")
    for (const each of [{ store }, ...others]) yield* each.store.set("key", "value")
    expect(yield* store.size).toBe(1)
    yield* store.clear
    expect(yield* Effect.forEach([{ store }, ...others], (each) => each.store.size)).toEqual([0, 1, 1, 1])
    expect(yield* redis.cli("get", "a*:foreign")).toBe("kept")
  })
})

test("modify loses no update to another instance", function* (redis) {
  const both = yield* Effect.all([open(redis), open(redis)])
  yield* both[0].store.set("count", "0")
  const steps = both.flatMap(({ store }) => Array(25).fill(store.modify("count", (count) => `${Number(count) + 1}`)))
  yield* Effect.all(steps, { concurrency: "unbounded" })
  expect(yield* both[0].store.get("count")).toEqual(Option.some("50"))
})

it.scopedLive("rediss:// works with a trusted certificate, and with no other", () =>
  Effect.gen(function* () {
    const [directory, port] = yield* Effect.all([scratchDirectory, freePort])
    const file = (name, text) => (writeFileSync(`${directory}/${name}`, text), `${directory}/${name}`)
    const authority = makeAuthority()
    const { cert, key } = authority.issue("redis")
    const identity = ["--tls-cert-file", file("cert", cert), "--tls-key-file", file("key", key)]
    yield* startRedis("--tls-port", `${port}`, "--tls-auth-clients", "no", ...identity)
    const secure = { url: `rediss://127.0.0.1:${port}` }
    expect((yield* Effect.flip((yield* open(secure)).store.size)).message).toContain("certificate")
    yield* startHolder(secure, { NODE_EXTRA_CA_CERTS: file("ca", authority.cert) })
  })
)

describe("a lease", () => {
  test("is renewed for as long as the lock is held", function* (redis) {
    const [one, two] = yield* Effect.all([open(redis, { lease: 2_000 }), open(redis)])
    const outwait = Effect.timeoutOption(two.lock.withLock("name", Effect.void), 3_000)
    expect(yield* one.lock.withLock("name", Effect.zipLeft(outwait, one.store.set("key", "late")))).toEqual(
      Option.none()
    )
  })

  test("of a stalled holder runs out: it goes on, but cannot write or free its successor's lock", function* (redis) {
    const { lock, store } = yield* open(redis)
    const { child, exitCode, line } = yield* startHolder(redis)
    child.kill("SIGSTOP")
    const succeed = Effect.gen(function* () {
      yield* store.set("key", "successor")
      child.kill("SIGCONT")
      child.stdin.end("write\n")
      expect(yield* line).toBe(Array(4).fill("PermissionDenied").join())
      expect(yield* exitCode).toBe(0)
      expect(yield* store.modify("key", (value) => `${value} still`)).toEqual(Option.some("successor still"))
    })
    yield* lock.withLock("name", succeed)
  })

  test("of a holder killed with SIGKILL runs out, and the others go on", function* (redis) {
    const { lock, store } = yield* open(redis)
    const { child } = yield* startHolder(redis)
    child.kill("SIGKILL")
    yield* lock.withLock("name", store.set("key", "successor"))
    expect(yield* store.get("key")).toEqual(Option.some("successor"))
  })

  for (const lost of ["outer", "inner"]) {
    test(`fences a fiber forked from the holder's runtime when the ${lost} of two is lost`, function* (redis) {
      const { lock, store } = yield* open(redis)
      const write = Effect.flatMap(Effect.runtime(), (runtime) =>
        Fiber.join(Runtime.runFork(runtime)(store.set("key", "stale")))
      )
      const inside = Effect.zipRight(redis.cli("del", lockKey(lost)), write)
      expect(yield* reasonOf(lock.withLock("outer", lock.withLock("inner", inside)))).toBe("PermissionDenied")
      expect(yield* store.size).toBe(0)
    })
  }

  test("fences a fiber that outlives the lock, but not the fiber that joins it", function* (redis) {
    const { lock, store } = yield* open(redis)
    const released = yield* Deferred.make()
    const late = yield* lock.withLock("name", Effect.fork(Effect.zipRight(released, reasonOf(store.set("a", "late")))))
    yield* Deferred.succeed(released, undefined)
    expect(yield* Fiber.join(late)).toBe("PermissionDenied")
    yield* store.set("b", "free")
    expect(yield* store.size).toBe(1)
  })
})

describe("watch", () => {
  test("shares one subscriber, and leaves a channel that nobody watches", function* (redis) {
    const instance = yield* open(redis)
    yield* Effect.scoped(
      Effect.gen(function* () {
        for (const key of ["a", "a", "b"]) yield* watching(instance, key)
        expect(yield* redis.cli("client", "list", "type", "pubsub")).toMatch(/^[^\n]* sub=3 [^\n]*$/)
      })
    )
    yield* until(redis.cli("pubsub", "channels", "*changed*"), (channels) => channels === "")
  })

  test("fires once Redis is back, whether it began before or during the outage, and then goes on", function* (redis) {
    const instance = yield* open(redis)
    const before = yield* watching(instance, "a")
    yield* redis.stop("lost")
    const during = yield* watching(instance, "b")
    yield* redis.start
    expect(yield* Effect.all([before.take, during.take])).toEqual(["a", "b"])
    yield* (yield* open(redis)).store.set("a", "value")
    expect(yield* before.take).toBe("a")
  })
})

describe("a fault", () => {
  test("while Redis is down is typed; the Layer builds, recovers, and sends nothing late", function* (redis) {
    yield* redis.stop("lost")
    const { lock, store } = yield* open(redis)
    for (const command of [
      store.get("key"),
      store.set("key", "late"),
      store.size,
      lock.withLock("name", Effect.void)
    ]) {
      expect(yield* Effect.flip(command)).toMatchObject({
        _tag: "SystemError",
        message: expect.stringContaining("ECONNREFUSED")
      })
    }
    yield* redis.start
    expect(yield* lock.withLock("name", store.size)).toBe(0)
  })

  test("that cuts a write short fails it, and it is not sent again", function* (redis) {
    const { store } = yield* open(redis)
    yield* redis.cli("client", "pause", "100000", "write")
    const write = yield* Effect.fork(Effect.flip(store.set("key", "stale")))
    yield* until(redis.cli("info", "clients"), (info) => info.includes("blocked_clients:1"))
    yield* redis.cli("client", "kill", "type", "normal")
    expect((yield* Fiber.join(write))._tag).toBe("SystemError")
    yield* redis.cli("client", "unpause")
    expect(yield* store.size).toBe(0)
  })

  test("of silence is a timeout, does not hold up closing, and passes", function* (redis) {
    const scope = yield* Scope.make()
    const closing = yield* Scope.extend(open(redis, { commandTimeout: "1 hour" }), scope)
    yield* Scope.extend(Effect.zipRight(closing.store.size, watching(closing, "key")), scope)
    const { store } = yield* open(redis, { commandTimeout: 200 })
    const whileFrozen = Effect.gen(function* () {
      const pending = yield* Effect.fork(Effect.flip(closing.store.size))
      expect(yield* reasonOf(store.size)).toBe("TimedOut")
      yield* Scope.close(scope, Exit.void)
      expect((yield* Fiber.join(pending)).message).toContain("the Layer has closed")
    })
    yield* redis.frozen(Effect.interruptible(whileFrozen))
    expect(yield* Effect.eventually(store.size)).toBe(0)
    expect((yield* Effect.flip(closing.store.size)).message).toContain("the Layer has closed")
  })

  test("in the database's number writes to no other", function* (redis) {
    const { store } = yield* open({ url: `${redis.url}/99` })
    expect((yield* Effect.flip(store.set("key", "value"))).message).toContain("DB index is out of range")
    expect(yield* redis.cli("dbsize")).toBe("0")
  })

  test(
    "in the password is PermissionDenied, and prints neither it nor the value",
    function* ({ port }) {
      const as = (user) => open({ url: Redacted.make(`redis://${user}@127.0.0.1:${port}`) })
      for (const user of [":p%40ss", "default:p%40ss"]) expect(yield* (yield* as(user)).store.size).toBe(0)
      const error = yield* Effect.flip((yield* as(":hunter2")).store.set("key", "a-token"))
      expect(error.reason).toBe("PermissionDenied")
      expect(printedForms(error)).not.toMatch(/hunter2|a-token/)
    },
    "--requirepass",
    "p@ss"
  )
})

describe("a persisted session", () => {
  for (const data of ["kept", "lost"]) {
    test(`outlives a restart of Redis with its data ${data}`, function* (redis) {
      const spent = []
      let valid = "a1"
      const refresh = (secret) =>
        Effect.suspend(() => {
          const reused = spent.includes(Redacted.value(secret))
          const next = spent.push(Redacted.value(secret)) + 1
          if (reused) return new UnauthorizedError({ reason: "Rejected" })
          return Effect.succeed({ accessToken: (valid = `a${next}`), refreshToken: `r${next}` })
        })
      const route = Stub.on(getMovie, (_, { headers }) =>
        headers.authorization === `Bearer ${valid}` ? Stub.ok({ id: 1, title: valid }) : Stub.status(401)
      )
      const start = Effect.suspend(() =>
        Movies.layer({ baseUrl, auth: Auth.session(User) }).pipe(
          Layer.provideMerge(User.layerPersisted({ refresh })),
          Layer.provide([
            RedisStorage.layer({ url: redis.url, ...patient }),
            Stub.layer([route]),
            Logger.remove(Logger.defaultLogger)
          ]),
          Layer.build
        )
      )
      const title = Effect.match(fetchMovie, { onSuccess: ({ title }) => title, onFailure: ({ reason }) => reason })
      const calls = (...workers) =>
        Effect.forEach(workers, (worker) => Effect.provide(title, worker), { concurrency: "unbounded" })

      const one = yield* start
      yield* Effect.provide(User.signIn({ accessToken: "a1", refreshToken: "r1" }), one)
      const two = yield* start
      expect(yield* calls(one, two)).toEqual(["a1", "a1"])
      yield* redis.stop(data)
      expect(yield* calls(one, two)).toEqual(["a1", "a1"])
      valid = "none"
      expect(yield* calls(one, two)).toEqual(["Storage", "Storage"])
      expect(spent).toEqual([])
      yield* redis.start
      expect(yield* until(calls(one, two), (titles) => !titles.includes("Storage"))).toEqual(["a2", "a2"])
      expect(yield* calls(yield* start)).toEqual(["a2"])
      expect(spent).toEqual(["r1"])
    })
  }
})
