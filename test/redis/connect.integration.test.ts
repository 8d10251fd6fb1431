import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Logger, LogLevel, Option, Redacted, Scope } from "effect"
import { RedisStorage } from "effect-networking/redis"
import { Cluster, Redis } from "ioredis"
import { readFileSync, writeFileSync } from "node:fs"
import { opening } from "../storage/contract.js"
import { makeAuthority, scratchDirectory } from "../support/certificates.js"
import { printedForms } from "../support/printed.js"
import { freePort } from "../support/process.js"
import { startRedis, until } from "../support/redis.js"
import { isLockedOut, limitedCall, openOn, patient, textOf, watching } from "./support.js"

const test = (name, body) =>
  it.scopedLive(name, () => Effect.flatMap(startRedis(), (redis) => Effect.gen(() => body(redis))))

const client =
  ({ address }, options = {}) =>
  () =>
    new Redis({ ...address, ...options })
const errorOf = (connect, options = {}) =>
  Effect.flatMap(openOn(connect, options), ({ store }) => Effect.flip(store.size))
/** Waits until redis-cli's own connection is the only one. */
const allClosed = (redis) => until(redis.cli("client", "list"), (list) => !list.includes("\n"))

describe("a client of the user's own", () => {
  test("reads format 1", function* (redis) {
    const [[hash, fields]] = Object.entries(
      JSON.parse(readFileSync(new URL("../fixtures/redis-v1.json", import.meta.url), "utf8"))
    )
    yield* redis.cli("hset", hash, ...Object.entries(fields).flat())
    expect(yield* textOf(yield* openOn(client(redis)), "user:100%\ud800")).toBe("odd")
  })

  for (const options of [
    {},
    { keyPrefix: "app:" },
    { lazyConnect: true, enableOfflineQueue: false },
    { enableOfflineQueue: false, enableReadyCheck: false, db: 3 },
    { stringNumbers: true, enableAutoPipelining: true }
  ]) {
    test(`with ${JSON.stringify(options)} shares values, locks, notices and a rate with a url`, function* (redis) {
      const byUrl = { url: `${redis.url}/${options.db ?? 0}`, prefix: `${options.keyPrefix ?? ""}p`, ...patient }
      const own = { connect: client(redis, options), prefix: "p", ...patient }
      const both = yield* Effect.forEach([own, byUrl], (each) => opening(RedisStorage.layer(each)))
      for (const [one, two] of [both, both.toReversed()]) {
        const notices = yield* watching(two, "key")
        const write = Effect.zipRight(one.store.set("key", "a"), isLockedOut(two, "name"))
        expect(yield* one.lock.withLock("name", write)).toBe(true)
        yield* notices.take
        expect(yield* two.store.modify("key", (value) => `${value}b`)).toEqual(Option.some("ab"))
        expect([yield* one.store.size, yield* one.store.has("key")]).toEqual([1, true])
      }
      expect(yield* Effect.forEach([own, byUrl, own], limitedCall)).toEqual(["ok", "ok", "Overloaded"])
    })
  }

  test("with stringNumbers keeps renewing a lease", function* (redis) {
    const { lock } = yield* openOn(client(redis, { stringNumbers: true }), { lease: 2_000 })
    const renewedTwice = until(redis.cli("info", "commandstats"), (stats) => /pexpire:calls=(?!1,)/.test(stats))
    expect(yield* lock.withLock("name", Effect.as(renewedTwice, "renewed"))).toBe("renewed")
  })

  test("does not send a write again that was cut short, whatever its options", function* (redis) {
    const eager = { retryStrategy: () => 0, maxRetriesPerRequest: null, reconnectOnError: () => 2 }
    const { store } = yield* openOn(client(redis, eager))
    yield* redis.cli("client", "pause", "100000", "write")
    const write = yield* Effect.fork(Effect.flip(store.set("key", "stale")))
    yield* until(redis.cli("info", "clients"), (info) => info.includes("blocked_clients:1"))
    yield* redis.cli("client", "kill", "type", "normal")
    expect((yield* Fiber.join(write))._tag).toBe("SystemError")
    yield* redis.cli("client", "unpause")
    expect(yield* store.size).toBe(0)
  })

  test("queues nothing while Redis is down, and its watchers are told when it is back", function* (redis) {
    const instance = yield* openOn(client(redis))
    const notices = yield* watching(instance, "key")
    yield* redis.stop("lost")
    expect((yield* Effect.flip(instance.store.set("key", "late"))).message).toContain("ECONNREFUSED")
    yield* redis.start
    yield* notices.take
    expect(yield* instance.store.size).toBe(0)
  })

  test("writes to no other database if its own is refused", function* (redis) {
    for (const hasty of [{}, { enableReadyCheck: false, disableClientInfo: true }]) {
      const { store } = yield* openOn(client(redis, { db: 99, ...hasty }))
      expect((yield* Effect.flip(store.set("key", "value"))).message).toContain("DB index is out of range")
    }
    expect(yield* redis.cli("dbsize")).toBe("0")
  })

  test("is made on first use, and closed with the Layer", function* (redis) {
    const made = []
    const scope = yield* Scope.make()
    const connect = () => made[made.push(client(redis)()) - 1]
    const instance = yield* Scope.extend(openOn(connect), scope)
    expect(made).toEqual([])
    yield* Scope.extend(Effect.zipRight(instance.store.size, watching(instance, "key")), scope)
    yield* Scope.close(scope, Exit.void)
    yield* allClosed(redis)
    yield* until(Effect.void, () => made.every(({ status }) => status === "end"))
    expect(made).toHaveLength(3)
  })

  test("logs in with a password that no error prints", function* (redis) {
    yield* redis.cli("acl", "setuser", "app", "on", ">hunter2", "~p:v1:*", "&p:v1:*", "+@all")
    const as = (password) => client(redis, { username: "app", password })
    expect(yield* (yield* openOn(as("hunter2"), { prefix: "p" })).store.size).toBe(0)
    const errors = [yield* errorOf(as("hunter3")), yield* errorOf(as("hunter2"), { prefix: "other" })]
    expect(errors.map(({ reason }) => reason)).toEqual(["PermissionDenied", "PermissionDenied"])
    const dnsLookup = (host, done) => done(new Error(`getaddrinfo ENOTFOUND ${host}`))
    errors.push(
      yield* errorOf(() => new Cluster([{ host: "redis://:hunter 2@h.test" }], { dnsLookup, lazyConnect: true }))
    )
    expect(errors[2].message).toContain("ENOTFOUND h.test")
    expect(errors.map(printedForms).join()).not.toContain("hunter")
  })
})

