/**
 * The records of an outbox in the store. A small outbox is one list under one key. What does not fit there goes to a log
 * of small pages, so that a change reads and writes about as much however many records there are.
 *
 * That is a few values of about 32 kB, or of one record's size where that is larger. One write of the list or of the
 * log's head decides each change, so a crash leaves it either made or not made. A process reads every record once as it
 * starts, and after that only what has changed. It keeps each record in memory twice, as its line and as its decoded
 * input, with about 1 kB of bookkeeping.
 */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type { LoadingError } from "../../core/errors.js"
import { Broadcast } from "../../internal/broadcast.js"
import { type Storage, storageError } from "../../storage/storage.js"
import { makeTurns } from "../../storage/turns.js"
import { Contents, type Placed } from "./contents.js"
import { isLogMarker, logMarker, logStartAfter } from "./listFormat.js"
import { holdSenderLock, makeLocked } from "./locks.js"
import { type Change, type Head, headKey, pageWeight, totalWeight, weightOf } from "./logFormat.js"
import { isUnfinished, makeLogWriter, writeText } from "./logWriter.js"
import type { Entry } from "./records.js"
import { StoreReader } from "./storeReader.js"

/** One change, made whole or not at all. */
export type Edit =
  /** Puts a line at the end of the queue, and removes `record`. */
  | { readonly append: string; readonly record?: Placed }
  /** Replaces a record's line, or removes it. */
  | { readonly record: Placed; readonly replacement?: string | undefined }

export interface WriteStore {
  /** The records as last seen. */
  readonly contents: Contents
  /** Why the last look at the store failed, if it did. */
  readonly error: () => LoadingError | undefined
  /** Looks at the store, tells the listeners, and gives `error`. */
  readonly refresh: Effect.Effect<LoadingError | undefined>
  /** Has an item now, and after each look. A slow listener skips some. */
  readonly looks: Stream.Stream<unknown>
  /** Calls `listener` after each look. */
  readonly onLook: (listener: () => void) => void
  /** Calls `listener` whenever the store says that the outbox may have changed. */
  readonly watch: (listener: () => void) => Effect.Effect<void, never, Scope.Scope>
  /** Makes an edit under the lock. Gives false where `choose` gives none. */
  readonly update: (choose: (contents: Contents) => Edit | undefined | LoadingError) => Step<boolean>
  /** Whether an older release has left a list that is too long to rewrite with each change. */
  readonly hasLongList: () => boolean
  /** Moves a long list to the log. It waits for the writes that are under way, so call it with no lock held. */
  readonly moveList: Step
}

type Step<A = void> = Effect.Effect<A, LoadingError>

