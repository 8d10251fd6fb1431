import { KeyValueStore } from "@effect/platform"
import { SystemError } from "@effect/platform/Error"
import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Fiber, Layer, Logger, TestClock } from "effect"
import { Auth, Lock } from "effect-networking"
import { NodeStorage } from "effect-networking/node"
import { Stub } from "effect-networking/testing"
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { baseUrl, fetchMovie, getMovie, Movies, settle, User } from "../support/movies.js"

describe("a lock in memory", () => {
  it.effect("serves in order of arrival, even a holder that asks again at once", () =>
    Effect.gen(function* () {
      const { withLock } = yield* Lock.Lock
      const [gate, order] = [yield* Deferred.make(), []]
      const note = (name) =>
        withLock(
          "a",
          Effect.sync(() => order.push(name))
        )
      const first = yield* Effect.fork(Effect.zipRight(withLock("a", gate), note("again")))
      const waiters = yield* Effect.forEach([1, 2, 3, 4], (name) => Effect.fork(note(name)))
      yield* settle
      yield* Fiber.interrupt(waiters[1])
      yield* Deferred.succeed(gate, undefined)
      yield* Fiber.join(first)
      expect(order).toEqual([1, 3, 4, "again"])
    }).pipe(Effect.provide(Lock.layerMemory))
  )

  it.effect.each([0, 1, 2, 3])("passes on when a waiter is interrupted %i steps after the release", (steps) =>
    Effect.gen(function* () {
      const { withLock } = yield* Lock.Lock
      const gate = yield* Deferred.make()
      yield* Effect.fork(withLock("a", gate))
      const second = yield* Effect.fork(withLock("a", Effect.never))
      const third = yield* Effect.fork(withLock("a", Effect.succeed("served")))
      yield* settle
      yield* Deferred.succeed(gate, undefined)
      for (let step = 0; step < steps; step++) yield* Effect.yieldNow()
      yield* Fiber.interrupt(second)
      expect(yield* Fiber.join(third)).toBe("served")
    }).pipe(Effect.provide(Lock.layerMemory))
  )
})

describe("a session that cannot store refreshed tokens", () => {
  it.effect.each([
    { reason: "PermissionDenied", isLost: () => false, keeps: true },
    { reason: "Busy", isLost: () => false, keeps: true },
    { reason: "Unknown", isLost: () => true, keeps: false },
    { reason: "PermissionDenied", isLost: undefined, keeps: false },
    { reason: "Busy", isLost: undefined, keeps: false },
    { reason: "Unknown", isLost: undefined, keeps: true }
  ])("after $reason, with isLost $isLost, keeps its lock: $keeps", ({ isLost, keeps, reason }) =>
    Effect.gen(function* () {
      const [store, inner] = [yield* KeyValueStore.KeyValueStore, yield* Lock.Lock]
      let [locksTaken, failures] = [0, 0]
      const error = new SystemError({ module: "KeyValueStore", method: "set", reason })
      const set = (key, value) => Effect.suspend(() => (failures-- > 0 ? Effect.fail(error) : store.set(key, value)))
      const withLock = (name, effect) =>
        inner.withLock(
          name,
          Effect.suspend(() => (locksTaken++, effect))
        )
      const refresh = () => Effect.succeed({ accessToken: "a2", refreshToken: "r2" })
      const route = Stub.on(getMovie, (_, { headers }) =>
        headers.authorization === "Bearer a2" ? Stub.ok({ id: 1, title: "Up" }) : Stub.status(401)
      )
      const layer = Movies.layer({ baseUrl, auth: Auth.session(User) }).pipe(
        Layer.provideMerge(User.layerPersisted({ refresh })),
        Layer.provide([
          Layer.succeed(KeyValueStore.KeyValueStore, { ...store, set }),
          Layer.succeed(Lock.Lock, { withLock, isLost }),
          Stub.layer([route]),
          Logger.remove(Logger.defaultLogger)
        ])
      )
      yield* Effect.gen(function* () {
        yield* User.signIn({ accessToken: "a1", refreshToken: "r1" })
        locksTaken = 0
        failures = 2
        yield* fetchMovie
        yield* Effect.zipRight(settle, TestClock.adjust(5_000))
      }).pipe(Effect.provide(layer))
      expect(locksTaken).toBe(keeps ? 1 : 2)
      expect((yield* store.get("effect-networking/session/User")).value).toContain('"r2"')
    }).pipe(Effect.provide([KeyValueStore.layerMemory, Lock.layerMemory]))
  )
})

it.scopedLive("NodeStorage tells a lost lock from another fault", () =>
  Effect.gen(function* () {
    const directory = fs.mkdtempSync(join(tmpdir(), "locks-"))
    yield* Effect.addFinalizer(() => Effect.sync(() => fs.rmSync(directory, { recursive: true })))
    yield* Effect.gen(function* () {
      const [store, lock] = [yield* KeyValueStore.KeyValueStore, yield* Lock.Lock]
      const writeAfter = (damage) =>
        lock.withLock("a", Effect.zipRight(Effect.sync(damage), Effect.flip(store.set("k", "v"))))
      const lost = yield* writeAfter(() => fs.rmSync(join(directory, "store-v1/locks"), { recursive: true }))
      expect([lost.reason, lock.isLost(lost)]).toEqual(["Unknown", true])
      const values = join(directory, "store-v1/values")
      const other = yield* writeAfter(() => (fs.rmdirSync(values), fs.writeFileSync(values, "")))
      expect([other.reason, lock.isLost(other)]).toEqual(["BadResource", false])
    }).pipe(Effect.provide(NodeStorage.layer({ directory })))
  })
)
