/** Fills and empties an outbox in several ways, and answers with the CPU time of each step, or with its heap. */
import { HttpClient, HttpClientResponse, KeyValueStore } from "@effect/platform"
import { Context, Effect, Layer, Option, Schema, Stream } from "effect"
import { ApiClient, Connectivity, Endpoint, Lock, Outbox, SessionPool } from "effect-networking"
import { NodeStorage } from "effect-networking/node"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { answer } from "./answer.js"
import { liveHeap } from "./memory.js"

export interface Question {
  readonly scenario: keyof typeof scenarios
  readonly count: number
}

/** Milliseconds of CPU by the name of the step, or bytes for the scenario `heap`. */
export type Answer = Record<string, number>

const note = Endpoint.post("/notes", { body: Schema.Struct({ text: Schema.String }) })
class Api extends ApiClient.Tag("Api")<Api>() {}
class Users extends SessionPool.Tag("Users")<Users>() {}
class Edits extends Outbox.Tag("Edits", { note })<Edits>() {}

const key = "outbox"
const numbers = (count: number): Array<number> => Array.from({ length: count }, (_, number) => number)
const add = (number: number, length: number = 200) =>
  Edits.enqueue("note", { body: { text: String(number).padEnd(length, ".") } })
const state = Effect.map(Stream.runHead(Edits.state), Option.getOrThrow)
const drain = Effect.zipRight(Connectivity.set(true), Edits.drained)

/** A store that copies what it is given and what it gives, as one outside the process does. */
const inMemory = (data: Map<string, Buffer> = new Map()) =>
  Layer.merge(
    Layer.succeed(
      KeyValueStore.KeyValueStore,
      KeyValueStore.makeStringOnly({
        get: (name) => Effect.sync(() => Option.fromNullable(data.get(name)?.toString())),
        set: (name, text) => Effect.sync(() => void data.set(name, Buffer.from(text))),
        remove: (name) => Effect.sync(() => void data.delete(name)),
        clear: Effect.sync(() => data.clear()),
        size: Effect.sync(() => data.size)
      })
    ),
    Layer.succeed(Lock.Lock, Effect.runSync(Effect.provide(Lock.Lock, Lock.layerMemory)))
  )

type Store = Layer.Layer<KeyValueStore.KeyValueStore | Lock.Lock, unknown>

/** An outbox that starts offline, before a server in this process that answers with `status`. */
const open = (store: Store, { pooled = false, status = 204 } = {}) => {
  const server = HttpClient.make((request) =>
    Effect.sync(() => HttpClientResponse.fromWeb(request, new Response(null, { status })))
  )
  return Edits.layer(Api, { key, maxEntries: 1e6, maxBytes: 1e9 }).pipe(
    Layer.provide(Api.layer({ baseUrl: "http://127.0.0.1", ...(pooled && { auth: Users.auth }) })),
    Layer.provideMerge(Users.layer({ refresh: () => Effect.succeed({ accessToken: "fresh" }) })),
    Layer.provideMerge(Connectivity.layerManual({ online: false })),
    Layer.provide(Layer.merge(store, Layer.succeed(HttpClient.HttpClient, server)))
  )
}

let result: Answer = {}

