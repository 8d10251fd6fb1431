/**
 * Which entries a cache holds, in the order of their use. Both stores keep one in memory, and ask it what a change
 * replaces or evicts. Each operation costs the same however many rows there are, apart from the rows that it returns.
 */
import type { Bounds, Change, Key } from "./store.js"

/** What is known of an entry without reading it. */
export interface Row extends Key {
  readonly variant: string
  readonly at: number
  readonly size: number
}

/** A lookup reads each variant of a key, so there are few. */
export const maxVariants = 8

/** Rows by a name that they share. Most names have one row, which is kept without a Set to save memory. */
export class Groups<Name, R extends Row> {
  private readonly groups = new Map<Name, R | Set<R>>()

  get(name: Name): Array<R> {
    const group = this.groups.get(name)
    return group === undefined ? [] : group instanceof Set ? [...group] : [group]
  }

  add(name: Name, row: R): void {
    const group = this.groups.get(name)
    if (group instanceof Set) group.add(row)
    else this.groups.set(name, group === undefined ? row : new Set([group, row]))
  }

  /** Gives true if the name has no rows left. */
  remove(name: Name, row: R): boolean {
    const group = this.groups.get(name)
    return (group instanceof Set ? group.delete(row) && group.size === 0 : group === row) && this.groups.delete(name)
  }
}

interface Link<R> {
  readonly row: R
  older: Link<R> | undefined
  newer: Link<R> | undefined
}

export class CacheIndex<R extends Row> {
  /** The order is a linked list, since a Set finds its first member by stepping over all that were deleted. */
  private readonly links = new Map<R, Link<R>>()
  private oldest: Link<R> | undefined
  private newest: Link<R> | undefined
  private readonly groups = new Groups<string, R>()
  private bytes = 0

  get size(): number {
    return this.links.size
  }

  add(row: R): void {
    const link: Link<R> = { row, older: undefined, newer: undefined }
    this.links.set(row, link)
    this.append(link)
    this.bytes += row.size
    for (const name of [row.id, row.resource, row.owner]) this.groups.add(name, row)
  }

  remove(row: R): void {
    const link = this.links.get(row)
    if (link === undefined) return
    this.links.delete(row)
    this.detach(link)
    this.bytes -= row.size
    for (const name of [row.id, row.resource, row.owner]) this.groups.remove(name, row)
  }

  /** Makes the row the most recently used. */
  touch(row: R): void {
    const link = this.links.get(row)
    if (link === undefined) return
    this.detach(link)
    this.append(link)
  }

  /** The least recently used comes first. */
  *rows(): Generator<R> {
    for (let link = this.oldest; link !== undefined; link = link.newer) yield link.row
  }

  /** The rows of a resource or an owner. */
  named(name: string): Array<R> {
    return this.groups.get(name)
  }

  /** The newest comes first. */
  variants(id: string): Array<R> {
    return this.groups
      .get(id)
      .reverse()
      .sort((a, b) => b.at - a.at)
  }

  /** Whether the answer to a later request is already stored. */
  hasNewer(key: Key, { entry }: Change, now: number): boolean {
    return this.variants(key.id).some((row) => row.variant === entry?.variant && row.at > entry.at && row.at <= now)
  }

  /** The rows that a change makes obsolete, and the oldest variants where `adding` more would be too many. */
  replacedBy(key: Key, { entry, old }: Change, adding: number): Array<R> {
    const variants = this.variants(key.id)
    const isObsolete = (row: R): boolean =>
      row.variant === entry?.variant || (row.variant === old?.variant && row.at === old.at)
    return [...variants.filter(isObsolete), ...variants.filter((row) => !isObsolete(row)).slice(maxVariants - adding)]
  }

  /** The least recently used rows that must go, besides those `leaving`, so that entries of these sizes fit. */
  evictedBy(sizes: ReadonlyArray<number>, leaving: ReadonlySet<R>, bounds: Bounds): Array<R> {
    let count = this.size - leaving.size + sizes.length
    let bytes = sizes.reduce((sum, size) => sum + size, this.bytes)
    for (const row of leaving) bytes -= row.size
    const evicted: Array<R> = []
    for (const row of sizes.length === 0 ? [] : this.rows()) {
      if (bytes <= bounds.maxBytes && count <= bounds.maxEntries) break
      if (leaving.has(row)) continue
      evicted.push(row)
      bytes -= row.size
      count--
    }
    return evicted
  }

  private append(link: Link<R>): void {
    link.older = this.newest
    link.newer = undefined
    if (this.newest === undefined) this.oldest = link
    else this.newest.newer = link
    this.newest = link
  }

  private detach({ newer, older }: Link<R>): void {
    if (older === undefined) this.oldest = newer
    else older.newer = newer
    if (newer === undefined) this.newest = older
    else newer.older = older
  }
}
