import { KeyValueStore } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Random, TestServices } from "effect"
import { NodeStorage } from "effect-networking/node"
import { RedisStorage } from "effect-networking/redis"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { memoryStorage } from "../../support/memoryStorage.js"
import { startRedis } from "../../support/redis.js"
import { dyingAfter, fixture, ids, index, intercepted, origin, quiet, storedEntries } from "../cacheHarness.js"

// On the TestClock, so that a busy machine is never taken for a stalled store.
const test = (name, body) => it.scoped(name, () => quiet(Effect.gen(() => body(origin()))))
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0)

test("a call reads and writes as much with 3,000 entries as with 300, also when processes take turns", function* ({
  start
}) {
  const costs: Array<{ steps: number; bytes: number; most: number }> = []
  for (const maxEntries of [300, 3000]) {
    const cost = { steps: 0, bytes: 0, most: 0 }
    const layer = intercepted(memoryStorage().layer, (step, _, __, value) =>
      Effect.tap(step, (found: { value?: string } | undefined) => {
        cost.steps++
        cost.bytes += (value ?? found?.value ?? "").length
      })
    )
    const [one, two] = yield* Effect.replicateEffect(start(layer, { maxEntries }), 2)
    yield* Effect.all([one.getAll(ids(maxEntries)), two.get(0)])
    Object.assign(cost, { steps: 0, bytes: 0 })
    for (const id of ids(120, maxEntries)) {
      for (const call of [one.get(id), two.get(id), two.get(`other-${id}`), one.put(id)]) {
        const before = cost.bytes
        yield* call
        cost.most = Math.max(cost.most, cost.bytes - before)
      }
    }
    costs.push({ ...cost })
  }
  for (const measure of ["steps", "bytes", "most"]) expect(costs[1]![measure]).toBeLessThan(1.5 * costs[0]![measure])
})

test("concurrent callers share locks, reads and writes, and all their responses are stored", function* (server) {
  const { counts, layer } = memoryStorage()
  yield* (yield* server.start(layer)).getAll(ids(400))
  expect(sum(Object.values(counts))).toBeLessThan(200)
  expect(yield* (yield* server.start(layer)).getAll(ids(400))).toEqual(server.expected("hit", ids(400)))
  expect(sum(Object.values(counts))).toBeLessThan(300)
})

test("the index stays within its bound, and keeps the order of use for a new process", function* (server) {
  const { data, layer } = memoryStorage()
  const client = yield* server.start(layer, { maxEntries: 300 })
  const kept = ids(100)
  yield* client.getAll(kept)
  for (let from = 100; from < 2000; from += 100) {
    yield* client.getAll(ids(100, from))
    expect(yield* client.getAll(kept)).toEqual(server.expected("hit", kept))
    expect([...data.keys()].filter((key) => key.startsWith(index)).length).toBeLessThan(16)
  }
  yield* client.getAll(ids(10, 2000))
  yield* (yield* server.start(layer, { maxEntries: 300 })).getAll(ids(150, 3000))
  expect(storedEntries(data)).toHaveLength(300)
  expect(yield* client.getAll(kept)).toEqual(server.expected("hit", kept))
})

test("rows that are copied forward in the log are still the first to be evicted", function* (server) {
  const { layer } = memoryStorage()
  const client = yield* server.start(layer)
  yield* Effect.all([client.getAll(ids(100)), client.getAll(ids(100, 100))])
  for (const _ of ids(5)) {
    yield* Effect.all([client.getAll(ids(60, 200)), client.putAll(ids(60, 200))])
    yield* (yield* server.start(layer)).getAll(ids(100, 100))
  }
  const next = yield* server.start(layer, { maxEntries: 200 })
  yield* next.getAll(ids(100, 1000))
  expect(yield* next.getAll(ids(100, 100))).toEqual(server.expected("hit", ids(100, 100)))
})

test("signing out removes a user's entries and their pages, and no one else's", function* (server) {
  const { data, layer } = memoryStorage()
  const [ann, bob] = [yield* server.start(layer, { user: "ann" }), yield* server.start(layer, { user: "bob" })]
  const annElsewhere = yield* server.start(layer, { user: "ann" })
  yield* Effect.all([ann.getAll(ids(600)), bob.getAll(ids(30))], { concurrency: 2 })
  expect(yield* annElsewhere.get(1)).toBe("hit page 1")
  yield* ann.signOut
  expect(storedEntries(data)).toHaveLength(30)
  expect([...data.keys()].filter((key) => key.startsWith(index))).toEqual([index])
  expect(yield* bob.getAll(ids(30))).toEqual(server.expected("hit", ids(30)))
  expect(yield* annElsewhere.get(1)).toBe("miss page 1")
})

