import { KeyValueStore } from "@effect/platform/KeyValueStore"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer } from "effect"
import { Lock } from "effect-networking"
import { NodeStorage } from "effect-networking/node"
import { RedisStorage } from "effect-networking/redis"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import {
  atOnce,
  countingStore,
  crashingAfter,
  fixture,
  inProcess,
  range,
  rootKey,
  signIn,
  signOut,
  visit
} from "../../support/cookieUsers.js"
import { settle } from "../../support/movies.js"
import { startRedis } from "../../support/redis.js"

const timeout = 180_000
const large = "x".repeat(2000)

/** Each gives a Layer that connects anew whenever it is built, as another process would. */
const stores = {
  memory: Effect.sync(() => countingStore().layer),
  Redis: Effect.map(startRedis(), ({ url }) => RedisStorage.layer({ url, commandTimeout: "30 seconds" })),
  disk: Effect.acquireRelease(
    Effect.sync(() => mkdtempSync(join(tmpdir(), "cookies-"))),
    (directory) => Effect.sync(() => rmSync(directory, { recursive: true, force: true }))
  ).pipe(Effect.map((directory) => NodeStorage.layer({ directory })))
}

/**
 * Runs `body` on the records with a crash before its first write, then before its second, until it gets through. After
 * each, a new process runs `check`, or nothing, and its `clear` must leave no record behind.
 */
const atEveryCrash = (storage, records, body, checks, options = {}) =>
  Effect.gen(function* () {
    const load = Effect.flatMap(KeyValueStore, (store) => atOnce(records, (record) => store.set(...record)))
    for (let writes = 0; ; writes++) {
      const runs = checks.map((check) => ({ check, ...crashingAfter(writes, storage) }))
      for (const { check, layer, state } of runs) {
        yield* Effect.provide(load, storage)
        const exit = yield* Effect.exit(inProcess(layer, body, options))
        if (!state.crashed) yield* exit
        const recover = function* (jar) {
          yield* Effect.gen(() => check(!state.crashed))
          yield* jar.clear
          expect(yield* (yield* KeyValueStore).size).toBe(0)
        }
        yield* inProcess(storage, recover, options)
      }
      if (!runs[0].state.crashed) return expect(writes).toBeGreaterThan(1)
    }
  })

const onlyClear = function* () {}
const everyone = atOnce(range(20), (user) => visit(user))
const original = range(20).map((user) => `u=${user}`)

describe.each(["memory", "Redis"])("a crash at every write, in %s", (name) => {
  const test = (title, run) => it.scopedLive(title, () => Effect.flatMap(stores[name], run), timeout)

  test("of the migration from format 1 loses no cookie, nor the order of the jars", (storage) =>
    atEveryCrash(
      storage,
      fixture("cookies-v1-20-jars"),
      function* () {
        expect(yield* visit(3)).toBe("u=3")
      },
      [
        onlyClear,
        function* () {
          expect(yield* everyone).toEqual(original)
          yield* visit(20, "u=20")
          expect([yield* visit(0), yield* visit(1), yield* visit(20)]).toEqual(["", "u=1", "u=20"])
        }
      ],
      { maxJars: 20 }
    ))

  test("of jars that grow, shrink, come and go leaves each as it was or as it should be", (storage) => {
    const lines = { 5: "u=small", 19: `u=${large}`, 18: "u=small", 20: "u=20", 21: `u=${large}` }
    return atEveryCrash(
      storage,
      fixture("cookies-v2"),
      function* () {
        for (const [user, line] of Object.entries(lines)) yield* visit(user, line)
      },
      [
        onlyClear,
        function* (finished) {
          for (const [user, sent] of (yield* atOnce(range(22), (at) => visit(at))).entries()) {
            const wanted = user === 0 ? "" : (lines[user] ?? original[user])
            expect(finished ? [wanted] : [wanted, original[user] ?? ""]).toContain(sent)
          }
          yield* visit(30, "u=30")
          expect(yield* visit(30)).toBe("u=30")
        }
      ],
      { maxJars: 21 }
    )
  })

  test("of clear leaves nothing that the next one misses", (storage) =>
    atEveryCrash(
      storage,
      fixture("cookies-v2"),
      function* (jar) {
        yield* jar.clear
      },
      [onlyClear]
    ))
})

