/**
 * The records of an outbox as this process last read them, in order and by id. Whatever else needs a summary of them
 * listens here and keeps it up to date, so that no change has to look at every record.
 */
import * as Effect from "effect/Effect"
import { type Entry, isReadable, type Readable } from "./records.js"
import { SortedList } from "./sortedList.js"

/** A record and its place in the queue. A lower place goes first. */
export interface Placed<E extends Entry = Entry> {
  readonly place: number
  readonly entry: E
}

/** For each place that may have changed, its line, or nothing where it has none. */
export type ChangedLines = Map<number, string | undefined>

/**
 * Copies a line. A substring keeps its whole parent string in memory, so without a copy each record would keep the
 * entire list or page that it was read from.
 */
const detached = (line: string): string => JSON.parse(JSON.stringify(line))

const byPlace = (a: Placed, b: Placed): number => a.place - b.place

export class Contents {
  /** The size of all lines in UTF-8, each with its line end. */
  bytes = 0
  /** Goes up with each change. */
  revision = 0
  private readonly ordered = new SortedList<Placed>()
  private readonly atPlace = new Map<number, Placed>()
  private readonly withId = new Map<string, ReadonlyArray<Placed>>()
  private readonly listeners: Array<(record: Placed, added: boolean) => void> = []

  constructor(private readonly parse: (line: string) => Effect.Effect<Entry>) {}

  get all(): ReadonlyArray<Placed> {
    return this.ordered.items
  }

  find(id: string): Placed | undefined {
    return this.withId.get(id)?.[0]
  }

  findReadable(id: string): Placed<Readable> | undefined {
    return this.withId.get(id)?.find((record): record is Placed<Readable> => isReadable(record.entry))
  }

  /** Reports each present record, and then each addition and removal. A change is a removal and then an addition. */
  listen(listener: (record: Placed, added: boolean) => void): void {
    for (const record of this.all) listener(record, true)
    this.listeners.push(listener)
  }

  /** Parses the lines that are new, and gives a function that makes all the changes at once. */
  prepare(lines: ChangedLines): Effect.Effect<() => void> {
    return Effect.gen(this, function* () {
      const changed = [...lines].filter(([place, text]) => this.atPlace.get(place)?.entry.text !== text)
      const removed = changed.flatMap(([place]) => this.atPlace.get(place) ?? [])
      const known = new Map(removed.map(({ entry }) => [entry.text, entry]))
      const added: Array<Placed> = []
      for (const [place, text] of changed) {
        if (text !== undefined) added.push({ place, entry: known.get(text) ?? (yield* this.parse(detached(text))) })
      }
      return () => {
        for (const record of removed.sort(byPlace).reverse()) this.change(record, false)
        for (const record of added.sort(byPlace)) this.change(record, true)
      }
    })
  }

  private change(record: Placed, added: boolean): void {
    const { entry, place } = record
    const sameId = (this.withId.get(entry.id) ?? []).filter((other) => other !== record)
    if (added) {
      this.ordered.add(place, record)
      this.atPlace.set(place, record)
      this.withId.set(entry.id, sameId.concat(record).sort(byPlace))
    } else {
      this.ordered.remove(place)
      this.atPlace.delete(place)
      if (sameId.length === 0) this.withId.delete(entry.id)
      else this.withId.set(entry.id, sameId)
    }
    this.bytes += (added ? 1 : -1) * (entry.bytes + 1)
    this.revision++
    for (const listener of this.listeners) listener(record, added)
  }
}
