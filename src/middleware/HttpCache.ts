/**
 * A private HTTP cache (RFC 9111), in memory or in a `KeyValueStore`.
 *
 * In cache/, handlers.ts chooses between a stored entry and the server, by the rules in policy.ts and the keys of
 * keys.ts. answer.ts turns an entry into a response, upstream.ts asks the server and stores the answer, and writes.ts
 * removes what a write makes stale. Entries are kept behind store.ts, by memoryStore.ts or by persistedStore.ts, whose
 * parts are in persisted/.
 */
import type { KeyValueStore } from "@effect/platform/KeyValueStore"
import * as Effect from "effect/Effect"
import { type Middleware, scoped } from "../core/Middleware.js"
import { checkOptions, count, demand, nonEmpty } from "../internal/options.js"
import type { Lock } from "../storage/Lock.js"
import { makeStorage } from "../storage/storage.js"
import { makeHandlers } from "./cache/handlers.js"
import { makeMemoryStore } from "./cache/memoryStore.js"
import { currentMode, type Mode } from "./cache/mode.js"
import { makePersistedStore } from "./cache/persistedStore.js"
import type { Bounds } from "./cache/store.js"

export type { Mode } from "./cache/mode.js"

/** The bounds of a cache. */
export interface Options {
  /** The most bytes of all entries. The least recently used go first. Default: 32 MiB. */
  readonly maxBytes?: number | undefined
  /** The largest body that is stored. Default: a quarter of `maxBytes`, so that no response empties the cache. */
  readonly maxEntryBytes?: number | undefined
}

/** The bounds and the place of a cache in a `KeyValueStore`. */
export interface PersistedOptions extends Options {
  /** What its keys start with. Clients with the same key share one cache. Default: `http-cache/<client's name>`. */
  readonly key?: string | undefined
  /** The most entries, up to 100,000. Default: 1,000. */
  readonly maxEntries?: number | undefined
}

const boundsOf = ({ maxBytes = 33_554_432, maxEntryBytes }: Options, maxEntries: number): Bounds => ({
  maxBytes: count("maxBytes", maxBytes, 1),
  maxEntryBytes: count("maxEntryBytes", maxEntryBytes ?? Math.ceil(maxBytes / 4), 1),
  maxEntries
})

/**
 * A private HTTP cache (RFC 9111) in the memory of one client.
 *
 * @example
 * ```ts
 * import { ApiClient, HttpCache } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * // The server's Cache-Control and ETag decide what is kept, and for how long.
 * const MoviesLive = Movies.layer({
 *   baseUrl: "https://api.example.com",
 *   middleware: [HttpCache.memory()]
 * })
 * ```
 */
export const memory = (options: Options = {}): Middleware =>
  scoped((client) =>
    Effect.flatMap(
      checkOptions(() => boundsOf(options, Infinity)),
      (bounds) => makeHandlers(client, makeMemoryStore(bounds), bounds.maxEntryBytes)
    )
  )

/**
 * A private HTTP cache (RFC 9111) in a `KeyValueStore`, which processes may share. A fault of the store is a miss.
 *
 * @example
 * ```ts
 * import { Layer } from "effect"
 * import { ApiClient, HttpCache } from "effect-networking"
 * import { NodeStorage } from "effect-networking/node"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * const MoviesLive = Movies.layer({
 *   baseUrl: "https://api.example.com",
 *   middleware: [HttpCache.persisted()]
 * }).pipe(Layer.provide(NodeStorage.layer({ directory: ".state" })))
 * ```
 */
export const persisted = (options: PersistedOptions = {}): Middleware<KeyValueStore | Lock> =>
  scoped((client) =>
    Effect.gen(function* () {
      const { key = `http-cache/${client.name}`, maxEntries = 1_000 } = options
      const bounds = yield* checkOptions(() => {
        nonEmpty("key", key)
        demand(count("maxEntries", maxEntries, 1) <= 100_000, "maxEntries", "must be at most 100000")
        return boundsOf(options, maxEntries)
      })
      const store = yield* makePersistedStore(yield* makeStorage, key, bounds)
      return yield* makeHandlers(client, store, bounds.maxEntryBytes)
    })
  )

/** Sets how the reads in an effect use their client's cache: `call.pipe(HttpCache.withMode("reload"))`. */
export const withMode =
  (mode: Mode) =>
  <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
    currentMode.within(effect, () => mode)