describe.each(["disk", "Redis"])("processes that share %s", (name) => {
  const test = (title, run) => it.scopedLive(title, () => Effect.flatMap(stores[name], run), timeout)

  test("lose no cookie while the index splits under them, and store nothing after all sign out", (storage) => {
    const users = range(60)
    const process = (body) =>
      inProcess(
        Layer.fresh(storage),
        function* () {
          yield* Effect.forEach(users, signIn)
          yield* Effect.gen(body)
        },
        { pool: true }
      )
    const writer = (at) =>
      process(function* () {
        const setAndSee = (user) =>
          Effect.map(Effect.zipRight(visit(user, `p${at}=${user}`), visit(user)), (sent) =>
            expect(sent).toContain(`p${at}=${user}`)
          )
        yield* Effect.forEach(users, setAndSee, { concurrency: 8 })
      })
    return Effect.zipRight(
      atOnce(range(3), writer),
      process(function* () {
        const sent = yield* atOnce(users, (user) => Effect.map(visit(user), (text) => text.split("; ").sort()))
        expect(sent).toEqual(users.map((user) => range(3).map((at) => `p${at}=${user}`)))
        yield* atOnce(users, signOut)
        expect(yield* (yield* KeyValueStore).size).toBe(0)
      })
    )
  })

  test("store the cookies of a call that is made under another lock, and of those beside it", (storage) =>
    inProcess(storage, function* () {
      const lock = yield* Lock.Lock
      const others = atOnce(range(20), (at) => Effect.delay(visit(0, `c${at}=1`), at))
      yield* Effect.all([lock.withLock("mine", visit(0, "mine=1")), others], { concurrency: 2 })
      expect((yield* visit(0)).split("; ")).toHaveLength(21)
    }))
})

it.live(
  "a long index of format 1 becomes several levels, whose cost stays flat",
  () =>
    Effect.gen(function* () {
      const costs = []
      for (const more of [150, 1500, 15_000]) {
        const store = countingStore(fixture("cookies-v1-20-jars"))
        const { jars } = JSON.parse(store.data.get(rootKey))
        const hex = (at) => (Math.imul(at + 1, 0x9e3779b1) >>> 0).toString(16).padStart(8, "0").repeat(4)
        jars.push(...range(more).map((at) => ({ name: `${hex(at)}.${hex(0)}`, id: hex(at) })))
        store.data.set(rootKey, JSON.stringify({ version: 1, jars }))
        const body = function* (jar) {
          expect(yield* everyone).toEqual(original)
          costs.push(yield* store.costOf(visit(20, "u=20")))
          expect([yield* visit(0), yield* visit(1), yield* visit(20)]).toEqual(["", "u=1", "u=20"])
          yield* jar.clear
          expect(store.data.size).toBe(0)
        }
        yield* inProcess(store.layer, body, { maxJars: more + 20 })
      }
      for (const { characters, operations } of costs) {
        expect(operations).toBeLessThanOrEqual(20)
        // Five passes over full pages. The longest index has 1.8 million characters.
        expect(characters).toBeLessThan(50_000)
      }
    }),
  timeout
)

it.effect(
  "over a thousand sign-outs at once leave everybody else's cookies",
  () => {
    const store = countingStore()
    const body = function* () {
      yield* Effect.forEach(range(1010), signIn)
      yield* visit(0, "u=0")
      const leaving = Effect.zipLeft(Effect.fork(atOnce(range(1010).slice(1), signOut)), settle)
      yield* Effect.flatMap(store.lock.withLock(rootKey, leaving), Fiber.join)
      expect(yield* visit(0)).toBe("u=0")
    }
    return inProcess(store.layer, body, { pool: true })
  },
  timeout
)
