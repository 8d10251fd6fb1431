import { KeyValueStore } from "@effect/platform"
import { ApiClient, Decoder, Endpoint, HttpCache, Lock, type Middleware } from "effect-networking"
import { NodeStorage, NodeTransport } from "effect-networking/node"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { equal } from "node:assert/strict"
import { once } from "node:events"
import { mkdtempSync, rmSync } from "node:fs"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { answer } from "./answer.js"
import { liveHeap } from "./memory.js"

/** What the callers do: new URLs, stored ones, POSTs, or 60% reads of 500 pages, 30% new URLs and 10% POSTs to those. */
export type Workload = "misses" | "hits" | "posts" | "mixed"

export type Question =
  | { readonly kind: "serve"; readonly delay: number }
  | { readonly kind: "size"; readonly url: string; readonly cache: "memory" | "persisted"; readonly entries: number }
  | { readonly kind: "callers"; readonly url: string; readonly workload: Workload; readonly cached: boolean }

/** CPU times in milliseconds, of all the filling and of one call to the full cache. */
export interface Sized {
  readonly fill: number
  readonly hit: number
  readonly miss: number
  readonly post: number
  /** The first call of a new client on the same store. */
  readonly open: number
  readonly heapBytes: number
  readonly storedBytes: number
}

const callers = 200
const body = "x".repeat(1000)

class Api extends ApiClient.Tag("Api")<Api>() {}
const params = Schema.Struct({ id: Schema.String })
const page = Endpoint.get("/page/:id", { params, success: Decoder.text })
const save = Endpoint.post("/page/:id", { params })

const serve = async (delay: number): Promise<string> => {
  const server = createServer((request, response) => {
    const reply = () =>
      request.method === "POST"
        ? response.writeHead(204).end()
        : response.writeHead(200, { "cache-control": "max-age=3600", "content-length": body.length }).end(body)
    if (delay === 0) reply()
    else setTimeout(reply, delay)
  })
  server.keepAliveTimeout = 600_000
  await once(server.listen(0, "127.0.0.1"), "listening")
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`
}

type Stores = KeyValueStore.KeyValueStore | Lock.Lock

const start = (
  baseUrl: string,
  middleware: Array<Middleware.Middleware<Stores>>,
  store: Layer.Layer<Stores, unknown>
) =>
  Effect.map(
    Layer.build(Layer.provide(Api.layer({ baseUrl, middleware }), [NodeTransport.layer(), store])),
    (context) => {
      const client = Context.get(context, Api)
      return {
        get: (id: unknown, expected?: string) =>
          Effect.map(client.response(page, { params: { id: String(id) } }), ({ cache, value }) => {
            equal(value, body)
            if (expected !== undefined) equal(cache, expected)
          }),
        post: (id: unknown) => client.call(save, { params: { id: String(id) } })
      }
    }
  )

type Step = (n: number) => Effect.Effect<unknown, unknown>

const repeat = (times: number, concurrency: number, step: Step) =>
  Effect.suspend(() => {
    let next = 0
    const caller = Effect.whileLoop({ while: () => next < times, body: () => step(next++), step: () => {} })
    return Effect.replicateEffect(caller, concurrency, { concurrency, discard: true })
  })

const cpuOf = <E, R>(effect: Effect.Effect<unknown, E, R>) =>
  Effect.suspend(() => {
    const before = process.cpuUsage()
    return Effect.map(effect, () => {
      const { system, user } = process.cpuUsage(before)
      return (system + user) / 1000
    })
  })

/** The store keeps its values in Buffers, outside the heap that is measured. */
const measureSize = (url: string, kind: "memory" | "persisted", entries: number) =>
  Effect.gen(function* () {
    const data = new Map<string, Buffer>()
    const values = KeyValueStore.makeStringOnly({
      get: (key) => Effect.sync(() => Option.fromNullable(data.get(key)?.toString())),
      set: (key, value) => Effect.sync(() => void data.set(key, Buffer.from(value))),
      remove: (key) => Effect.sync(() => void data.delete(key)),
      clear: Effect.sync(() => data.clear()),
      size: Effect.sync(() => data.size)
    })
    const store = Layer.merge(Layer.succeed(KeyValueStore.KeyValueStore, values), Lock.layerMemory)
    // In memory, an entry counts as its body, its headers and 1,024 bytes.
    const cache =
      kind === "memory"
        ? HttpCache.memory({ maxBytes: entries * 2120 })
        : HttpCache.persisted({ maxEntries: entries, maxBytes: 2 ** 30 })
    const before = yield* Effect.promise(liveHeap)
    const { get, post } = yield* start(url, [cache], store)
    const fill = yield* cpuOf(repeat(entries, 50, (n) => get(n, "miss")))
    const heapBytes = (yield* Effect.promise(liveHeap)) - before
    const storedBytes = [...data.values()].reduce((sum, value) => sum + value.length, 0)
    const calls = 300
    const each = (step: Step) => Effect.map(cpuOf(repeat(calls, 1, step)), (millis) => millis / calls)
    return {
      fill,
      hit: yield* each((n) => get(entries - 1 - n, "hit")),
      miss: yield* each((n) => get(entries + n, "miss")),
      post: yield* each((n) => post(entries + n)),
      open: yield* cpuOf(Effect.flatMap(start(url, [cache], store), (other) => other.get(entries - 1))),
      heapBytes,
      storedBytes
    } satisfies Sized
  })

/** Gives the median time of a call, in milliseconds. The cache has its default bounds, so misses evict. */
const measureCallers = (url: string, workload: Workload, cached: boolean) =>
  Effect.gen(function* () {
    const directory = yield* Effect.acquireRelease(
      Effect.sync(() => mkdtempSync(join(tmpdir(), "cache-bench-"))),
      (path) => Effect.sync(() => rmSync(path, { recursive: true }))
    )
    const { get, post } = yield* start(url, cached ? [HttpCache.persisted()] : [], NodeStorage.layer({ directory }))
    const known = (n: number): number => (n * 7919) % 500
    const steps: Record<Workload, Step> = {
      misses: (n) => get(`new-${n}`),
      hits: (n) => get(known(n)),
      posts: (n) => post(`new-${n}`),
      mixed: (n) => (n % 10 < 6 ? get(known(n)) : n % 10 < 9 ? get(`new-${n}`) : post(known(Math.floor(n / 10))))
    }
    yield* repeat(500, callers, get)
    const times: Array<number> = []
    yield* repeat(8 * callers, callers, (n) => {
      const started = performance.now()
      return Effect.map(steps[workload](n), () => times.push(performance.now() - started))
    })
    return times.sort((a, b) => a - b)[times.length >> 1]!
  })

answer((question: Question): Promise<unknown> => {
  if (question.kind === "serve") return serve(question.delay)
  return question.kind === "size"
    ? Effect.runPromise(Effect.scoped(measureSize(question.url, question.cache, question.entries)))
    : Effect.runPromise(Effect.scoped(measureCallers(question.url, question.workload, question.cached)))
})
