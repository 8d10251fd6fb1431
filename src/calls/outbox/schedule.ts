import { type Entry, isReadable, type Readable } from "./records.js"

/** How long a write that only another release can read holds back its owner's later ones, so that it can go first. */
const courtesy = 10_000

const tryOf = (entry: Entry): string => `${entry.stored?.tries}/${entry.id}`

/** Says which write of each owner is next, and when. */
export class Timetable {
  /** Tries whose backoff is void, since the connection or the user has come back. */
  private excused = new Set<string>()
  private readonly firstSeen = new WeakMap<Entry, number>()

  excuse(entries: ReadonlyArray<Entry>): void {
    this.excused = new Set(entries.map(tryOf))
  }

  private dueAt(entry: Entry, now: number): number {
    const backoff = entry.stored?.backoff
    // A time in the future means that the clock was set back.
    if (backoff === undefined || backoff.from > now) return 0
    return backoff.from + (this.excused.has(tryOf(entry)) ? backoff.asked : backoff.wait)
  }

  /** For each owner whose writes `maySend` allows, the next one and its time. Oldest first. */
  next(
    entries: ReadonlyArray<Entry>,
    maySend: (write: Readable) => boolean,
    now: number
  ): Map<string, { readonly write: Readable; readonly at: number }> {
    const heads = new Map<string, { write: Readable; at: number }>()
    const heldUntil = new Map<string, number>()
    for (const entry of entries) {
      const { stored } = entry
      if (stored === undefined || stored.refused || heads.has(stored.owner)) continue
      const held = heldUntil.get(stored.owner) ?? 0
      if (!isReadable(entry)) {
        const seen = Math.min(this.firstSeen.get(entry) ?? now, now)
        this.firstSeen.set(entry, seen)
        heldUntil.set(stored.owner, Math.max(held, Math.max(seen, this.dueAt(entry, now)) + courtesy))
      } else if (maySend(entry)) heads.set(stored.owner, { write: entry, at: Math.max(held, this.dueAt(entry, now)) })
    }
    return heads
  }
}
