import type { Bounds, Change, Key } from "./store.js"

/** What is known of an entry without reading it. */
export interface Row extends Key {
  readonly variant: string
  readonly at: number
  readonly size: number
}

/** A lookup reads each variant of a key, so there are few. */
const maxVariants = 8
const maxInvalidations = 256

/** Which entries exist, in the order of their use, and what was invalidated lately. Both stores keep one. */
export class Ledger<R extends Row> {
  /** The least recently used comes first. */
  readonly rows = new Set<R>()
  private readonly groups = new Map<string, Set<R>>()
  private bytes = 0

  constructor(
    /** Counts invalidations. */
    public mark: number = 0,
    /** The invalidations up to this mark are forgotten, so a response that is older cannot be trusted. */
    public floor: number = 0,
    /** The mark of each resource's or owner's last invalidation, oldest first. */
    readonly invalidated: Map<string, number> = new Map()
  ) {}

  add(row: R): void {
    this.rows.add(row)
    this.bytes += row.size
    for (const name of [row.id, row.resource]) this.groups.set(name, (this.groups.get(name) ?? new Set<R>()).add(row))
  }

  private remove(row: R): R {
    this.rows.delete(row)
    this.bytes -= row.size
    for (const name of [row.id, row.resource]) {
      const group = this.groups.get(name)
      if (group?.delete(row) && group.size === 0) this.groups.delete(name)
    }
    return row
  }

  /** The newest comes first. */
  variants(id: string): Array<R> {
    return [...(this.groups.get(id) ?? [])].reverse().sort((a, b) => b.at - a.at)
  }

  touch(row: R): void {
    if (this.rows.delete(row)) this.rows.add(row)
  }

  /** Gives the rows that it removed. */
  invalidate(name: string): Array<R> {
    this.invalidated.delete(name)
    this.invalidated.set(name, ++this.mark)
    for (const [oldest, mark] of this.invalidated) {
      if (this.invalidated.size <= maxInvalidations) break
      this.invalidated.delete(oldest)
      this.floor = mark
    }
    const rows = this.groups.get(name) ?? [...this.rows].filter((row) => row.owner === name)
    return [...rows].map((row) => this.remove(row))
  }

  /** Whether an invalidation, or the answer to a later request, has made the change out of date. */
  isOvertaken(key: Key, { entry, mark }: Change, now: number): boolean {
    return (
      mark < this.floor ||
      mark > this.mark ||
      [key.resource, key.owner].some((name) => (this.invalidated.get(name) ?? 0) > mark) ||
      this.variants(key.id).some((row) => row.variant === entry?.variant && row.at > entry.at && row.at <= now)
    )
  }

  /** Removes what the change replaces, and what must go so that `size` more bytes fit. Gives the removed rows. */
  makeRoom(key: Key, { entry, old }: Change, size: number | undefined, bounds: Bounds): Array<R> {
    const removed = this.variants(key.id)
      .filter((row) => row.variant === entry?.variant || (row.variant === old?.variant && row.at === old.at))
      .map((row) => this.remove(row))
    if (size === undefined) return removed
    for (const row of this.variants(key.id).slice(maxVariants - 1)) removed.push(this.remove(row))
    for (const row of this.rows) {
      if (this.bytes + size <= bounds.maxBytes && this.rows.size < bounds.maxEntries) break
      removed.push(this.remove(row))
    }
    return removed
  }
}
