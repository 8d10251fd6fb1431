import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, FastCheck as fc, Fiber, TestClock } from "effect"
import {
  atOnce,
  countingStore,
  fixture,
  inProcess,
  range,
  rootKey,
  signIn,
  signOut,
  visit
} from "../../support/cookieUsers.js"
import { elapsing, settle } from "../../support/movies.js"

const large = "x".repeat(2000)
const fill = (count) => atOnce(range(count), (user) => visit(user, `u=${user}`))
const keyWith = (store, text) => [...store.data].find(([, record]) => record.includes(text))[0]

/** Holds back the answer to the next operation that matches, until `release`. */
const holdNext = (store, matches) => {
  const [arrived, released] = range(2).map(() => Effect.runSync(Deferred.make()))
  const usual = store.around
  store.around = (method, key, effect) => {
    if (!matches(method, key)) return effect
    store.around = usual
    return Effect.tap(effect, Effect.zipRight(Deferred.succeed(arrived, 0), Deferred.await(released)))
  }
  return { arrived: Deferred.await(arrived), release: Deferred.succeed(released, 0) }
}

describe("many jars", () => {
  it.effect("a read, a change, an eviction and a sign-out each touch a few small records", () => {
    const store = countingStore()
    return inProcess(
      store.layer,
      function* () {
        yield* Effect.forEach(range(201), signIn)
        yield* fill(200)
        const stored = [...store.data.values()].join("").length
        for (const step of [visit(3), visit(4, "u=new"), visit(200, "u=new"), signOut(5)]) {
          const { characters, operations } = yield* store.costOf(step)
          expect(operations).toBeLessThanOrEqual(10)
          expect(characters).toBeLessThan(stored / 2)
        }
        expect((yield* store.costOf(visit(3))).characters).toBeLessThan(stored / 8)
        expect(yield* Effect.forEach([0, 1, 4, 200], (user) => visit(user))).toEqual(["", "u=1", "u=new", "u=new"])
      },
      { pool: true, maxJars: 200 }
    )
  })

  it.effect.each(["make", "persisted"])("a sign-out removes all of one user's jars and no other: %s", (kind) => {
    const store = countingStore()
    const withKey = (at) => ({ "x-api-key": `key-${at}` })
    return inProcess(
      store.layer,
      function* () {
        yield* Effect.forEach(range(4), signIn)
        yield* atOnce(range(80), (at) => visit(0, `own=${at}`, withKey(at)))
        yield* fill(4)
        expect(yield* visit(0, "", withKey(7))).toBe("own=7")
        yield* Effect.all([signOut(0), signIn(0), signOut(1), signIn(1)])
        expect(yield* atOnce(range(80), (at) => visit(0, "", withKey(at)))).toEqual(Array(80).fill(""))
        expect(yield* atOnce(range(4), (user) => visit(user))).toEqual(["", "", "u=2", "u=3"])
        yield* Effect.all([signOut(2), signOut(3)])
        expect(store.data.size).toBe(0)
      },
      { pool: true, kind }
    )
  })

  it.each(["make", "persisted"])("evicts the stalest and no other, whatever the order and the sizes: %s", (kind) =>
    fc.assert(
      fc.asyncProperty(fc.array(fc.tuple(fc.nat(39), fc.boolean()), { minLength: 80, maxLength: 100 }), (steps) => {
        const [store, expected] = [countingStore(), new Map()]
        const body = function* (jar) {
          for (const [at, [user, isLarge]] of steps.entries()) {
            const line = `u=${at}${isLarge ? large : ""}`
            expect(yield* visit(user, line)).toBe(expected.get(user) ?? "")
            expected.delete(user)
            if (expected.set(user, line).size > 20) expected.delete([...expected.keys()][0])
          }
          expect(yield* atOnce(range(40), (user) => visit(user))).toEqual(range(40).map((at) => expected.get(at) ?? ""))
          yield* jar.clear
          expect(store.data.size).toBe(0)
        }
        return Effect.runPromise(inProcess(store.layer, body, { kind, maxJars: 20 }))
      }),
      { seed: 10, numRuns: 2, endOnFailure: true }
    )
  )

  it.effect.each(["cookies-v1-20-jars", "cookies-v2"])("opens %s whole, and then has format 2", (name) => {
    const store = countingStore(fixture(name))
    return inProcess(store.layer, function* () {
      expect(yield* atOnce(range(20), (user) => visit(user))).toEqual(range(20).map((user) => `u=${user}`))
      expect(JSON.parse(store.data.get(rootKey)).version).toBe(2)
    })
  })

  it.effect("keeps format 1 for up to 16 jars", () => {
    const store = countingStore()
    return inProcess(store.layer, function* () {
      yield* fill(16)
      expect([...store.data.values()].map((text) => JSON.parse(text).version)).toEqual(Array(17).fill(1))
    })
  })

  it.effect.each([
    ["{hush", "is damaged"],
    ['{"version":2,"jars":[{"name":"n","id":"i","turn":1,"cookies":[{"value":"hush"}]}]}', "is damaged"],
    ['{"version":3}', "newer release"]
  ])("an unreadable page fails only its own users, and stays until clear: %j", ([text, words]) => {
    const store = countingStore(fixture("cookies-v2"))
    return inProcess(store.layer, function* (jar) {
      const key = keyWith(store, '"value":"19"')
      const others = 20 - JSON.parse(store.data.get(key)).jars.length
      store.data.set(key, text)
      const results = yield* atOnce(range(20), (user) => Effect.either(visit(user, "v=1")))
      expect(results.filter(({ _tag }) => _tag === "Right")).toHaveLength(others)
      expect(results[19].left).toMatchObject({ reason: "Storage", message: expect.stringContaining(words) })
      expect([results[19].left.message.includes("hush"), store.data.get(key)]).toEqual([false, text])
      yield* jar.clear
      expect([store.data.has(key), yield* visit(19)]).toEqual([false, ""])
    })
  })

  it.effect("clear fails where the store is down, whatever its error says", () => {
    const store = countingStore(fixture("cookies-v1"))
    return inProcess(store.layer, function* (jar) {
      const down = { _tag: "SystemError", reason: "Unknown", message: "try `clear`" }
      store.around = (method, _, effect) => (method === "get" ? Effect.fail(down) : effect)
      expect(yield* Effect.flip(jar.clear)).toMatchObject({ reason: "Storage" })
      expect(store.data.size).toBe(2)
    })
  })
})

