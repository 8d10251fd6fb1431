import { FetchHttpClient } from "@effect/platform"
import { afterAll, beforeAll, describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Layer, Scope } from "effect"
import { Decoder, Endpoint, HttpCache } from "effect-networking"
import { RedisStorage } from "effect-networking/redis"
import { Cluster } from "ioredis"
import { readFileSync } from "node:fs"
import { add, drain, makeServer, names, outbox } from "../calls/outboxSupport.js"
import { contract, opening } from "../storage/contract.js"
import { fleet } from "../storage/fleet.js"
import { atOnce, inProcess, range, visit } from "../support/cookieUsers.js"
import { Movies } from "../support/movies.js"
import { printedForms } from "../support/printed.js"
import { startCluster, startNode, until } from "../support/redis.js"
import { reply, serve } from "../support/server.js"
import { isLockedOut, limitedCall, openOn, patient, reasonOf, storageOn, textOf, watching } from "./support.js"

const scope = Effect.runSync(Scope.make())
let cluster
beforeAll(async () => void (cluster = await Effect.runPromise(Scope.extend(startCluster, scope))))
afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))

const client =
  (options = {}, seeds = cluster.seeds) =>
  () =>
    new Cluster(seeds, { slotsRefreshTimeout: 30_000, ...options })
const open = (prefix, options = {}) => openOn(client(options), { prefix })

/** The tests share one cluster, and each has a prefix of its own. */
let tests = 0
const test = (name, body) => it.scopedLive(name, () => Effect.gen(() => body(`test${tests++}`)))

const valuesOf = (prefix) => `${prefix}:v1:values`
const lockOf = (prefix, name) => `${prefix}:v1:lock:{${valuesOf(prefix)}}:${name}`
const keysOf = (node, prefix) => Effect.map(node.cli("keys", `${prefix}:*`), (keys) => keys.split("\n").sort())
const onEveryNode = (...command) => Effect.forEach(cluster.nodes, (node) => node.cli(...command))

describe("the contract", () => {
  for (const { name, run } of contract)
    test(name, function* (prefix) {
      yield* run(open(prefix))
    })
})

describe("the layout", () => {
  test("reads values that a single server stored, and keeps each lock in their slot", function* () {
    const [[hash, fields]] = Object.entries(
      JSON.parse(readFileSync(new URL("../fixtures/redis-v1.json", import.meta.url), "utf8"))
    )
    const owner = yield* cluster.ownerOf(hash)
    yield* owner.cli("hset", hash, ...Object.entries(fields).flat())
    const instance = yield* open(undefined)
    expect(yield* textOf(instance, "a/key")).toBe("é")
    expect(yield* instance.lock.withLock("a:b", keysOf(owner, "effect-networking"))).toEqual([
      "effect-networking:v1:lock:{effect-networking:v1:values}:a%003ab",
      hash
    ])
  })

  for (const [keyPrefix, prefix, lock] of [
    ["", "{tag}", "{tag}:v1:lock:{name}"],
    ["{app}:", "tag", "{app}:tag:v1:lock:{name}"],
    ["app:", "{tag}", "app:{tag}:v1:lock:{name}"],
    ["app:", "tag", "app:tag:v1:lock:{app:tag:v1:values}:{name}"]
  ]) {
    test(`with the keyPrefix "${keyPrefix}" and the prefix "${prefix}" has its locks beside its values`, function* () {
      const instance = yield* open(prefix, { redisOptions: { keyPrefix } })
      const notices = yield* watching(instance, "key")
      const owner = yield* cluster.ownerOf(valuesOf(keyPrefix + prefix))
      const write = Effect.zipRight(instance.store.set("key", "value"), keysOf(owner, keyPrefix + prefix))
      expect(yield* instance.lock.withLock("{name}", write)).toEqual([lock, valuesOf(keyPrefix + prefix)])
      yield* notices.take
    })
  }

  test("refuses braces that form no hash tag", function* () {
    for (const prefix of ["a{b", "a}b", "{}a", "{}{a}"]) {
      expect((yield* Effect.flip((yield* open(prefix)).store.size)).message).toContain("must form a hash tag")
    }
  })

  test("spreads stores over the nodes; size, clear and watch work from any seed", function* (prefix) {
    const prefixes = range(9).map((index) => `${prefix}-${index}`)
    const from = (seed) => (name) => openOn(client({}, [cluster.seeds[seed]]), { prefix: name })
    const [writers, readers] = [yield* Effect.forEach(prefixes, from(0)), yield* Effect.forEach(prefixes, from(1))]
    const notices = yield* Effect.forEach(readers, (reader) => watching(reader, "a"))
    for (const { store } of writers) yield* Effect.all([store.set("a", "1"), store.set("b", "2")])
    yield* Effect.forEach(notices, (queue) => queue.take)
    expect(yield* onEveryNode("keys", `${prefix}-*`)).not.toContain("")
    for (const { store } of writers.slice(0, 5)) yield* store.clear
    yield* Effect.forEach(notices.slice(0, 5), (queue) => queue.take)
    expect(yield* Effect.forEach(readers, ({ store }) => store.size)).toEqual([0, 0, 0, 0, 0, 2, 2, 2, 2])
  })
})

