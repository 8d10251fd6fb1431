/**
 * What this process read lately, so that a hit need not read it again. Values are kept by their row in the index, which
 * every lookup checks, so an entry that any process removes is gone from here too.
 */
import type { StoredRow } from "./indexFormat.js"

/** There are two generations of this size. When the newer is full, the older is dropped. */
const generationBytes = 4_194_304

export class RecentReads<A> {
  private newer = new WeakMap<StoredRow, A>()
  private older = new WeakMap<StoredRow, A>()
  private bytes = 0

  get(row: StoredRow): A | undefined {
    return this.newer.get(row) ?? this.older.get(row)
  }

  keep(row: StoredRow, value: A): void {
    if (row.size > generationBytes / 4 || this.newer.has(row)) return
    if ((this.bytes += row.size) > generationBytes) {
      this.older = this.newer
      this.newer = new WeakMap()
      this.bytes = row.size
    }
    this.newer.set(row, value)
  }

  forget(row: StoredRow): void {
    this.newer.delete(row)
    this.older.delete(row)
  }
}
