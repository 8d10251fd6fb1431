import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer } from "effect"
import { Redis } from "ioredis"
import { vi } from "vitest"
import { addAll, drain, makeServer, names, outbox } from "../calls/outboxSupport.js"
import { allSucceed, startFleet } from "../storage/fleet.js"
import { freePort } from "../support/process.js"
import { startRedis, startSentinel, until } from "../support/redis.js"
import { limitedCall, openOn, storageOn, textOf, watching } from "./support.js"

const test = (name, body) =>
  it.scopedLive(name, () => Effect.flatMap(startSentinel, (sentinel) => Effect.gen(() => body(sentinel))), 180_000)

/** Waits until the replica has all that was written so far. */
const replicated = ({ primary, replica }) =>
  Effect.flatMap(primary.cli("incr", "mark"), (mark) => until(replica.cli("get", "mark"), (seen) => seen === mark))

test("after the primary crashes, a session, an outbox, a watcher and a rate limit carry on", function* (sentinel) {
  const connect = () => new Redis(sentinel.options)
  const storage = { from: "../redis/fleetStorage.js", name: "FleetStorage", options: { sentinel: sentinel.options } }
  const { oidc, workers } = yield* startFleet(storage, 2)
  yield* Effect.zipRight(oidc.expireAccessTokens, allSucceed(workers))
  const instance = yield* openOn(connect)
  const notices = yield* watching(instance, "key")
  expect(yield* limitedCall({ connect })).toBe("ok")

  // The primary dies while the fourth write is on its way, so its outcome cannot be stored.
  const crashed = yield* Effect.makeLatch()
  const server = makeServer((id) => {
    if (id === "w3" && server.arrived.length === 4) Effect.runSync(Effect.zipRight(sentinel.primary.kill, crashed.open))
    return 204
  })
  const sender = yield* Layer.build(outbox({ layer: storageOn(connect, { lease: "4 seconds" }) }, server))
  yield* Effect.provide(addAll(names(10)), sender)
  yield* replicated(sentinel)
  const draining = yield* Effect.fork(Effect.provide(drain, sender))
  yield* Effect.all([crashed.await, sentinel.hurry, sentinel.promoted])

  yield* Fiber.join(draining)
  expect([...new Set(server.arrived)]).toEqual(names(10))
  yield* notices.take
  yield* Effect.zipRight(instance.store.set("key", "value"), notices.take)
  expect([yield* limitedCall({ connect }), yield* limitedCall({ connect })]).toEqual(["ok", "Overloaded"])
  yield* Effect.zipRight(oidc.expireAccessTokens, allSucceed(workers))
  expect(oidc.tokenStatuses()).toEqual([200, 200])
  yield* workers[0].ask("signOut")
  yield* workers[1].told("SignOut")
})

test("a failover to a replica that lags loses the last write and the lock, whose holder is stopped", function* (sentinel) {
  const instance = yield* openOn(() => new Redis(sentinel.options))
  const { lock, store } = instance
  yield* store.set("key", "replicated")
  // The sentinel can then neither demote the old primary nor close its connections: the client must leave by itself.
  yield* sentinel.primary.cli("acl", "setuser", "default", "-slaveof", "-replicaof")
  yield* replicated(sentinel)
  yield* sentinel.primary.cli("acl", "setuser", "default", "-psync", "-sync")
  yield* sentinel.primary.cli("client", "kill", "type", "replica")
  const notices = yield* watching(instance, "other")
  const hold = Effect.gen(function* () {
    yield* store.set("key", "acknowledged")
    yield* until(sentinel.cli("client", "list"), (list) => list.match(/ sub=1 /g)?.length === 2)
    yield* until(sentinel.cli("sentinel", "failover", "main"), (said) => said === "OK")
    yield* notices.take
    yield* until(Effect.option(textOf(instance, "key")), (read) => read.value === "replicated")
    return yield* Effect.flip(store.set("key", "stale"))
  })
  expect(lock.isLost(yield* lock.withLock("name", hold))).toBe(true)
  yield* lock.withLock("name", store.set("key", "successor"))
  expect(yield* sentinel.replica.cli("hget", "effect-networking:v1:values", "key")).toBe("successor")
})

test("a dead or silent sentinel is passed over, and an unknown name is an error", function* ({ options }) {
  const [silent, dead] = [yield* startRedis(), { host: "127.0.0.1", port: yield* freePort }]
  const sentinels = [silent.address, dead, ...options.sentinels]
  const printed = vi.spyOn(console, "error")
  const reach = Effect.forEach([false, true], (lazyConnect) =>
    Effect.gen(function* () {
      let heard = false
      const connect = () => new Redis({ ...options, sentinels, lazyConnect }).on("ready", () => (heard = true))
      const { store } = yield* openOn(connect, { commandTimeout: 2_000 })
      expect([yield* Effect.eventually(store.size), heard]).toEqual([0, true])
    })
  )
  yield* silent.frozen(Effect.interruptible(reach))
  for (const wrong of [{ name: "unknown" }, { sentinels: [dead] }]) {
    const { store } = yield* openOn(() => new Redis({ ...options, ...wrong }))
    expect((yield* Effect.flip(store.size)).message).toContain("All sentinels are unreachable")
  }
  expect(printed).not.toHaveBeenCalled()
})