describe("many callers", () => {
  it.effect("share their reads and writes, and each one's cookie is stored when its call returns", () => {
    const store = countingStore()
    store.around = (_, __, effect) => Effect.delay(effect, 1)
    return inProcess(store.layer, function* () {
      const call = (at) =>
        Effect.map(visit(0, `c${at}=1`), () => expect([...store.data.values()].join()).toContain(`"c${at}"`))
      expect((yield* store.costOf(elapsing(atOnce(range(60), call)))).operations).toBeLessThan(20)
      expect((yield* store.costOf(elapsing(atOnce(range(60), () => visit(0))))).operations).toBeLessThan(6)
    })
  })

  it.effect("a cookie that is set again unchanged writes nothing", () => {
    const store = countingStore()
    return inProcess(store.layer, function* () {
      yield* visit(0, "a=1")
      store.around = (method, _, effect) => (method === "get" ? effect : Effect.dieMessage("It wrote"))
      expect(yield* visit(0, "a=1")).toBe("a=1")
    })
  })

  it.effect("a call does not join a read that began before another process stored a cookie", () => {
    const store = countingStore()
    return inProcess(store.layer, function* () {
      yield* visit(0, "a=old")
      const held = holdNext(store, (_, key) => key !== rootKey)
      const early = yield* Effect.zipLeft(Effect.fork(visit(0)), held.arrived)
      yield* inProcess(store.layer, function* () {
        yield* visit(0, "a=new")
      })
      const late = yield* Effect.zipLeft(Effect.fork(visit(0)), settle)
      yield* Effect.all([Fiber.interrupt(early), held.release])
      expect(yield* Fiber.join(late)).toBe("a=new")
    })
  })

  it.effect("a reader finds cookies that another process moves from their record into the index", () => {
    const store = countingStore(fixture("cookies-v2"))
    return inProcess(store.layer, function* () {
      const held = holdNext(store, (_, key) => key !== rootKey)
      const reader = yield* Effect.zipLeft(Effect.fork(visit(0)), held.arrived)
      yield* inProcess(store.layer, function* () {
        yield* visit(0, "v=1")
      })
      yield* held.release
      expect(yield* Fiber.join(reader)).toBe("u=0; v=1")
    })
  })

  /** Runs `effect` while somebody else holds the jar's lock. */
  const whileLocked = (store, effect) => store.lock.withLock(rootKey, Effect.zipLeft(effect, settle))

  it.effect("the cookie of a caller who leaves is stored, unless a sign-out follows", () => {
    const store = countingStore()
    return inProcess(
      store.layer,
      function* () {
        yield* Effect.forEach(range(2), signIn)
        const leave = Effect.flatMap(Effect.zipLeft(Effect.fork(fill(2)), settle), Fiber.interrupt)
        yield* Fiber.join(yield* whileLocked(store, Effect.zipRight(leave, Effect.fork(signOut(1)))))
        yield* signIn(1)
        expect([yield* visit(0), yield* visit(1)]).toEqual(["u=0", ""])
      },
      { pool: true }
    )
  })

  it.effect("a jar that is damaged fails no other in its batch", () => {
    const store = countingStore()
    return inProcess(store.layer, function* () {
      yield* fill(2)
      const calls = Effect.fork(atOnce(range(2), (user) => Effect.isSuccess(visit(user, "v=1"))))
      const damage = Effect.sync(() => store.data.set(keyWith(store, '"value":"0"'), "{"))
      const batch = yield* whileLocked(store, calls.pipe(Effect.zipLeft(settle), Effect.zipLeft(damage)))
      expect([yield* Fiber.join(batch), yield* visit(1)]).toEqual([[false, true], "u=1; v=1"])
    })
  })

  it.effect("a caller who comes late is not failed by another's wait for the lock", () => {
    const store = countingStore()
    return inProcess(store.layer, function* () {
      const waiting = (line) => Effect.zipLeft(Effect.fork(Effect.isSuccess(visit(0, line))), TestClock.adjust(6000))
      const calls = yield* whileLocked(store, Effect.all([waiting("a=1"), waiting("b=1")]))
      expect([yield* Effect.forEach(calls, Fiber.join), yield* visit(0)]).toEqual([[false, true], "b=1"])
    })
  })
})