const timed = <A, E, R>(step: string, work: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.suspend(() => {
    const start = process.cpuUsage()
    return Effect.tap(work, () => {
      const { system, user } = process.cpuUsage(start)
      result[step] = (system + user) / 1_000
    })
  })

const fill = (count: number) => Effect.forEach(numbers(count), (number) => add(number))

const scenarios = {
  plain: (count: number) =>
    Effect.gen(function* () {
      const store = inMemory()
      yield* Effect.provide(timed("Enqueue", fill(count)), open(store))
      yield* timed("Start, and read the state", Effect.provide(state, open(store)))
      yield* Effect.provide(timed("Drain", drain), open(store))
    }),
  burst: (count: number) => {
    const all = Effect.forEach(numbers(count), (number) => add(number), { concurrency: "unbounded" })
    return Effect.provide(timed("Enqueue all at once", all), open(inMemory()))
  },
  refused: (count: number) =>
    Effect.gen(function* () {
      const ids = yield* fill(count)
      yield* timed("Drain, all refused", drain)
      yield* Connectivity.set(false)
      yield* timed("Retry each", Effect.forEach(ids, Edits.retry))
      yield* timed("Discard each, newest first", Effect.forEach(ids.reverse(), Edits.discard))
    }).pipe(Effect.provide(open(inMemory(), { status: 422 }))),
  watched: (count: number) =>
    Effect.gen(function* () {
      yield* Effect.fork(Stream.runDrain(Edits.state))
      const work = Effect.forEach(numbers(count), (number) => Effect.zipRight(add(number), state), { discard: true })
      yield* timed("Enqueue and read the state, with a listener", work)
      yield* timed("Drain, with a listener", drain)
    }).pipe(Effect.provide(open(inMemory()))),
  users: (count: number) =>
    Effect.gen(function* () {
      const names = numbers(count).map(String)
      for (const name of names) yield* Users.signIn(name, { accessToken: `token-of-${name}` })
      const work = Effect.forEach(names, (name) =>
        Effect.zipRight(add(0), Edits.drained).pipe(Users.as(name), Effect.fork)
      )
      yield* timed(
        "A user for each write, who waits for it",
        Effect.all([work, Connectivity.set(true)]).pipe(Effect.flatMap(([fibers]) => Effect.all(fibers)))
      )
    }).pipe(Effect.provide(open(inMemory(), { pooled: true }))),
  shared: (count: number) =>
    Effect.gen(function* () {
      const store = inMemory()
      const tabs = yield* Effect.forEach(numbers(3), () => Layer.build(open(store)))
      const inTab = (number: number): Context.Context<Edits> => tabs[number % tabs.length]!
      const fillInTurn = Effect.forEach(numbers(count), (number) => Effect.provide(add(number), inTab(number)))
      const drainAll = Effect.forEach(tabs, (tab) => Effect.provide(drain, tab), { concurrency: "unbounded" })
      yield* timed("Three outboxes on one store: enqueue and drain", Effect.zipRight(fillInTurn, drainAll))
    }).pipe(Effect.scoped),
  upgrade: (count: number) => {
    const input = { body: { text: ".".repeat(200) } }
    const record = { owner: "anonymous", name: "note", input, queuedAt: 0, tries: 0 }
    const lines = numbers(count).map((number) => JSON.stringify({ version: 1, id: `w${number}`, ...record }))
    const store = inMemory(new Map([[key, Buffer.from(lines.join("\n"))]]))
    return timed("Start on format 1, and drain", Effect.provide(drain, open(store)))
  },
  disk: (count: number) =>
    Effect.acquireUseRelease(
      Effect.sync(() => mkdtempSync(join(tmpdir(), "outbox-"))),
      (directory) =>
        Effect.zipRight(timed("On disk: enqueue", fill(count)), timed("On disk: drain", drain)).pipe(
          Effect.provide(open(NodeStorage.layer({ directory })))
        ),
      (directory) => Effect.sync(() => rmSync(directory, { recursive: true, force: true }))
    ),
  heap: (count: number) => {
    const data = new Map<string, Buffer>()
    return Effect.gen(function* () {
      const before = yield* Effect.promise(liveHeap)
      yield* Effect.forEach(numbers(count), (number) => add(number, 3_500), { discard: true })
      yield* state
      const heap = (yield* Effect.promise(liveHeap)) - before
      result = { heap, stored: [...data.values()].reduce((sum, { length }) => sum + length, 0) }
    }).pipe(Effect.provide(open(inMemory(data))))
  }
}

answer<Question, Answer>(async ({ count, scenario }) => {
  result = {}
  gc!()
  const work: Effect.Effect<unknown, unknown> = scenarios[scenario](count)
  await Effect.runPromise(work)
  return result
})
