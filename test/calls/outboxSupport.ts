/** What the tests of a large outbox share: an outbox, a server that notes what arrives, and stores that misbehave. */
import { HttpClient, HttpClientResponse, KeyValueStore } from "@effect/platform"
import { Context, Effect, Layer, Logger, LogLevel, Option, Schema, Stream } from "effect"
import { ApiClient, Connectivity, Endpoint, Lock, Outbox } from "effect-networking"

const note = Endpoint.post("/notes", { body: Schema.Struct({ text: Schema.String }) })
class Api extends ApiClient.Tag("Api")<Api>() {}
export class Edits extends Outbox.Tag("Edits", { note })<Edits>() {}

export const key = "effect-networking/outbox/Edits"
/** Three writes of this length fill a page. */
export const long = 9_000

export const names = (count, prefix = "w") => Array.from({ length: count }, (_, index) => `${prefix}${index}`)
export const textOf = (id, length = 0) => `<${id}>`.padEnd(length, ".")
export const add = (id, length = 0) =>
  Edits.enqueue("note", { body: { text: textOf(id, length) } }, { idempotencyKey: id })
export const addAll = (ids, length = 0) => Effect.forEach(ids, (id) => add(id, length))
export const state = Effect.map(Stream.runHead(Edits.state), Option.getOrThrow)
export const idsOf = (writes) => writes.map(({ id }) => id)
export const pendingIds = Effect.map(state, ({ pending }) => idsOf(pending))
export const drain = Effect.zipRight(Connectivity.set(true), Edits.drained)

/** Notes the id of each write that arrives, and answers with the status that `answer` gives for it. */
export const makeServer = (answer = (_id: string) => 204) => {
  const arrived: Array<string> = []
  const client = HttpClient.make((request) =>
    Effect.sync(() => {
      const id = request.headers["idempotency-key"]!
      arrived.push(id)
      return HttpClientResponse.fromWeb(request, new Response(null, { status: answer(id) }))
    })
  )
  return { arrived, layer: Layer.succeed(HttpClient.HttpClient, client) }
}

/** One process, which starts offline. */
export const outbox = (storage, server = makeServer(), options = {}, clientOptions = {}) =>
  Edits.layer(Api, options).pipe(
    Layer.provide(Api.layer({ baseUrl: "https://api.example.com", ...clientOptions })),
    Layer.provideMerge(Connectivity.layerManual({ online: false })),
    Layer.provide(Layer.merge(storage.layer, server.layer)),
    Layer.provide(Logger.minimumLogLevel(LogLevel.None))
  )

/** The same store, where `around` runs each `get`, `set` and `remove`. */
export const intercepted = (storage, around) => ({
  layer: Layer.map(storage.layer, (context: Context.Context<KeyValueStore.KeyValueStore>) => {
    const store = Context.get(context, KeyValueStore.KeyValueStore)
    const wrap = (method) => (name, text) => Effect.suspend(() => around(store[method](name, text), method, name, text))
    const methods = { get: wrap("get"), set: wrap("set"), remove: wrap("remove") }
    return Context.add(context, KeyValueStore.KeyValueStore, { ...store, ...methods } as never)
  })
})

/** Runs `work` in a process that dies just before its write number `step`, and says whether it got that far. */
export const crashing = (storage, server, step, work) =>
  Effect.gen(function* () {
    const crash = yield* Effect.makeLatch()
    let writes = 0
    const fragile = intercepted(storage, (run, method) =>
      (method === "get" ? writes : ++writes) <= step ? run : Effect.zipRight(crash.open, Effect.never)
    )
    const outcome = Effect.raceFirst(Effect.as(work, false), Effect.as(crash.await, true))
    return yield* Effect.provide(outcome, outbox(fragile, server))
  })

export const format1Line = (id, length = 0) => {
  const input = { body: { text: textOf(id, length) } }
  return JSON.stringify({ version: 1, id, owner: "anonymous", name: "note", input, queuedAt: 0, tries: 0 })
}

/** Does to the store what a release that knows only format 1 does, under the same locks. */
export const olderRelease = (storage, server) => {
  const lines = () => (storage.data.get(key) ?? "").split("\n").filter(Boolean)
  const locked = (name, work) =>
    Effect.flatMap(Lock.Lock, (lock) => lock.withLock(name, work)).pipe(Effect.provide(storage.layer))
  const update = (change) =>
    Effect.flatMap(KeyValueStore.KeyValueStore, (store) => {
      const text = change(lines()).join("\n")
      return text === "" ? store.remove(key) : store.set(key, text)
    }).pipe((work) => locked(key, work))
  const isKnown = (line) => JSON.parse(line).version === 1
  /** Sends its first write, runs `meanwhile`, and stores the outcome. False where it has none. */
  const sendOne = (meanwhile = Effect.void) =>
    Effect.suspend(() => {
      const line = lines().find(isKnown)
      if (line === undefined) return Effect.succeed(false)
      server.arrived.push(JSON.parse(line).id)
      const save = update((all) => all.filter((other) => other !== line))
      return Effect.as(Effect.zipRight(meanwhile, save), true)
    }).pipe((work) => locked(`${key}/sender/anonymous`, work))
  return {
    sendOne,
    drain: Effect.repeat(sendOne(), { while: Boolean }),
    add: (ids, length = 0) => update((all) => [...all, ...ids.map((id) => format1Line(id, length))]),
    discardUnreadable: update((all) => all.filter(isKnown))
  }
}
