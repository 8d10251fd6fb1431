import { KeyValueStore } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Option, Random } from "effect"
import { Connectivity } from "effect-networking"
import { RedisStorage } from "effect-networking/redis"
import { readFileSync } from "node:fs"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { memoryStorage } from "../../support/memoryStorage.js"
import { settle } from "../../support/movies.js"
import { startRedis } from "../../support/redis.js"
import {
  add,
  addAll,
  crashing,
  drain,
  Edits,
  format1Line,
  idsOf,
  intercepted,
  key,
  long,
  makeServer,
  names,
  olderRelease,
  outbox,
  pendingIds,
  state
} from "../outboxSupport.js"

describe("cost", () => {
  /** The characters that each step moves to and from the store, where an operation counts for 1,000 more. */
  const costs = (count) =>
    Effect.gen(function* () {
      const storage = memoryStorage()
      let cost = 0
      const counted = intercepted(storage, (run, method, name, text) => {
        cost += 1_000 + ((method === "get" ? storage.data.get(name) : text)?.length ?? 0)
        return run
      })
      const costOf = (work, server = makeServer()) =>
        Effect.suspend(() => ((cost = 0), Effect.provide(work, outbox(counted, server)))).pipe(Effect.map(() => cost))
      const ids = names(count)
      const withAnother = (work) => Effect.scoped(Effect.zipRight(Layer.build(outbox(counted)), work))
      return {
        enqueue: yield* costOf(addAll(ids, 3_500)),
        start: yield* costOf(state),
        refuse: yield* costOf(
          drain,
          makeServer(() => 422)
        ),
        retry: yield* costOf(Effect.forEach(ids, Edits.retry)),
        drain: yield* costOf(drain),
        shared: yield* costOf(withAnother(Effect.forEach(ids, (id) => Effect.zipRight(add(id, 3_500), state)))),
        discard: yield* costOf(Effect.forEach(ids.toReversed(), Edits.discard)),
        upgrade: yield* Effect.zipRight(olderRelease(storage, makeServer()).add(ids, 3_500), costOf(drain))
      }
    })

  it.live("ten times the writes cost the store at most 15 times as much", () =>
    Effect.gen(function* () {
      const [few, many] = [yield* costs(40), yield* costs(400)]
      for (const step of Object.keys(few)) expect(many[step] / few[step], step).toBeLessThan(15)
    })
  )

  it.effect("the store stays small while writes pass one that stays", () => {
    const storage = memoryStorage()
    return Effect.gen(function* () {
      yield* Effect.zipRight(addAll(["stays"], 40_000), drain)
      for (const id of names(100)) {
        yield* Effect.zipRight(add(id, 40_000), Edits.drained)
        expect(storage.data.size).toBeLessThan(20)
      }
      expect(idsOf((yield* Effect.provide(state, outbox(storage))).refused)).toEqual(["stays"])
    }).pipe(
      Effect.provide(
        outbox(
          storage,
          makeServer((id) => (id === "stays" ? 422 : 204))
        )
      )
    )
  })

  it.live("no record keeps alive the text that it was read with", () => {
    setFlagsFromString("--expose-gc")
    const heap = () => (runInNewContext("gc")(), process.memoryUsage().heapUsed)
    const storage = memoryStorage()
    // A real store gives a new string for each read.
    const copying = intercepted(storage, (run, method) =>
      method === "get" ? Effect.map(run, (found) => Option.map(found, (text) => Buffer.from(text).toString())) : run
    )
    return Effect.gen(function* () {
      yield* addAll(names(100, "warm"))
      const before = heap()
      yield* addAll(names(800), 1_000)
      // The store's own copy is in this heap too.
      expect((heap() - before) / [...storage.data.values()].join("").length).toBeLessThan(6)
    }).pipe(Effect.provide(outbox(copying)))
  })
})

