import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { LoadingError } from "../../core/errors.js"
import type { Storage } from "../../core/storage.js"
import { makeSignal } from "../../middleware/connectivity/signal.js"
import type { Entry } from "./records.js"

/** What one look at the store found. `entries` is the same array for as long as the store is unchanged. */
export interface Snapshot {
  readonly entries: ReadonlyArray<Entry>
  readonly error?: LoadingError | undefined
}

/** The records of an outbox: one line each under one key, so that every change is one atomic write. */
export interface Shelf {
  /** Looks at the store, and tells the listeners. */
  readonly refresh: Effect.Effect<Snapshot>
  readonly snapshots: Stream.Stream<Snapshot>
  /** Replaces the lines under the lock. Gives false where `change` gives none. */
  readonly update: (
    change: (entries: ReadonlyArray<Entry>) => ReadonlyArray<string> | undefined | LoadingError
  ) => Effect.Effect<boolean, LoadingError>
}

/** Outlasts the lease of a holder that has died. */
export const lockPatience = 60_000

export const linesOf = (entries: ReadonlyArray<Entry>): Array<string> => entries.map(({ text }) => text)

/** The lines with that of `entry` replaced, or removed. */
export const replacing = (entries: ReadonlyArray<Entry>, entry: Entry, line?: string): Array<string> =>
  entries.flatMap((other) => (other === entry ? (line ?? []) : other.text))

export const makeShelf = (
  storage: Storage,
  key: string,
  parse: (line: string) => Effect.Effect<Entry>,
  changed: Effect.Effect<void>
): Effect.Effect<Shelf> =>
  Effect.gen(function* () {
    const signal = yield* makeSignal<Snapshot>({ entries: [] }, 1)
    // One look at a time, or a slow one could overwrite what a later one saw.
    const inTurn = Effect.unsafeMakeSemaphore(1).withPermits(1)
    let seen = ""
    let entries: ReadonlyArray<Entry> = []

    const look = Effect.gen(function* () {
      const text = (yield* storage.read(key)) ?? ""
      if (text === seen) return
      const known = new Map(entries.map((entry) => [entry.text, entry]))
      const found: Array<Entry> = []
      for (const line of text.split("\n")) if (line !== "") found.push(known.get(line) ?? (yield* parse(line)))
      entries = found
      seen = text
    })
    const refresh = inTurn(
      Effect.match(look, { onSuccess: (): Snapshot => ({ entries }), onFailure: (error) => ({ entries, error }) }).pipe(
        Effect.tap(signal.set)
      )
    )

    const write = (text: string): Effect.Effect<void, LoadingError> =>
      Effect.catchAll(text === "" ? storage.remove(key) : storage.write(key, text), (error) =>
        // The write may have landed though its answer was lost, and a caller who tried again would queue it twice.
        Effect.flatMap(storage.read(key), (found = "") => (found === text ? Effect.void : Effect.fail(error)))
      )

    const update: Shelf["update"] = (change) =>
      Effect.gen(function* () {
        const before = yield* refresh
        const lines = before.error ?? change(before.entries)
        if (lines === undefined) return false
        if ("_tag" in lines) return yield* lines
        yield* write(lines.join("\n"))
        yield* refresh
        yield* changed
        return true
      }).pipe((work) => storage.locked(key, lockPatience, work))

    return { refresh, update, snapshots: signal.changes }
  })
