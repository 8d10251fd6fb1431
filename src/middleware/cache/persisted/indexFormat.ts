/**
 * The stored text of the index, as docs/stored-formats.md describes it. The index is a log of edits. Its full pages are
 * records that never change, and the root record holds the rest, so one change writes little however many entries there
 * are.
 */
import type { Row } from "../cacheIndex.js"
import { Invalidations } from "../invalidations.js"
import { seal, unseal } from "../records.js"

/** How many edits a page holds. */
export const pageSize = 128
/** The most entries that share a slot. */
export const maxLines = 64

/** Where an entry lies. Slots are numbered from 0, so their records can be found even where the index is lost. */
export interface Place {
  readonly slot: number
  /** Its line, from 1, in a slot that entries share. It is 0 for an entry with a slot of its own. */
  readonly line: number
}

export interface StoredRow extends Row, Place {
  /** Higher for a row that was used later. */
  readonly used: number
}

type Put = readonly [
  slot: number,
  line: number,
  id: string,
  resource: string,
  owner: string,
  variant: string,
  at: number,
  size: number,
  used: number
]

/** Puts a row at a place, or empties the place. */
export type Edit = Put | readonly [slot: number, line: number]

export interface Root {
  readonly version: 1 | 2
  /** A random name, which changes whenever the log starts again from page 0. Empty where no log is stored yet. */
  readonly log: string
  /** The pages from one number up to another are no longer needed, but may still be in the store. */
  readonly dropped: readonly [from: number, to: number]
  readonly first: number
  /** The page that `tail` will become. */
  readonly next: number
  readonly tail: ReadonlyArray<Edit>
  readonly invalidations: Invalidations
}

interface StoredInvalidations {
  readonly mark: number
  readonly floor: number
  readonly invalidated: ReadonlyArray<readonly [name: string, mark: number]>
}

interface Version1 extends StoredInvalidations {
  readonly rows?: ReadonlyArray<
    readonly [slot: number, id: string, resource: string, owner: string, variant: string, at: number, size: number]
  >
}

/** Starts the records of the index. */
const label = "v2"

export const putOf = (row: StoredRow, used: number = row.used): Edit => {
  const { at, id, line, owner, resource, size, slot, variant } = row
  return [slot, line, id, resource, owner, variant, at, size, used]
}

/** A root with no pages, whose log is not stored yet. */
export const newRoot = (invalidations: Invalidations): Root => ({
  version: 2,
  log: "",
  dropped: [0, 0],
  first: 0,
  next: 0,
  tail: [],
  invalidations
})

export const encodeRoot = ({ invalidations: { floor, mark, names }, version: _, ...root }: Root): string =>
  seal(label, { ...root, mark, floor, invalidated: [...names] })

const invalidationsOf = ({ floor, invalidated, mark }: StoredInvalidations): Invalidations =>
  new Invalidations(mark, floor, new Map(invalidated))

/** Reads an index of version 1 as one long tail. Gives `undefined` for a damaged root, or one of a later version. */
export const decodeRoot = (text: string | undefined): Root | undefined => {
  if (text === undefined) return newRoot(new Invalidations())
  const root = unseal(label, text) as (Omit<Root, "invalidations"> & StoredInvalidations) | undefined
  if (root?.tail !== undefined) {
    const { dropped, first, log, next, tail } = root
    return { version: 2, log, dropped, first, next, tail, invalidations: invalidationsOf(root) }
  }
  const old = unseal("1", text) as Version1 | undefined
  const tail = old?.rows?.map(([slot, ...row], used): Edit => [slot, 0, ...row, used])
  return old && tail && { ...newRoot(invalidationsOf(old)), version: 1, tail }
}

/**
 * Whether a process that knows only version 1 has lately used the store. Such a process empties a cache of version 2,
 * slowly and under the lock, and sets `floor` to the time. Migrating again at once would have it do that over and over.
 */
export const staysVersion1 = ({ invalidations: { floor }, version }: Root, now: number): boolean =>
  version === 1 && floor > 1e12 && Math.abs(now - floor) < 3_600_000

/** `rows` are in the order of their use, and none shares a slot. */
export const encodeVersion1 = (rows: Iterable<StoredRow>, { floor, mark, names }: Invalidations): string =>
  seal("1", {
    mark,
    floor,
    invalidated: [...names],
    rows: [...rows].map((row) => [row.slot, row.id, row.resource, row.owner, row.variant, row.at, row.size])
  } satisfies Version1)

export const encodePage = (log: string, page: number, edits: ReadonlyArray<Edit>): string =>
  seal(label, { log, page, edits })

export const decodePage = (log: string, page: number, text: string | undefined): ReadonlyArray<Edit> | undefined => {
  const stored = unseal(label, text) as { log?: string; page?: number; edits?: ReadonlyArray<Edit> } | undefined
  return stored?.log === log && stored.page === page ? stored.edits : undefined
}
