import { expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { createHash } from "node:crypto"
import { memoryStorage } from "../../support/memoryStorage.js"
import { dyingAfter, fixture, ids, index, origin, quiet, storedEntries } from "../cacheHarness.js"

const test = (name, body) => it.scoped(name, () => quiet(Effect.gen(() => body(origin()))))

const storeWith = (name) => {
  const storage = memoryStorage()
  for (const [key, value] of fixture(name)) storage.data.set(key, value)
  return storage
}

const all = ids(140)

test("opens records of version 2, with pages and shared slots", function* ({ expected, start }) {
  const { counts, layer } = storeWith("http-cache-v2")
  expect(yield* (yield* start(layer)).getAll(all)).toEqual(expected("hit", all))
  expect(counts).toMatchObject({ set: 0, remove: 0 })
})

test("keeps every entry of version 1, wherever its migration dies", function* ({ expected, start }) {
  for (let steps = 0, died = true; died; steps++) {
    const { data, layer } = storeWith("http-cache-v1-140")
    const dying = dyingAfter(layer, steps)
    yield* (yield* start(dying.layer)).get("new")
    died = dying.died()
    const next = yield* start(layer)
    yield* next.get("newer")
    expect(data.get(index)).toMatch(/^v2 /)
    expect(yield* (yield* start(layer)).getAll(all)).toEqual(expected("hit", all))
    expect(steps).toBeLessThan(8)
  }
})

test("keeps the order of use through a migration", function* ({ start }) {
  const { layer } = storeWith("http-cache-v1-140")
  const client = yield* start(layer, { maxEntries: 140 })
  yield* Effect.all([client.get(0), client.get("new")])
  expect(yield* (yield* start(layer)).getAll([0, 1, 2])).toEqual(["hit page 0", "miss page 1", "hit page 2"])
})

test("stays in version 1 for an hour after a process of that version has emptied the cache", function* (server) {
  const now = Date.UTC(2030, 0)
  yield* TestClock.setTime(now)
  const { data, layer } = memoryStorage()
  const client = yield* server.start(layer)
  yield* Effect.all([client.getAll(all), client.getAll(all)])

  for (const key of data.keys()) if (/head$|body$/.test(key)) data.delete(key)
  const json = JSON.stringify({ mark: now, floor: now, invalidated: [], rows: [] })
  const sum = createHash("sha256")
    .update(JSON.stringify([json]))
    .digest("hex")
  data.set(index, `1 ${sum} ${json}`)

  expect(yield* client.getAll(ids(20))).toEqual(server.expected("miss", ids(20)))
  yield* client.put(0)
  const { rows } = JSON.parse(data.get(index)!.slice(67))
  expect(rows.filter(([slot]) => data.has(`http-cache/Movies/${slot}/body`))).toHaveLength(19)
  expect(yield* client.getAll([0, 1])).toEqual(["miss page 0+", "hit page 1"])

  yield* TestClock.adjust("1 hour")
  yield* client.get("new")
  expect([data.get(index)!.slice(0, 2), storedEntries(data).length]).toEqual(["v2", 21])
  expect([...data.keys()].filter((key) => key.startsWith(index))).toEqual([index])
})

test("takes a damaged page or root for an empty cache, and leaves nothing of the old one", function* ({ start }) {
  const damages: Array<(data: Map<string, string>) => unknown> = [
    (data) => data.delete(`${index}/0`),
    (data) => data.set(`${index}/0`, data.get(`${index}/0`)!.replace("[", "[ ")),
    (data) => data.set(index, data.get(index)!.replace("v2", "v3"))
  ]
  for (const damage of damages) {
    const { data, layer } = storeWith("http-cache-v2")
    damage(data)
    const client = yield* start(layer, { maxEntries: 140 })
    expect([yield* client.get(1), yield* client.get(1), data.size]).toEqual(["miss page 1", "hit page 1", 3])
  }
})

test("never gives a wrong body from a damaged slot that entries share, and still removes them", function* (server) {
  for (const damage of [(text) => text.slice(text.indexOf("\n") + 1), (text) => text.replace(/\tc/, "\td")]) {
    const { data, layer } = memoryStorage()
    yield* (yield* server.start(layer)).getAll(ids(20))
    for (const [key, text] of data) if (text.includes("\t")) data.set(key, damage(text))
    const client = yield* server.start(layer)
    const results = yield* client.getAll(ids(20))
    expect(results.map((result) => result.replace(/^\w+ /, ""))).toEqual(ids(20).map(server.bodyOf))
    expect(results.some((result) => result.startsWith("miss"))).toBe(true)
    expect(yield* client.getAll(ids(20))).toEqual(server.expected("hit", ids(20)))
    yield* Effect.forEach(ids(20), client.put)
    expect([...data.keys()]).toEqual([index])
  }
})
