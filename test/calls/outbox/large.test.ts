import { Error as PlatformError } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, TestClock } from "effect"
import { Lock } from "effect-networking"
import { readFileSync } from "node:fs"
import { memoryStorage } from "../../support/memoryStorage.js"
import { elapsing, settle } from "../../support/movies.js"
import {
  add,
  addAll,
  drain,
  Edits,
  idsOf,
  intercepted,
  key,
  long,
  makeServer,
  names,
  olderRelease,
  outbox,
  pendingIds,
  state,
  textOf
} from "../outboxSupport.js"

const fault = new PlatformError.SystemError({ module: "KeyValueStore", method: "set", reason: "WriteZero" })
const everything = (storage) => [...storage.data.values()].join("\n")

describe("an outbox of many pages", () => {
  it.effect("opens format 2", () =>
    Effect.gen(function* () {
      const [storage, server] = [memoryStorage(), makeServer()]
      const fixture = JSON.parse(readFileSync(new URL("../../fixtures/outbox-v2.json", import.meta.url), "utf8"))
      for (const [name, text] of Object.entries<string>(fixture)) storage.data.set(name, text)
      const { pending, refused, unreadable } = yield* Effect.provide(state, outbox(storage))
      const left = [...names(70).filter((id) => !["w1", "w30", "w31", "w40"].includes(id)), "w31", "older"]
      expect(pending.map(({ id, input }) => [id, input.body.text])).toEqual(left.map((id) => [id, textOf(id)]))
      expect(refused).toMatchObject([
        { id: "w1", failure: { status: 422 } },
        { id: "w30", tries: 1 }
      ])
      expect(unreadable).toEqual([])
      yield* Effect.provide(drain, outbox(storage, server))
      expect(server.arrived).toEqual(left)
    })
  )

  it.effect("keeps its limits and its keys' meaning", () =>
    Effect.gen(function* () {
      yield* addAll(names(10), long)
      expect(yield* add("w5", long)).toBe("w5")
      expect(yield* Effect.flip(add("w5"))).toMatchObject({ reason: "InvalidRequest" })
      expect((yield* Effect.flip(add("big", long))).message).toContain("full at 100000 bytes")
      yield* add("small")
      expect((yield* Effect.flip(add("more"))).message).toContain("full at 11 writes")
      yield* Effect.zipRight(Edits.discard("w5"), add("big", long))
    }).pipe(Effect.provide(outbox(memoryStorage(), makeServer(), { maxBytes: 100_000, maxEntries: 11 })))
  )

  it.effect("leaves nothing of a sent or discarded write in the store, and never changes a state it gave", () => {
    const storage = memoryStorage()
    return Effect.gen(function* () {
      yield* addAll(names(12), long)
      const before = yield* state
      yield* Effect.zipRight(Edits.discard("w5"), drain)
      expect(
        everything(storage)
          .match(/<w\d+>/g)!
          .sort()
      ).toEqual(["<w3>", "<w7>"])
      expect(idsOf(before.pending)).toEqual(names(12))
    }).pipe(
      Effect.provide(
        outbox(
          storage,
          makeServer((id) => (["w3", "w7"].includes(id) ? 422 : 204))
        )
      )
    )
  })

  it.effect("shows a damaged line of a page, and sends the rest", () =>
    Effect.gen(function* () {
      const [storage, server] = [memoryStorage(), makeServer()]
      yield* Effect.provide(addAll(names(12), long), outbox(storage))
      const page = `${key}#log/0`
      storage.data.set(page, storage.data.get(page)!.slice(2, -10))
      yield* Effect.gen(function* () {
        yield* drain
        const { unreadable } = yield* state
        expect(unreadable.map(({ reason, text }) => [reason, /<(w\d+)>/.exec(text)![1]])).toEqual([
          ["Damaged", "w3"],
          ["Damaged", "w5"]
        ])
        yield* Effect.forEach(idsOf(unreadable), Edits.discard)
      }).pipe(Effect.provide(outbox(storage, server)))
      expect([server.arrived, storage.data.size]).toEqual([names(12).filter((id) => !["w3", "w5"].includes(id)), 0])
    })
  )

  it.effect("leaves a log of a newer version as it is, and says so", () =>
    Effect.gen(function* () {
      const storage = memoryStorage()
      yield* Effect.provide(addAll(names(5), long), outbox(storage))
      storage.data.set(`${key}#log`, storage.data.get(`${key}#log`)!.replace('"version":2', '"version":3'))
      const before = everything(storage)
      const [error, seen] = yield* Effect.provide(Effect.all([Effect.flip(add("new")), state]), outbox(storage))
      expect([error.reason, seen.storageError?.reason, everything(storage)]).toEqual(["Storage", "Storage", before])
      expect(error.message).toContain("newer version")
    })
  )

  it.effect("drains from a store that takes no more", () => {
    const [storage, server] = [memoryStorage(), makeServer()]
    let quota = Infinity
    const full = intercepted(storage, (run, method, name, text) =>
      method === "set" && everything(storage).length - (storage.data.get(name)?.length ?? 0) + text.length > quota
        ? Effect.fail(fault)
        : run
    )
    return Effect.gen(function* () {
      yield* addAll(names(20), long)
      quota = everything(storage).length
      expect(yield* Effect.flip(add("more"))).toMatchObject({ reason: "Storage" })
      expect(yield* Edits.discard("w4")).toBe(true)
      yield* drain
      expect([server.arrived, storage.data.size]).toEqual([names(20).filter((id) => id !== "w4"), 0])
    }).pipe(Effect.provide(outbox(full, server)))
  })

  it.effect("takes a write whose answer was lost for made", () => {
    const [storage, server] = [memoryStorage(), makeServer()]
    const mute = intercepted(storage, (run, method) =>
      method === "set" ? Effect.zipRight(run, Effect.fail(fault)) : run
    )
    return Effect.gen(function* () {
      yield* Effect.zipRight(addAll(names(10), long), drain)
      expect([server.arrived, storage.data.size]).toEqual([names(10), 0])
    }).pipe(Effect.provide(outbox(mute, server)))
  })

  it.scoped("catches up with a process that wrote between two of its reads", () =>
    Effect.gen(function* () {
      const storage = memoryStorage({ watch: false })
      const writer = yield* Layer.build(outbox(storage))
      yield* Effect.provide(addAll(names(12), long), writer)
      // The page that is about to be read goes, and another log takes its key.
      const replace = Effect.all([Effect.forEach(names(12), Edits.discard), addAll(names(12, "x"), long)])
      const once = yield* Effect.once(Effect.provide(replace, writer))
      const overtaken = intercepted(storage, (run, _, name) => (name.endsWith("/1") ? Effect.zipRight(once, run) : run))
      expect(yield* Effect.provide(pendingIds, outbox(overtaken))).toEqual(names(12, "x"))
    })
  )

  it.effect("takes a burst of writes in order, though it lasts longer than the wait for a lock", () => {
    const slow = intercepted(memoryStorage(), (run, method) =>
      method === "set" ? Effect.delay(run, "8 seconds") : run
    )
    const burst = Effect.forEach(names(10), (id) => add(id), { concurrency: "unbounded" })
    return Effect.gen(function* () {
      yield* elapsing(burst, "81 seconds")
      expect(yield* pendingIds).toEqual(names(10))
    }).pipe(Effect.provide(outbox(slow)))
  })

  it.effect("fails a burst of writes together where the lock stays taken", () => {
    const storage = memoryStorage()
    return Effect.gen(function* () {
      yield* Effect.flatMap(Lock.Lock, (lock) => lock.withLock(key, Effect.never)).pipe(
        Effect.provide(storage.layer),
        Effect.fork
      )
      yield* settle
      const burst = Effect.forEach(names(3), (id) => Effect.flip(add(id)), { concurrency: "unbounded" })
      expect(yield* elapsing(burst, "60 seconds")).toMatchObject(names(3).map(() => ({ reason: "Storage" })))
    }).pipe(Effect.provide(outbox(storage)))
  })
})