describe("a connect function", () => {
  test("may be async, and may connect by itself", function* (redis) {
    const connect = async () => {
      const made = client(redis, { lazyConnect: true })()
      return (await made.connect(), made)
    }
    expect(yield* Effect.scoped(Effect.flatMap(openOn(connect), ({ store }) => store.size))).toBe(0)
    yield* allClosed(redis)
  })

  test("that is too slow is a timeout, and its client is closed when it comes", function* (redis) {
    const gate = yield* Effect.makeLatch()
    const made = []
    const connect = () => Effect.runPromise(gate.await).then(() => made[made.push(client(redis)()) - 1])
    expect((yield* errorOf(connect, { commandTimeout: 50 })).reason).toBe("TimedOut")
    yield* gate.open
    yield* until(Effect.void, () => made.length === 2 && made.every(({ status }) => status === "end"))
  })

  test("that throws or rejects fails the command, hides its message, and is tried again", function* (redis) {
    const thrown = new TypeError("cannot use redis://:hunter2@127.0.0.1")
    const throwing = () => {
      throw thrown
    }
    for (const [fault, shown] of [
      [throwing, "TypeError"],
      [() => Promise.reject(thrown), "TypeError"],
      [() => Promise.reject("hunter2"), "an error"],
      [() => readFileSync(new URL("missing.pem", import.meta.url)), "ENOENT"]
    ]) {
      let connect = fault
      const { store } = yield* openOn(() => connect())
      const error = yield* Effect.flip(store.size)
      expect(error.message).toContain(`\`connect\` threw ${shown}`)
      expect(printedForms(error)).not.toContain("hunter2")
      connect = client(redis)
      expect(yield* store.size).toBe(0)
    }
    expect(Redacted.value((yield* errorOf(throwing)).cause)).toBe(thrown)
    expect(yield* Logger.withMinimumLogLevel(limitedCall({ connect: throwing }), LogLevel.None)).toBe("Storage")
  })

  test("that gives no client says so", function* () {
    for (const value of [undefined, "redis://:hunter2@127.0.0.1", { password: "hunter2" }, Effect.void]) {
      const error = yield* errorOf(() => value)
      expect(error.message).toContain("must give a Redis or a Cluster")
      expect(printedForms(error)).not.toContain("hunter2")
    }
  })

  test("that gives the application's own client is refused, and that client is left alone", function* (redis) {
    const shared = yield* Effect.acquireRelease(Effect.sync(client(redis, { keyPrefix: "app:" })), (made) =>
      Effect.sync(() => made.disconnect())
    )
    expect((yield* Effect.scoped(errorOf(() => shared))).message).toContain("the same client twice")
    expect(
      yield* Effect.scoped(
        Effect.flatMap(
          openOn(() => shared.duplicate()),
          ({ store }) => store.size
        )
      )
    ).toBe(0)
    yield* Effect.promise(() => shared.set("own", "value"))
    expect([yield* redis.cli("keys", "*"), shared.listenerCount("error")]).toEqual(["app:own", 0])
  })

  test("that gives a client again later is refused, and its first user goes on", function* (redis) {
    let last
    let repeat = false
    const connect = () => (repeat ? last : (last = client(redis)()))
    const { store } = yield* openOn(connect)
    yield* store.set("key", "value")
    repeat = true
    expect((yield* Effect.scoped(errorOf(connect))).message).toContain("the same client twice")
    expect(yield* store.size).toBe(1)
  })
})

