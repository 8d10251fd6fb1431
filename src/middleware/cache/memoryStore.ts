/** Keeps a cache's entries in memory, and evicts the least recently used. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { CacheIndex, type Row } from "./cacheIndex.js"
import { Invalidations } from "./invalidations.js"
import type { Bounds, Entry, Store } from "./store.js"

/** About what the objects and keys of an entry take, so that empty responses are bounded too. */
const overhead = 1024

const sizeOf = ({ body, headers }: Entry): number =>
  Object.entries(headers).reduce((size, [name, value]) => size + name.length + value.length, body.length + overhead)

export const makeMemoryStore = (bounds: Bounds): Store => {
  const index = new CacheIndex<Row & { readonly entry: Entry }>()
  const invalidations = new Invalidations()
  return {
    find: (key, fits) =>
      Effect.sync(() => {
        const row = index.variants(key.id).find(({ entry }) => fits(entry))
        if (row !== undefined) index.touch(row)
        return row?.entry
      }),
    mark: Effect.sync(() => invalidations.mark),
    apply: (key, change) =>
      Effect.map(Clock.currentTimeMillis, (now) => {
        if (invalidations.affect(key, change.mark) || index.hasNewer(key, change, now)) return
        const { entry } = change
        const size = entry && sizeOf(entry) <= bounds.maxBytes ? sizeOf(entry) : undefined
        for (const row of index.replacedBy(key, change, size ? 1 : 0)) index.remove(row)
        if (!entry || !size) return
        for (const row of index.evictedBy([size], new Set(), bounds)) index.remove(row)
        const { id, owner, resource } = key
        index.add({ id, resource, owner, variant: entry.variant, at: entry.at, size, entry })
      }),
    invalidate: (names) =>
      Effect.sync(() => {
        for (const name of names) {
          invalidations.add(name)
          for (const row of index.named(name)) index.remove(row)
        }
      })
  }
}
