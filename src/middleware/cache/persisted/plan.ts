/**
 * Decides what a batch of responses and invalidations does to a persisted cache: which rows go, and where the new
 * entries lie. It reads the index and changes nothing.
 */
import { maxVariants } from "../cacheIndex.js"
import type { Invalidations } from "../invalidations.js"
import type { Encoded } from "../records.js"
import type { Bounds, Change, Key } from "../store.js"
import { type Edit, maxLines, putOf } from "./indexFormat.js"
import type { Replica, ReplicaRow } from "./replica.js"
import type { Filling, Removal } from "./slots.js"

/** Small entries share slots when at least this many arrive together, which saves a write or two for each. */
const minShared = 8
const maxSharedEntry = 32_768
/** A hit reads all of a slot, and a removal writes the rest of it again. */
const maxSharedSlot = 131_072

/** A change that waits for the lock. */
export interface Queued {
  readonly key: Key
  readonly change: Change
  /** Absent where the change only removes an entry. */
  readonly encoded: Encoded | undefined
}

export interface Batch {
  /** The resources and owners to invalidate. */
  readonly names: ReadonlyArray<string>
  readonly changes: ReadonlyArray<Queued>
  /** Rows that were hit, in order. */
  readonly hits: ReadonlyArray<ReplicaRow>
  /** Whether entries may share a slot. */
  readonly shares: boolean
}

/** To be carried out in this order. */
export interface Plan {
  readonly removals: ReadonlyArray<Removal>
  readonly edits: ReadonlyArray<Edit>
  readonly invalidations: Invalidations
  readonly fillings: ReadonlyArray<Filling>
}

interface Addition {
  readonly key: Key
  readonly variant: string
  readonly at: number
  readonly size: number
  readonly encoded: Encoded
  /** The row that it replaces, if that has a slot of its own. */
  readonly heirTo: ReplicaRow | undefined
  /** Whether that slot has its body already. */
  readonly keepsBody: boolean
}

/** Gives the newest response for each key and variant, and adds the rows that they replace to `leaving`. */
const additionsOf = ({ index }: Replica, changes: ReadonlyArray<Queued>, leaving: Set<ReplicaRow>): Array<Addition> => {
  const byId = new Map<string, Map<string, Addition>>()
  for (const { change, encoded, key } of changes) {
    const { entry, old } = change
    const variants = byId.get(key.id) ?? new Map<string, Addition>()
    byId.set(key.id, variants)
    const rival = entry && variants.get(entry.variant)
    if (entry && encoded && (rival ? rival.at <= entry.at : variants.size < maxVariants)) {
      const { at, variant } = entry
      const heirTo = index.variants(key.id).find((row) => row.variant === variant && row.line === 0)
      const keepsBody = heirTo !== undefined && entry.body === old?.body && heirTo.at === old.at
      const size = encoded.head.length + encoded.body.length
      variants.set(variant, { key, variant, at, size, encoded, heirTo, keepsBody })
    }
    for (const row of index.replacedBy(key, change, variants.size)) leaving.add(row)
  }
  return [...byId.values()].flatMap((variants) => [...variants.values()])
}

/** The last additions that fit in the cache together. */
const fitting = (additions: ReadonlyArray<Addition>, bounds: Bounds): Array<Addition> => {
  let bytes = 0
  const lastFirst = additions.slice(-bounds.maxEntries).reverse()
  return lastFirst.filter(({ size }) => (bytes += size) <= bounds.maxBytes).reverse()
}

/** Divides the additions into those for each slot. */
const intoSlots = (additions: ReadonlyArray<Addition>): Array<Array<Addition>> => {
  const isSmall = ({ size }: Addition): boolean => size <= maxSharedEntry
  const shares = additions.filter(isSmall).length >= minShared
  const slots: Array<Array<Addition>> = []
  let open: Array<Addition> = []
  let bytes = Infinity
  for (const addition of additions) {
    if (!shares || !isSmall(addition)) {
      slots.push([addition])
      continue
    }
    if (open.length === maxLines || bytes + addition.size > maxSharedSlot) {
      slots.push((open = []))
      bytes = 0
    }
    open.push(addition)
    bytes += addition.size
  }
  return slots
}

/** Empty slots are used before new ones, so a slot's number stays below `maxEntries`. */
function* emptySlots(replica: Replica, emptied: ReadonlyArray<number>): Generator<number, never> {
  yield* emptied
  yield* replica.freeSlots
  for (let slot = replica.slotCount; ; slot++) yield slot
}

export const planOf = (
  replica: Replica,
  { changes, hits, names, shares }: Batch,
  bounds: Bounds,
  now: number
): Plan => {
  const { bySlot, index, root } = replica
  const invalidations = names.length === 0 ? root.invalidations : root.invalidations.copy()
  for (const name of names) invalidations.add(name)
  const leaving = new Set(names.flatMap((name) => index.named(name)))
  const current = changes.filter(
    ({ change, key }) => !invalidations.affect(key, change.mark) && !index.hasNewer(key, change, now)
  )
  const additions = fitting(additionsOf(replica, current, leaving), bounds)
  const sizes = additions.map(({ size }) => size)
  for (const row of index.evictedBy(sizes, leaving, bounds)) leaving.add(row)

  const groups = shares ? intoSlots(additions) : additions.map((addition) => [addition])
  const inherited = groups.map((group) => (group.length === 1 ? group[0]!.heirTo?.slot : undefined))
  const losing = new Set([...leaving].map((row) => row.slot))
  for (const slot of inherited) if (slot !== undefined) losing.delete(slot)
  const removals = [...losing].map((slot): Removal => {
    const rows = bySlot.get(slot)
    return { slot, shared: rows[0]!.line > 0, kept: rows.filter((row) => !leaving.has(row)).map((row) => row.line) }
  })

  let used = replica.lastUsed
  const edits = [...leaving].map(({ line, slot }): Edit => [slot, line])
  for (const row of hits) if (!leaving.has(row)) edits.push(putOf(row, ++used))
  const emptied = removals.filter(({ kept }) => kept.length === 0).map(({ slot }) => slot)
  const empty = emptySlots(replica, emptied)
  const fillings = groups.map((group, n): Filling => {
    const slot = inherited[n] ?? empty.next().value
    group.forEach(({ at, key, size, variant }, position) => {
      edits.push(putOf({ ...key, slot, line: group.length === 1 ? 0 : position + 1, variant, at, size, used: ++used }))
    })
    return { slot, entries: group.map(({ encoded }) => encoded), keepsBody: group.length === 1 && group[0]!.keepsBody }
  })
  return { removals, edits, invalidations, fillings }
}
