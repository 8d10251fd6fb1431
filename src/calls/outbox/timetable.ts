/**
 * Says which write of each owner is next, and when. It looks at an owner again only when their records have changed or
 * their time has come, so the number of writes and of owners does not add to the cost of sending one.
 */
import type { Contents, Placed } from "./contents.js"
import { type Entry, isReadable, type Readable } from "./records.js"
import { SortedList } from "./sortedList.js"
import { isEverybodys } from "./users.js"

/** How long a write that only another release can read holds back its owner's later ones, so that it can go first. */
const unreadableWait = 10_000

const tryOf = (entry: Entry): string => `${entry.stored?.tries}/${entry.id}`

/** An owner has a queue for each kind of write. The sender may send either all of a kind or none. */
const kindOf = (entry: Entry): string =>
  isReadable(entry) ? `${isEverybodys(entry)}/${entry.stored.user !== undefined}` : "unreadable"

export class Timetable {
  /** Tries whose backoff is skipped, since the connection or the user has come back. */
  private skipped = new Set<string>()
  private readonly firstSeen = new WeakMap<Entry, number>()
  private readonly queues = new Map<string, Map<string, SortedList<Placed>>>()
  private readonly toReview = new Set<string>()
  /** Owners whose write is due, in the order that they became so. */
  private readonly due = new Set<string>()
  /** The other owners with a write to send, by its time. */
  private readonly waiting = new SortedList<string>()
  private readonly waitsUntil = new Map<string, number>()
  private lastAdvance = 0

  constructor(
    private readonly contents: Contents,
    private readonly maySend: (write: Readable) => boolean
  ) {
    contents.listen((record, added) => this.change(record, added))
  }

  /** Ends every backoff, but for what the server asked. Call it also when `maySend` may answer differently. */
  skipBackoffs(): void {
    this.skipped = new Set(this.contents.all.flatMap(({ entry }) => (entry.stored?.backoff ? tryOf(entry) : [])))
    this.reviewAll()
  }

  /** Has the next `advance` look at this owner. */
  review(owner: string): void {
    if (this.queues.has(owner)) this.toReview.add(owner)
  }

  /** Finds the owners who are due at `now`, and gives the time at which the next one will be. */
  advance(now: number): number {
    if (now < this.lastAdvance) this.reviewAll()
    this.lastAdvance = now
    for (const owner of this.waiting.items) {
      if (this.waitsUntil.get(owner)! > now) break
      this.toReview.add(owner)
    }
    for (const owner of this.toReview) {
      this.stopWaiting(owner)
      const at = this.next(owner, now)?.at ?? Infinity
      if (at <= now) this.due.add(owner)
      else this.due.delete(owner)
      if (at <= now || at === Infinity) continue
      this.waiting.add(at, owner)
      this.waitsUntil.set(owner, at)
    }
    this.toReview.clear()
    const [first] = this.waiting.items
    return first === undefined ? Infinity : this.waitsUntil.get(first)!
  }

  /** The owner who has been due the longest. They are not given again before a change of their records, or `review`. */
  takeDue(): string | undefined {
    const [owner] = this.due
    if (owner !== undefined) this.due.delete(owner)
    return owner
  }

  /** The owner's oldest write that `maySend` allows, and its time. */
  next(owner: string, now: number): { readonly write: Readable; readonly at: number } | undefined {
    const queues = this.queues.get(owner)
    let first: { readonly place: number; readonly write: Readable } | undefined
    for (const queue of queues?.values() ?? []) {
      const { entry, place } = queue.items[0]!
      if (isReadable(entry) && this.maySend(entry) && place < (first?.place ?? Infinity))
        first = { place, write: entry }
    }
    if (first === undefined) return undefined
    let at = this.dueAt(first.write, now)
    const passed: Array<Placed> = []
    for (const record of queues!.get("unreadable")?.items ?? []) {
      if (record.place > first.place) break
      const seen = Math.min(this.firstSeen.get(record.entry) ?? now, now)
      this.firstSeen.set(record.entry, seen)
      const heldUntil = Math.max(seen, this.dueAt(record.entry, now)) + unreadableWait
      if (heldUntil <= now) passed.push(record)
      at = Math.max(at, heldUntil)
    }
    for (const record of passed) this.change(record, false)
    return { write: first.write, at }
  }

  private dueAt(entry: Entry, now: number): number {
    const backoff = entry.stored?.backoff
    // A time in the future means that the clock was set back.
    if (backoff === undefined || backoff.from > now) return 0
    return backoff.from + (this.skipped.has(tryOf(entry)) ? backoff.asked : backoff.wait)
  }

  private reviewAll(): void {
    for (const owner of this.queues.keys()) this.toReview.add(owner)
  }

  private stopWaiting(owner: string): void {
    const at = this.waitsUntil.get(owner)
    if (at !== undefined) this.waiting.remove(at, owner)
    this.waitsUntil.delete(owner)
  }

  private change(record: Placed, added: boolean): void {
    const { stored } = record.entry
    if (stored === undefined || stored.refused) return
    const [owner, kind] = [stored.owner, kindOf(record.entry)]
    const queues = this.queues.get(owner) ?? new Map<string, SortedList<Placed>>()
    const queue = queues.get(kind) ?? new SortedList<Placed>()
    if (added) queue.add(record.place, record)
    else queue.remove(record.place)
    if (queue.items.length > 0) queues.set(kind, queue)
    else queues.delete(kind)
    if (queues.size > 0) {
      this.queues.set(owner, queues)
      this.toReview.add(owner)
    } else {
      for (const owners of [this.queues, this.toReview, this.due]) owners.delete(owner)
      this.stopWaiting(owner)
    }
  }
}