describe("a crash before any write to the store", () => {
  /** Runs `check` for each step, until one ends with no crash. Gives how many crashed. */
  const atEachStep = (check) =>
    Effect.iterate(
      { step: 0, crashed: true },
      {
        while: ({ crashed }) => crashed,
        body: ({ step }) => Effect.map(check(step), (crashed) => ({ step: step + 1, crashed }))
      }
    ).pipe(Effect.map(({ step }) => step - 1))

  it.effect("of a growing and draining outbox loses nothing, and repeats only the last try", () =>
    Effect.gen(function* () {
      const ids = names(11)
      const crashes = yield* atEachStep((step) =>
        Effect.gen(function* () {
          const [storage, server] = [memoryStorage(), makeServer()]
          let queued = 0
          const fill = Effect.forEach(ids, (id) => Effect.tap(add(id, id === "w7" ? 40_000 : long), () => queued++))
          const crashed = yield* crashing(storage, server, step, Effect.zipRight(fill, drain))
          yield* Effect.provide(drain, outbox(storage, server))
          const applied = server.arrived.filter((id, index) => id !== server.arrived[index - 1])
          expect(applied).toEqual(ids.slice(0, Math.max(queued, applied.length)))
          expect([server.arrived.length - applied.length <= 1, storage.data.size]).toEqual([true, 0])
          return crashed
        })
      )
      expect(crashes).toBeGreaterThan(30)
    })
  )

  it.effect("of retries that compact the log keeps each write once", () =>
    Effect.gen(function* () {
      const start = memoryStorage()
      const refusing = () => makeServer(() => 422)
      const again = (times) => Effect.repeatN(Effect.zipRight(Edits.retry("w1"), drain), times - 1)
      yield* Effect.provide(Effect.all([addAll(names(2), 40_000), drain, again(4)]), outbox(start, refusing()))
      const crashes = yield* atEachStep((step) =>
        Effect.gen(function* () {
          const storage = memoryStorage()
          start.data.forEach((text, name) => storage.data.set(name, text))
          const crashed = yield* crashing(storage, refusing(), step, again(4))
          if (!crashed) expect(storage.data.has(`${key}#log/0`)).toBe(false)
          yield* Effect.gen(function* () {
            const { pending, refused } = yield* state
            expect(idsOf([...refused, ...pending])).toEqual(names(2))
            yield* Effect.forEach(names(2), Edits.discard)
          }).pipe(Effect.provide(outbox(storage)))
          expect(storage.data.size).toBe(0)
          return crashed
        })
      )
      expect(crashes).toBeGreaterThan(20)
    })
  )

  for (const next of ["this release", "the older release"]) {
    for (const inLog of [0, 7]) {
      it.effect(`of an upgrade, with ${inLog} earlier writes, sends each once when ${next} goes on`, () =>
        Effect.gen(function* () {
          const [earlier, old] = [names(inLog, "earlier"), names(8)]
          const crashes = yield* atEachStep((step) =>
            Effect.gen(function* () {
              const [storage, server] = [memoryStorage(), makeServer()]
              const older = olderRelease(storage, server)
              yield* Effect.provide(addAll(earlier, long), outbox(storage))
              yield* older.add(old, long)
              const crashed = yield* crashing(storage, server, step, Effect.repeatN(settle, 5))
              if (!crashed) expect(storage.data.get(key)).not.toContain("<w")
              yield* older.add(["late"])
              if (next === "the older release") yield* older.drain
              yield* Effect.provide(drain, outbox(storage, server))
              const all = [...earlier, ...old, "late"]
              if (next === "this release") expect(server.arrived).toEqual(all)
              expect([server.arrived.toSorted(), storage.data.size]).toEqual([all.toSorted(), 0])
              return crashed
            })
          )
          expect(crashes).toBeGreaterThanOrEqual(8)
        })
      )
    }
  }

  it.effect("of an upgrade keeps every record of format 1 as it was, readable or not", () =>
    Effect.gen(function* () {
      const fixture = readFileSync(new URL("../../fixtures/outbox-v1.jsonl", import.meta.url), "utf8").trim()
      const text = [fixture, "del 1;", '{"version":9}', ...names(8, "x").map((id) => format1Line(id, long))].join("\n")
      yield* atEachStep((step) =>
        Effect.gen(function* () {
          const storage = memoryStorage()
          storage.data.set(key, text)
          const crashed = yield* crashing(storage, makeServer(), step, Effect.repeatN(settle, 5))
          const { pending, unreadable } = yield* Effect.provide(Effect.zipRight(settle, state), outbox(storage))
          expect(unreadable.map((record) => record.text)).toEqual(text.split("\n").slice(0, 6))
          expect(idsOf(pending)).toEqual(names(8, "x"))
          return crashed
        })
      )
    })
  )
})