it.scopedLive("a server that demands a client certificate accepts the right one, and no other", () =>
  Effect.gen(function* () {
    const [directory, port] = yield* Effect.all([scratchDirectory, freePort])
    const file = (name, text) => (writeFileSync(`${directory}/${name}`, text), `${directory}/${name}`)
    const authority = makeAuthority()
    const ca = authority.cert
    const [server, known, unknown] = [authority.issue("redis"), authority.issue("app"), makeAuthority().issue("app")]
    const identity = ["--tls-cert-file", file("cert", server.cert), "--tls-key-file", file("key", server.key)]
    yield* startRedis("--tls-port", `${port}`, "--tls-ca-cert-file", file("ca", ca), ...identity)
    const using = (tls) => () => new Redis({ host: "127.0.0.1", port, tls })

    const connect = using({ ca, cert: known.cert, key: known.key })
    const instance = yield* openOn(connect)
    const notices = yield* watching(instance, "key")
    yield* Effect.zipRight(instance.lock.withLock("name", instance.store.set("key", "value")), notices.take)
    expect([yield* textOf(instance, "key"), yield* limitedCall({ connect })]).toEqual(["value", "ok"])

    for (const tls of [{ ca }, { ca, ...unknown }, known, { ca, cert: known.cert, key: unknown.key }]) {
      const { store } = yield* openOn(using(tls))
      const error = yield* Effect.flip(store.size)
      expect(error).toMatchObject({ _tag: "SystemError", reason: "Unknown" })
      expect(printedForms(error)).not.toContain("PRIVATE KEY")
    }
  })
)
