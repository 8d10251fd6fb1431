/**
 * Builds an outbox from the parts in this folder. enqueue.ts turns a call into a record (records.ts, inputs.ts,
 * values.ts) for the user that users.ts names. writeStore.ts keeps the records in the store, through storeReader.ts and
 * logWriter.ts, and contents.ts is their copy in memory. sender.ts sends those that timetable.ts says are due, each try
 * by send.ts. view.ts and drained.ts report on them.
 */
import type { KeyValueStore } from "@effect/platform/KeyValueStore"
import type * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { clientOf } from "../../client/wrapped.js"
import { Spec } from "../../endpoint/codec.js"
import { checkOptions, count, demand, nonEmpty, within } from "../../internal/options.js"
import { captureServices } from "../../internal/services.js"
import { Connectivity } from "../../middleware/connectivity/service.js"
import { Invalid } from "../../protocol/invalid.js"
import type { Lock } from "../../storage/Lock.js"
import { makeStorage } from "../../storage/storage.js"
import { makeDrained } from "./drained.js"
import { makeEnqueue } from "./enqueue.js"
import { type Inputs, makeInputs } from "./inputs.js"
import { makeParse, rewritten } from "./records.js"
import { startSender } from "./sender.js"
import type { Endpoints, Options, Outbox } from "./types.js"
import { makeUsers } from "./users.js"
import { states } from "./view.js"
import { makeWriteStore } from "./writeStore.js"

const checkEndpoints = (endpoints: Endpoints, maxBytes: number): Map<string, Inputs> => {
  const checked = new Map<string, Inputs>()
  for (const [name, endpoint] of Object.entries(endpoints ?? {})) {
    demand("method" in Object(endpoint) && Spec in endpoint, name, "must be an endpoint")
    checked.set(
      name,
      within(name, () => makeInputs(endpoint, maxBytes))
    )
  }
  if (checked.size === 0) throw new Invalid("must name at least one endpoint")
  return checked
}

export const makeOutbox = (
  id: string,
  declared: Endpoints,
  given: object,
  options: Options
): Effect.Effect<Outbox<Endpoints>, ConfigError.ConfigError, KeyValueStore | Lock | Connectivity | Scope.Scope> =>
  Effect.gen(function* () {
    const { key = `effect-networking/outbox/${id}`, maxBytes = 4_194_304, maxEntries = 1_000, user } = options
    const endpoints = yield* checkOptions(() => {
      nonEmpty("key", key)
      count("maxEntries", maxEntries, 1)
      count("maxBytes", maxBytes, 1)
      demand(user === undefined || Effect.isEffect(user), "user", "must be an Effect")
      return within("endpoints", () => checkEndpoints(declared, maxBytes))
    })
    // The Layer's type asks for the services of the schemas and of `user`.
    const provide = yield* captureServices<never>()
    const [{ inner: client }, storage, connectivity] = yield* Effect.all([clientOf(given), makeStorage, Connectivity])
    yield* checkOptions(() => {
      if (user !== undefined && client.auth?.source === "pool")
        throw new Invalid("is what the SessionPool's `as` names", ["user"])
      if (user !== undefined || client.auth?.source !== "effect") return
      // Each new token would be a new user, and strand the writes of the one before.
      throw new Invalid("is needed, since a credential from an Effect may rotate and so names no user", ["user"])
    })
    const users = makeUsers(client, user && provide(user))
    const wake = Effect.unsafeMakeLatch()
    const parse = makeParse(endpoints)
    const store = yield* makeWriteStore(storage, key, (line) => provide(parse(line)), wake.open)
    yield* client.onSignOut(() => wake.open)
    yield* startSender({ client, connectivity, key, storage, store, users, wake })
    const enqueue = makeEnqueue({ endpoints, maxBytes, maxEntries, store, users })

    return {
      enqueue: (name, ...[input, enqueueOptions]) => provide(enqueue(name, input, enqueueOptions)),
      state: states(store, users),
      drained: makeDrained(store, users),
      retry: (id) =>
        store.update((contents) => {
          const record = contents.findReadable(id)
          if (record === undefined) return undefined
          const line = rewritten(record.entry, { refused: undefined, backoff: undefined })
          return record.entry.stored.refused ? { record, append: line } : { record, replacement: line }
        }),
      discard: (id) =>
        store.update((contents) => {
          const record = contents.find(id)
          return record && { record }
        }),
      adopt: (id) =>
        Effect.flatMap(users.present, ({ owner, user }) =>
          store.update((contents) => {
            const record = contents.findReadable(id)
            return record && { record, replacement: rewritten(record.entry, { owner, user, backoff: undefined }) }
          })
        )
    }
  })