for (const lost of ["outer", "inner"]) {
  test(`a holder that has lost the ${lost} of two locks cannot write`, function* (prefix) {
    const { lock, store } = yield* open(prefix)
    const owner = yield* cluster.ownerOf(valuesOf(prefix))
    const write = Effect.zipRight(owner.cli("del", lockOf(prefix, lost)), Effect.flip(store.set("key", "stale")))
    expect(lock.isLost(yield* lock.withLock("outer", lock.withLock("inner", write)))).toBe(true)
    expect(yield* store.size).toBe(0)
  })
}

test("a slot that moves keeps its values, its held lock and its watchers", function* (prefix) {
  const [one, two] = [yield* open(prefix), yield* open(prefix)]
  const from = yield* cluster.ownerOf(valuesOf(prefix))
  const to = cluster.nodes.find((node) => node !== from)
  const slot = yield* from.cli("cluster", "keyslot", valuesOf(prefix))
  const migrate = (key) => from.cli("migrate", "127.0.0.1", `${to.port}`, key, "0", "30000")
  const notices = yield* watching(two, "late")
  const holder = yield* openOn(client({ maxRedirections: 1000 }), { prefix, lease: "1 minute" })
  const move = Effect.gen(function* () {
    yield* holder.store.set("key", "before")
    yield* to.cli("cluster", "setslot", slot, "importing", from.id)
    yield* from.cli("cluster", "setslot", slot, "migrating", to.id)
    expect(yield* migrate(valuesOf(prefix))).toBe("OK")
    // The values have moved and the lock has not: reads follow them, and a write under the lock waits.
    expect([yield* textOf(one, "key"), yield* isLockedOut(two, "name")]).toEqual(["before", true])
    yield* onEveryNode("config", "resetstat")
    const write = yield* Effect.fork(holder.store.set("key", "during"))
    yield* until(onEveryNode("info", "errorstats"), (stats) => stats.join().includes("TRYAGAIN"))
    expect(yield* migrate(lockOf(prefix, "name"))).toBe("OK")
    yield* Fiber.join(write)
    for (const node of [to, ...cluster.nodes]) yield* node.cli("cluster", "setslot", slot, "node", to.id)
    expect(yield* isLockedOut(two, "name")).toBe(true)
    yield* holder.store.set("late", "after")
  })
  yield* holder.lock.withLock("name", move)
  yield* notices.take
  expect(yield* two.lock.withLock("name", textOf(two, "key"))).toBe("during")
  expect(yield* to.cli("hlen", valuesOf(prefix))).toBe("2")
})

describe("on a cluster,", () => {
  test("clients share a rate limit for each key", function* (prefix) {
    for (const key of ["a", "b", "c", "{}", "{d}"]) {
      const call = limitedCall({ connect: client(), prefix, key })
      expect(yield* Effect.all([call, call, call])).toEqual(["ok", "ok", "Overloaded"])
    }
  })

  test(`processes share a session, and ${fleet[1].name}`, function* (prefix) {
    const options = { prefix, seeds: cluster.seeds }
    yield* fleet[1].run({ from: "../redis/fleetStorage.js", name: "FleetStorage", options })
  })

  test("clients share cache entries and invalidations", function* (prefix) {
    const server = yield* serve((request, response) =>
      reply(200, `answer ${request.index}`, { "cache-control": "max-age=3600" })(request, response)
    )
    const layer = Movies.layer({ baseUrl: server.url, middleware: [HttpCache.persisted()] }).pipe(
      Layer.provide([FetchHttpClient.layer, storageOn(client(), { prefix })])
    )
    const [one, two] = yield* Effect.replicateEffect(Layer.build(layer), 2)
    const read = (from) => Effect.provide(Movies.call(Endpoint.get("/page", { success: Decoder.text })), from)
    expect([yield* read(one), yield* read(two)]).toEqual(["answer 0", "answer 0"])
    yield* Effect.provide(Movies.call(Endpoint.put("/page")), two)
    expect([yield* read(one), yield* read(two)]).toEqual(["answer 2", "answer 2"])
  })

  test("cookies that two clients store at once all reach a third", function* (prefix) {
    const run = (effect) =>
      inProcess(storageOn(client(), { prefix }), function* () {
        return yield* effect
      })
    yield* atOnce(["a", "b"], (name) => run(atOnce(range(5), (user) => visit(user, `${name}=${user}`))))
    const sent = yield* run(atOnce(range(5), (user) => visit(user)))
    expect(sent.map((line) => line.split("; ").sort())).toEqual(range(5).map((user) => [`a=${user}`, `b=${user}`]))
  })

  test("two outboxes send each write once, in order", function* (prefix) {
    const server = makeServer()
    const start = () => Layer.build(outbox({ layer: storageOn(client(), { prefix }) }, server))
    const both = [yield* start(), yield* start()]
    yield* Effect.forEach(names(20), (id, index) => Effect.provide(add(id, 3_000), both[index % 2]))
    yield* atOnce(both, (each) => Effect.provide(drain, each))
    expect(server.arrived).toEqual(names(20))
  })
})

