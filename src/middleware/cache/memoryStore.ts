import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { Ledger, type Row } from "./ledger.js"
import type { Bounds, Entry, Store } from "./store.js"

/** About what the objects and keys of an entry take, so that empty responses are bounded too. */
const overhead = 1024

const sizeOf = ({ body, headers }: Entry): number =>
  Object.entries(headers).reduce((size, [name, value]) => size + name.length + value.length, body.length + overhead)

export const makeMemoryStore = (bounds: Bounds): Store => {
  const ledger = new Ledger<Row & { readonly entry: Entry }>()
  return {
    find: (key, fits) =>
      Effect.sync(() => {
        const row = ledger.variants(key.id).find(({ entry }) => fits(entry))
        if (row !== undefined) ledger.touch(row)
        return row?.entry
      }),
    mark: Effect.sync(() => ledger.mark),
    apply: (key, change) =>
      Effect.map(Clock.currentTimeMillis, (now) => {
        if (ledger.isOvertaken(key, change, now)) return
        const { entry } = change
        const size = entry && sizeOf(entry) <= bounds.maxBytes ? sizeOf(entry) : undefined
        ledger.makeRoom(key, change, size, bounds)
        if (entry && size) ledger.add({ ...key, variant: entry.variant, at: entry.at, size, entry })
      }),
    invalidate: (names) => Effect.sync(() => names.forEach((name) => ledger.invalidate(name)))
  }
}