describe("beside a release that knows only format 1", () => {
  it.scoped("a long list is moved only once the write that is under way has been stored as sent", () =>
    Effect.gen(function* () {
      const [storage, server] = [memoryStorage(), makeServer()]
      const [older, answer] = [olderRelease(storage, server), yield* Effect.makeLatch()]
      yield* older.add(names(10), long)
      const sending = yield* Effect.fork(older.sendOne(answer.await))
      yield* settle
      const newer = yield* Layer.build(outbox(storage, server))
      yield* Effect.provide(Effect.zipRight(settle, add("new")), newer)
      expect(storage.data.get(key)).toContain("<w9>")
      yield* Effect.all([answer.open, Fiber.join(sending), settle])
      expect(storage.data.get(key)).not.toContain("<w9>")
      yield* Effect.zipRight(older.drain, Effect.provide(drain, newer))
      expect([server.arrived, storage.data.size]).toEqual([[...names(10), "new"], 0])
    })
  )

  for (const count of [2, 10]) {
    it.effect(`${count} writes that it adds later keep their place`, () => {
      const [storage, server] = [memoryStorage(), makeServer()]
      return Effect.gen(function* () {
        yield* addAll(names(5), long)
        yield* Effect.zipRight(olderRelease(storage, server).add(names(count, "old"), long), settle)
        yield* Effect.zipRight(add("last"), drain)
        expect([server.arrived, storage.data.size]).toEqual([[...names(5), ...names(count, "old"), "last"], 0])
      }).pipe(Effect.provide(outbox(storage, server)))
    })
  }

  it.effect("nothing is lost where it discards what it cannot read", () => {
    const [storage, server] = [memoryStorage(), makeServer()]
    return Effect.gen(function* () {
      yield* addAll(names(10), long)
      yield* olderRelease(storage, server).discardUnreadable
      yield* Effect.zipRight(add("last"), drain)
      expect([server.arrived, storage.data.size]).toEqual([[...names(10), "last"], 0])
    }).pipe(Effect.provide(outbox(storage, server)))
  })

  it.effect("a long list is sent as it is where the store has no room to move it", () => {
    const [storage, server] = [memoryStorage(), makeServer()]
    const full = intercepted(storage, (run, method, name) =>
      method === "set" && name.endsWith("/1") ? Effect.fail(fault) : run
    )
    return Effect.gen(function* () {
      yield* olderRelease(storage, server).add(names(10), long)
      yield* Effect.provide(Effect.zipRight(drain, TestClock.adjust("1 second")), outbox(full, server))
      expect([server.arrived, storage.data.size]).toEqual([names(10), 0])
    })
  })
})