describe("a fault", () => {
  const eager = { retryDelayOnFailover: 1, clusterNodeRetryStrategy: () => 1, enableAutoPipelining: true }

  test("that cuts a write short fails it, and it is not sent again", function* (prefix) {
    const { store } = yield* open(prefix, eager)
    const owner = yield* cluster.ownerOf(valuesOf(prefix))
    yield* owner.cli("client", "pause", "100000", "write")
    yield* Effect.addFinalizer(() => owner.cli("client", "unpause"))
    const write = yield* Effect.fork(Effect.flip(store.set("key", "stale")))
    yield* until(owner.cli("info", "clients"), (info) => info.includes("blocked_clients:1"))
    yield* owner.cli("client", "kill", "type", "normal")
    expect((yield* Fiber.join(write)).message).toContain("Connection is closed")
    yield* owner.cli("client", "unpause")
    expect(yield* store.size).toBe(0)
  })

  test("of the subscriber's connection tells the watchers, who then go on", function* (prefix) {
    const instance = yield* open(prefix)
    const notices = yield* watching(instance, "key")
    yield* onEveryNode("client", "kill", "type", "pubsub")
    yield* notices.take
    yield* Effect.zipRight(instance.store.set("key", "value"), notices.take)
  })

  test("in the password is PermissionDenied, and does not print it", function* (prefix) {
    const { store } = yield* open(prefix, { redisOptions: { username: "nobody", password: "hunter2" } })
    const error = yield* Effect.flip(store.set("key", "a-token"))
    expect(error.reason).toBe("PermissionDenied")
    expect(printedForms(error)).not.toMatch(/hunter2|a-token/)
  })

  test("of a cluster that is down is Busy, and one that cannot be reached says so", function* () {
    const unassigned = yield* startNode
    yield* unassigned.cli("cluster", "addslots", "0")
    const { store } = yield* openOn(client({ maxRedirections: 2 }, [unassigned.address]))
    expect(yield* Effect.flip(store.size)).toMatchObject({
      reason: "Busy",
      message: expect.stringContaining("CLUSTERDOWN")
    })
    yield* unassigned.stop("lost")
    yield* until(Effect.flip(store.size), ({ message }) => message.includes("no seed node was usable"))
  })

  test("of giving one node's url says what to do", function* (prefix) {
    const owner = yield* cluster.ownerOf(valuesOf(prefix))
    const { url } = cluster.nodes.find((node) => node !== owner)
    const { store } = yield* opening(RedisStorage.layer({ url, prefix, ...patient }))
    expect((yield* Effect.flip(store.size)).message).toContain("a `connect` that gives a Cluster")
  })
})

for (const options of [{}, { lazyConnect: true, enableOfflineQueue: false }]) {
  test(`a client with ${JSON.stringify(options)} works at once, and leaves no connection open`, function* (prefix) {
    const use = Effect.gen(function* () {
      const instance = yield* open(prefix, { ...options, redisOptions: { connectionName: `${prefix}-client` } })
      yield* atOnce(range(10), (index) => instance.store.set(`${index}`, "value"))
      yield* watching(instance, "key")
      expect((yield* onEveryNode("client", "list")).join()).toContain(`${prefix}-client`)
    })
    yield* Effect.scoped(use)
    yield* until(onEveryNode("client", "list"), (lists) => !lists.join().includes(`${prefix}-client`))
  })
}

// This one is last, since it leaves a node dead.
test("a replica is never read, until it takes over from a dead primary", function* (prefix) {
  const primary = yield* cluster.ownerOf(valuesOf(prefix))
  const replica = yield* cluster.addReplica(primary)
  const seeds = [primary.address, replica.address]
  const instance = yield* openOn(client({ scaleReads: "slave" }, seeds), { prefix })
  const notices = yield* watching(instance, "other")
  yield* instance.store.set("key", "kept")
  expect(yield* textOf(instance, "key")).toBe("kept")
  expect(yield* replica.cli("info", "commandstats")).not.toContain("cmdstat_hget")
  yield* until(replica.cli("keys", valuesOf(prefix)), Boolean)
  yield* primary.kill
  expect(yield* reasonOf(instance.store.size)).toBe("Unknown")
  yield* replica.cli("cluster", "failover", "takeover")
  yield* notices.take
  expect(yield* Effect.eventually(Effect.delay(textOf(instance, "key"), 20))).toBe("kept")
  yield* Effect.zipRight(instance.lock.withLock("name", instance.store.set("other", "value")), notices.take)
})
