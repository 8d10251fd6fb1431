/** What the cache needs of the place where its entries are kept, whether that is memory or a `KeyValueStore`. */
import type * as Effect from "effect/Effect"
import type { CallRedactor } from "../../core/call.js"
import type { HeaderRecord } from "../../protocol/headers.js"

/** Where a request's responses are kept. Each part is a digest. */
export interface Key {
  /** The caller, the URL and the request's own credentials. */
  readonly id: string
  /** The origin and the path, which a write invalidates. */
  readonly resource: string
  /** The identity, which a sign-out invalidates. */
  readonly owner: string
}

/** A stored response. Nobody changes one, and its bytes are never handed to a caller. */
export interface Entry {
  readonly status: number
  readonly headers: HeaderRecord
  readonly body: Uint8Array
  /** When its request left, on the Clock. */
  readonly at: number
  /** The digest of the request's values for the headers in `Vary`. */
  readonly variant: string
  /** True where it varies by a header that is added below the cache, so that only the server can tell if it fits. */
  readonly opaque: boolean
}

/** What an exchange changes in the store. */
export interface Change {
  /** What `Store.mark` gave before the request left. */
  readonly mark: number
  /** The entry that the exchange has made obsolete. */
  readonly old: Entry | undefined
  /** The new entry. After a 304, its `body` is the same array as that of `old`. */
  readonly entry: Entry | undefined
  /** Knows the secrets that must not be written to a store. */
  readonly secrets: CallRedactor
}

/** Keeps entries, and knows no HTTP. It never fails: what it cannot read is absent. */
export interface Store {
  /** The newest entry under the key that `fits`. */
  readonly find: (key: Key, fits: (entry: Omit<Entry, "body">) => boolean) => Effect.Effect<Entry | undefined>
  /** The present point in the order of invalidations, or `undefined` where the store is out of reach. */
  readonly mark: Effect.Effect<number | undefined>
  /** Does nothing where the key's resource or owner was invalidated after the mark. */
  readonly apply: (key: Key, change: Change) => Effect.Effect<void>
  /** Removes all entries of these resources or owners. */
  readonly invalidate: (names: ReadonlyArray<string>) => Effect.Effect<void>
}

/** The bounds of a store. */
export interface Bounds {
  readonly maxBytes: number
  readonly maxEntryBytes: number
  readonly maxEntries: number
}