it.scoped.each([1, 2, 3, 4])("three processes agree with a plain list through random changes, seed %i", (seed) =>
  Effect.gen(function* () {
    const [storage, server] = [
      memoryStorage({ watch: seed % 2 === 0 }),
      makeServer((id) => (refuses.has(id) ? 422 : 204))
    ]
    const tabs = yield* Effect.forEach([0, 1, 2], () => Layer.build(outbox(storage, server)))
    const pick = <A>(items: ReadonlyArray<A>) => Effect.map(Random.nextIntBetween(0, items.length), (at) => items[at]!)
    const refuses = new Set<string>()
    let model: Array<{ id: string; refused: boolean }> = []
    const having = (refused) => idsOf(model.filter((write) => write.refused === refused))

    for (const id of names(300)) {
      const action = yield* Random.nextIntBetween(0, 100)
      const [length, target] = [yield* pick([0, 0, 3_000, long, 40_000]), yield* pick([...model, undefined])]
      // The third process seldom acts, so on a store that tells of no change it falls far behind.
      const tab = yield* pick([...Array(10).fill(tabs[0]), ...Array(10).fill(tabs[1]), tabs[2]])
      yield* Effect.gen(function* () {
        if (action < 50 || target === undefined) {
          if (action < 5) yield* olderRelease(storage, server).add([id], length)
          else yield* add(id, length)
          if (action % 4 === 0) refuses.add(id)
          model.push({ id, refused: false })
        } else if (action < 75) {
          yield* Edits.discard(target.id)
          model = model.filter((write) => write !== target)
        } else if (action < 96) {
          yield* Edits.retry(target.id)
          if (target.refused) model = [...model.filter((write) => write !== target), { id: target.id, refused: false }]
        } else {
          yield* Effect.all([drain, Connectivity.set(false), settle])
          expect(server.arrived.splice(0)).toEqual(having(false))
          model = model.filter((write) => refuses.has(write.id)).map((write) => ({ ...write, refused: true }))
        }
        const { pending, refused, unreadable } = yield* state
        expect([idsOf(pending), idsOf(refused), unreadable]).toEqual([having(false), having(true), []])
      }).pipe(Effect.provide(tab))
    }
    yield* Effect.provide(Effect.forEach(idsOf(model), Edits.discard), outbox(storage))
    yield* settle
    expect(storage.data.size).toBe(0)
  }).pipe(Effect.withRandom(Random.make(seed)))
)

it.scopedLive(
  "on Redis, format 1 is upgraded, outlasts a restart of Redis, and two processes send each write once",
  () =>
    Effect.gen(function* () {
      const [redis, server] = [yield* startRedis(), makeServer()]
      const storage = () => ({ layer: RedisStorage.layer({ url: redis.url, commandTimeout: "20 seconds" }) })
      const lines = names(30).map((id) => format1Line(id, 3_000))
      yield* Effect.flatMap(KeyValueStore.KeyValueStore, (store) => store.set(key, lines.join("\n"))).pipe(
        Effect.provide(storage().layer)
      )
      const tabs = yield* Effect.forEach([0, 1], () => Layer.build(outbox(storage(), server)))
      yield* Effect.forEach(names(20, "x"), (id, index) => Effect.provide(add(id, 3_000), tabs[index % 2]!))
      yield* redis.stop("kept")
      expect(yield* Effect.provide(Effect.flip(add("lost")), tabs[0]!)).toMatchObject({ reason: "Storage" })
      yield* redis.start
      const all = [...names(30), ...names(20, "x")]
      expect(yield* Effect.provide(pendingIds, outbox(storage()))).toEqual(all)
      yield* Effect.forEach(tabs, (tab) => Effect.provide(drain, tab), { concurrency: "unbounded" })
      expect([server.arrived, yield* redis.cli("hlen", "effect-networking:v1:values")]).toEqual([all, "0"])
    })
)