export const makeWriteStore = (
  storage: Storage,
  key: string,
  parse: (line: string) => Effect.Effect<Entry>,
  changed: Effect.Effect<void>
): Effect.Effect<WriteStore> =>
  Effect.gen(function* () {
    const contents = new Contents(parse)
    const reader = new StoreReader(storage, key, contents)
    const log = makeLogWriter(storage, key, reader)
    const looked = new Broadcast(0, 1)
    const listeners: Array<() => void> = []
    // One look at a time, or a slow one could overwrite what a later one saw.
    const inTurn = makeTurns()
    const locked = makeLocked(storage, key)
    let error: LoadingError | undefined
    let looks = 0

    const report = (found: LoadingError | undefined): Effect.Effect<void> =>
      Effect.sync(() => {
        error = found
        for (const listener of listeners) listener()
        looked.publish(++looks)
      })

    /** Gives the head that `accept` refused, if it did. */
    const look = (accept: (head: Head) => boolean): Step<Head | undefined> =>
      inTurn(
        Effect.tapBoth(reader.look(accept), {
          onSuccess: (refused) => (refused ? Effect.void : report(undefined)),
          onFailure: report
        })
      )
    const lookIfFinished = look((head) => !isUnfinished(head))

    /** An empty log that cannot be removed does no harm, but a move must end before the records can be read. */
    const lookAfter = (finishing: Step): Step =>
      Effect.gen(function* () {
        const failure = yield* Effect.match(finishing, { onSuccess: () => undefined, onFailure: (cause) => cause })
        const moving = yield* look((head) => head.movedUpTo === undefined)
        if (moving === undefined) return
        const cause = failure ?? storageError(`cannot read ${headKey(key)}: its records are being moved`)
        yield* Effect.zipRight(report(cause), cause)
      })

    const catchUpUnderLock: Step = Effect.flatMap(lookIfFinished, (head) =>
      head === undefined ? Effect.void : lookAfter(log.finish(head))
    )

    // Whoever left the log unfinished has either crashed, or holds the lock and will be done when it is free.
    const refresh = lookIfFinished.pipe(
      Effect.flatMap((head) =>
        head === undefined
          ? Effect.void
          : Effect.catchAll(locked(catchUpUnderLock), (cause) => lookAfter(Effect.fail(cause)))
      ),
      Effect.match({ onSuccess: () => undefined, onFailure: (cause) => cause })
    )

    const listLines = (): Array<string> => reader.list.map(({ text }) => text)
    const writeList = (lines: ReadonlyArray<string>): Step => writeText(storage, key, lines.join("\n"))

    const appendToLog = (text: string, others: ReadonlyArray<Change>): Step =>
      Effect.gen(function* () {
        const lines = listLines()
        const head = reader.head ?? (yield* log.create)
        if (!isLogMarker(lines.at(-1) ?? "")) {
          yield* writeList([...lines, logMarker(logStartAfter(lines, head.nextPlace))])
        }
        yield* log.commit(head, [...others, { place: head.nextPlace, text }])
      })

    const write = (edit: Edit): Step => {
      const { head, list } = reader
      const place = edit.record?.place
      const [replacement, append] = "append" in edit ? [undefined, edit.append] : [edit.replacement, undefined]
      if (place !== undefined && head !== undefined && reader.pageOf(place) !== undefined) {
        const change = { place, text: replacement }
        return append === undefined ? log.commit(head, [change]) : appendToLog(append, [change])
      }
      if (place === undefined && append !== undefined) {
        const fits = head === undefined && totalWeight(list) + weightOf(append) <= pageWeight
        return fits ? writeList([...listLines(), append]) : appendToLog(append, [])
      }
      // A record of the list stays there, since an older release may be sending it.
      const lines = list.flatMap((line) => (line.place === place ? (replacement ?? []) : line.text))
      if (append === undefined) return writeList(lines)
      const marker = head === undefined || lines.some(isLogMarker) ? [] : [logMarker(1)]
      return writeList([...lines, ...marker, append])
    }

    const update: WriteStore["update"] = (choose) =>
      locked(
        Effect.gen(function* () {
          yield* catchUpUnderLock
          const edit = choose(contents)
          if (edit === undefined) return false
          if ("_tag" in edit) return yield* edit
          yield* write(edit)
          yield* Effect.ignore(catchUpUnderLock)
          yield* changed
          return true
        })
      )

    const hasLongList = (): boolean => totalWeight(reader.list) > 2 * pageWeight

    const ownersInList = (): Set<string> =>
      new Set(
        contents.all
          .filter(({ place }) => reader.pageOf(place) === undefined)
          .flatMap(({ entry }) => entry.stored?.owner ?? [])
      )

    // An older release stores the outcome of a try in the list. If the write had left the list by then, it would be sent
    // again. So the move holds the sender's lock of each owner, and takes them in one order, before the outbox's own.
    const moveList = Effect.scoped(
      Effect.gen(function* () {
        const held = ownersInList()
        for (const owner of [...held].sort()) yield* holdSenderLock(storage, key, owner)
        const move = Effect.gen(function* () {
          yield* catchUpUnderLock
          if (!hasLongList() || [...ownersInList()].some((owner) => !held.has(owner))) return
          const [lines, records] = [listLines(), contents.all.map(({ entry }) => entry.text)]
          yield* log.move(reader.head ?? (yield* log.create), lines, records)
          yield* catchUpUnderLock
        })
        yield* locked(move)
      })
    )

    return {
      contents,
      error: () => error,
      refresh,
      looks: looked.changes,
      onLook: (listener) => void listeners.push(listener),
      watch: (listener) => Effect.zipRight(storage.watch(key, listener), storage.watch(headKey(key), listener)),
      update,
      hasLongList,
      moveList
    }
  })