test("a process that dies at any step leaves nothing wrong, and nothing that cannot be removed", function* () {
  const options = { maxEntries: 90, user: "ann" }
  const before = memoryStorage()
  const filler = yield* origin().start(before.layer, options)
  for (const from of [0, 90, 180]) yield* filler.getAll(ids(90, from))
  for (let steps = 0, died = true; died; steps++) {
    const { bodyOf, start } = origin()
    const { data, layer } = memoryStorage()
    for (const [key, value] of before.data) data.set(key, value)
    const dying = dyingAfter(layer, steps)
    yield* Effect.scoped(
      Effect.flatMap(start(dying.layer, options), (first) =>
        Effect.all([first.getAll(ids(70, 270)), first.get("alone"), first.put("other"), first.signOut])
      )
    )
    died = dying.died()
    const second = yield* start(layer, options)
    const some = ids(20, 260)
    expect((yield* second.getAll(some)).map((result) => result.replace(/^\w+ /, ""))).toEqual(some.map(bodyOf))
    expect(storedEntries(data).length).toBeLessThanOrEqual(90)
    yield* second.signOut
    expect([steps, [...data.keys()]]).toEqual([steps, [index]])
  }
})

/** Three processes read and write at random, alone and in bursts. No read may be older than a write that had ended. */
function* race({ bodyOf, start }, layer, rounds, check = () => {}) {
  const bounds = { maxEntries: 150, maxBytes: 45_000 }
  const clients = yield* Effect.replicateEffect(start(layer, bounds), 3)
  const random = Random.make("cache")
  const below = (most) => random.nextIntBetween(0, most)
  const ended = new Map()
  let hits = 0
  for (const _ of ids(rounds)) {
    if ((yield* below(8)) === 0) clients[0] = yield* start(layer, bounds)
    const call = Effect.gen(function* () {
      const [client, id] = [clients[yield* below(3)], yield* below(250)]
      if ((yield* below(6)) === 0) {
        const written = `${bodyOf(id)}+`
        yield* client.put(id)
        if (written.length > (ended.get(id)?.length ?? 0)) ended.set(id, written)
        return
      }
      const least = ended.get(id) ?? `page ${id}`
      const result = yield* client.get(id)
      expect(result).toMatch(new RegExp(`^\\w+ page ${id}\\+*$`))
      expect(result).toContain(least)
      if (result.startsWith("hit")) hits++
    })
    yield* Effect.replicateEffect(call, 80, { concurrency: (yield* below(4)) === 0 ? 3 : 60 })
    check()
  }
  expect(hits).toBeGreaterThan(rounds * 5)
}

test("racing processes keep the bounds, and serve nothing from before a write", function* (server) {
  const { data, layer } = memoryStorage()
  const slow = intercepted(layer, (step) => Effect.zipRight(Effect.yieldNow(), Effect.zipLeft(step, Effect.yieldNow())))
  yield* race(server, slow, 25, () => {
    expect(storedEntries(data).length).toBeLessThanOrEqual(150)
    expect(sum(storedEntries(data))).toBeLessThanOrEqual(45_000)
  })
})

const stores = {
  "on disk": Effect.map(
    Effect.acquireRelease(
      Effect.sync(() => mkdtempSync(join(tmpdir(), "http-cache-"))),
      (directory) => Effect.sync(() => rmSync(directory, { recursive: true }))
    ),
    (directory) => NodeStorage.layer({ directory })
  ),
  "on Redis": Effect.map(TestServices.provideLive(startRedis()), ({ url }) =>
    RedisStorage.layer({ url, commandTimeout: "1 minute" })
  )
}

for (const [where, open] of Object.entries(stores)) {
  test(`racing processes serve nothing from before a write, ${where}`, function* (server) {
    yield* race(server, yield* open, 8)
  })

  test(`a migration that dies at any step keeps every entry, ${where}`, function* ({ expected, start }) {
    const layer = yield* open
    const load = Effect.flatMap(KeyValueStore.KeyValueStore, (store) =>
      Effect.zipRight(
        store.clear,
        Effect.forEach(fixture("http-cache-v1-140"), ([key, value]) => store.set(key, value), { concurrency: 32 })
      )
    )
    for (let steps = 0, died = true; died; steps++) {
      yield* Effect.provide(load, layer)
      const dying = dyingAfter(layer, steps)
      yield* (yield* start(dying.layer)).get("new")
      died = dying.died()
      yield* (yield* start(layer)).get("newer")
      expect(yield* (yield* start(layer)).getAll(ids(140))).toEqual(expected("hit", ids(140)))
    }
  })
}
