import { KeyValueStore } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Context, Effect, Fiber, Layer, Logger, Redacted, Schema, TestClock } from "effect"
import { Auth, Decoder, Endpoint, HttpCache, Lock } from "effect-networking"
import { NodeStorage } from "effect-networking/node"
import { Stub } from "effect-networking/testing"
import { mkdtempSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { memoryStorage } from "../../support/memoryStorage.js"
import { baseUrl, elapsing, Movies } from "../../support/movies.js"

const params = Schema.Struct({ id: Schema.String })
const page = Endpoint.get("/page/:id", { params, success: Decoder.text })
const save = Endpoint.put("/page/:id", { params })
const fresh = (body, headers = {}) => Stub.raw(body, { headers: { "cache-control": "max-age=60", ...headers } })
const byId = ({ params }) => fresh(`page ${params.id}`)
const index = "http-cache/Movies/index"

/** A client with nothing in common with another but the store, as in a process of its own. */
const start = (storage, answer = byId, { cache = {}, ...options } = {}) =>
  Movies.layer({ baseUrl, retry: false, middleware: [HttpCache.persisted(cache)], ...options }).pipe(
    Layer.provide([storage, Stub.layer([Stub.on(page, answer), Stub.on(save, Stub.status(204))])]),
    Layer.build,
    Effect.map((context) => Context.get(context, Movies)),
    Effect.map((client) => ({
      get: (id = "a", given = {}) =>
        Effect.map(client.response(page, { params: { id } }, given), ({ cache, value }) => `${cache} ${value}`),
      put: (id = "a") => client.call(save, { params: { id } })
    }))
  )

/** The store, with each change passed through `around`. */
const intercepted = (storage, around) =>
  Layer.map(storage.layer, (context) => {
    const store = Context.get(context, KeyValueStore.KeyValueStore)
    const set = (key, value) => Effect.suspend(() => around(store.set(key, value), key))
    const remove = (key) => Effect.suspend(() => around(store.remove(key), key))
    return Context.add(context, KeyValueStore.KeyValueStore, { ...store, set, remove })
  })

const test = (name, body) =>
  it.scoped(name, () =>
    Effect.gen(() => body(memoryStorage())).pipe(Effect.provide(Logger.remove(Logger.defaultLogger)))
  )

test("opens records of version 1", function* ({ data, layer }) {
  const fixture = JSON.parse(readFileSync(new URL("../../fixtures/http-cache-v1.json", import.meta.url), "utf8"))
  for (const [key, value] of Object.entries(fixture)) data.set(key, value)
  expect(yield* (yield* start(layer, [])).get()).toBe("hit page a")
})

test("outlives its process on disk", function* () {
  const directory = mkdtempSync(join(tmpdir(), "http-cache-"))
  yield* Effect.addFinalizer(() => Effect.sync(() => rmSync(directory, { recursive: true })))
  const run = Effect.scoped(Effect.flatMap(start(NodeStorage.layer({ directory })), (client) => client.get()))
  expect([yield* run, yield* run]).toEqual(["miss page a", "hit page a"])
})

test("shares entries and invalidations among processes, also with a read in flight", function* ({ layer }) {
  const late = Stub.hold(fresh("old"))
  const [one, two] = [yield* start(layer, [fresh("1"), late, fresh("new")]), yield* start(layer)]
  expect([yield* one.get(), yield* two.get()]).toEqual(["miss 1", "hit 1"])
  yield* two.put()
  const read = yield* Effect.fork(one.get())
  yield* Effect.all([late.arrived, two.put(), late.release, Fiber.join(read)])
  expect([yield* one.get(), yield* two.get()]).toEqual(["miss new", "hit new"])
})

test("stays within its bound, and gives each URL its own body, while processes race", function* ({ data, layer }) {
  const clients = yield* Effect.replicateEffect(start(layer, byId, { cache: { maxEntries: 5 } }), 3)
  const read = (n) =>
    Effect.tap(clients[n % 3].get(`${(n * 7) % 11}`), (result) =>
      expect(result).toMatch(new RegExp(` page ${(n * 7) % 11}$`))
    )
  yield* Effect.forEach([...Array(90).keys()], read, { concurrency: 6 })
  expect(data.size).toBe(11)
})

test("leaves no record that a write cannot remove, wherever a process dies", function* () {
  for (let steps = 0; steps < 16; steps++) {
    const storage = memoryStorage()
    let left = steps
    const dying = intercepted(storage, (change) => (left-- > 0 ? change : Effect.fail({ _tag: "Dead" })))
    const first = yield* start(dying, byId, { cache: { maxEntries: 2 } })
    yield* Effect.all([first.get("a"), first.get("b"), first.get("c"), first.put("b")])
    const second = yield* start(storage.layer)
    for (const id of ["a", "b", "c"]) expect(yield* second.get(id)).toMatch(`page ${id}`)
    yield* Effect.forEach(["a", "b", "c"], (id) => second.put(id))
    expect([...storage.data.keys()]).toEqual([index])
  }
})

test("takes a damaged or newer record for a miss, and repairs it", function* () {
  for (const key of ["index", "0/head", "0/body"].map((name) => `http-cache/Movies/${name}`)) {
    for (const damage of [() => "", () => "null", (text) => text.slice(0, -4), (text) => `2${text.slice(1)}`]) {
      const { data, layer } = memoryStorage()
      yield* (yield* start(layer)).get()
      data.set(key, damage(data.get(key)))
      const client = yield* start(layer, byId, { cache: { maxEntries: 4 } })
      expect([yield* client.get(), yield* client.get(), data.size]).toEqual(["miss page a", "hit page a", 3])
    }
  }
})

test("goes on while the store is down, and makes up for an invalidation", function* ({ data, faults, layer }) {
  const client = yield* start(layer)
  yield* client.get()
  for (const method of ["set", "remove", "lock"]) faults.add(method)
  yield* client.put()
  expect(yield* client.get()).toBe("miss page a")
  faults.add("get")
  expect(yield* client.get("b")).toBe("miss page b")
  faults.clear()
  yield* TestClock.adjust("5 seconds")
  expect([...data.keys()]).toEqual([index])
})

test("waits 2 seconds for a store that stalls, and then not at all", function* () {
  const stalled = Layer.succeed(KeyValueStore.KeyValueStore, { get: () => Effect.never })
  const client = yield* start(Layer.merge(stalled, Lock.layerMemory))
  expect(yield* elapsing(client.get(), "2 seconds")).toBe("miss page a")
  expect(yield* client.get()).toBe("miss page a")
})

test("waits only once for a store that stalls after it has worked", function* (storage) {
  let stalls = false
  const layer = Layer.map(storage.layer, (context) => {
    const store = Context.get(context, KeyValueStore.KeyValueStore)
    const get = (key) => Effect.suspend(() => (stalls ? Effect.never : store.get(key)))
    return Context.add(context, KeyValueStore.KeyValueStore, { ...store, get })
  })
  const client = yield* start(layer)
  yield* client.get()
  stalls = true
  const both = Effect.all([client.get("b"), client.get("c")], { concurrency: 2 })
  expect(yield* elapsing(both, "2 seconds")).toEqual(["miss page b", "miss page c"])
  expect(yield* client.get()).toBe("miss page a")
  stalls = false
  yield* TestClock.adjust("20 seconds")
  expect(yield* client.get()).toBe("hit page a")
})

test("writes nothing for a hit, and no body for a 304", function* (storage) {
  const written = []
  const layer = intercepted(storage, (change, key) => (written.push(key), change))
  const client = yield* start(layer, [fresh("1", { etag: '"1"' }), Stub.status(304)])
  yield* client.get()
  written.length = 0
  expect([yield* client.get(), written.length]).toEqual(["hit 1", 0])
  yield* TestClock.adjust("1 minute")
  expect([yield* client.get(), yield* client.get()]).toEqual(["revalidated 1", "hit 1"])
  expect(written).toEqual([index, "http-cache/Movies/0/head"])
})

test("stores no secret", function* ({ data, layer }) {
  const headers = { vary: "x-own", "set-cookie": "id=SECRET1", "x-auth-token": "SECRET2", "x-next-page-token": "p2" }
  const answers = [fresh("1", headers), fresh("2", { link: "</page/c?api_key=SECRET3>" }), fresh("you are SECRET4")]
  const client = yield* start(layer, answers, { auth: Auth.bearer("SECRET4"), query: { api_key: "SECRET3" } })
  const own = { headers: { "x-own": Redacted.make("SECRET5") } }
  yield* Effect.forEach(["a", "b", "c"], (id) => client.get(id, own))
  expect([yield* client.get("a", own), data.size]).toEqual(["hit 1", 3])
  expect(JSON.stringify([...data])).not.toContain("SECRET")
  expect(JSON.stringify([...data])).toContain("x-next-page-token")
})

test("refuses a bad key or number of entries", function* ({ layer }) {
  for (const cache of [{ key: "" }, { maxEntries: 0 }, { maxEntries: Infinity }]) {
    expect(yield* Effect.flip(start(layer, byId, { cache }))).toMatchObject({ path: Object.keys(cache) })
  }
})
