/**
 * Changes the log. Each function needs the outbox's lock, and a reader that has caught up under it.
 * Pages are written before the head that names them, and removed after the head that gives them up. So a crash leaves
 * at most some pages just outside the head's range, where the next writer finds them.
 */
import * as Effect from "effect/Effect"
import type { LoadingError } from "../../core/errors.js"
import type { Storage } from "../../storage/storage.js"
import { isLogMarker, linesOf, logMarker, movingMarker } from "./listFormat.js"
import {
  type Change,
  type Head,
  headKey,
  pageKey,
  pageWeight,
  parsePage,
  printHead,
  printPage,
  splitIntoPages,
  totalWeight
} from "./logFormat.js"
import { inHead, type StoreReader } from "./storeReader.js"

type Step<A = void> = Effect.Effect<A, LoadingError>

export interface LogWriter {
  /** Starts an empty log. */
  readonly create: Step<Head>
  /** Makes all the changes or none. */
  readonly commit: (head: Head, changes: ReadonlyArray<Change>) => Step
  /** Starts to make the log hold exactly `records`, and the list none. `finish` ends the move, or undoes it. */
  readonly move: (head: Head, list: ReadonlyArray<string>, records: ReadonlyArray<string>) => Step
  /** Deals with a head that `isUnfinished`. */
  readonly finish: (head: Head) => Step
}

/** Whether the log is in the middle of a move, or is empty and has yet to be removed. */
export const isUnfinished = ({ changes, first, movedUpTo, next }: Head): boolean =>
  movedUpTo !== undefined || (first === next && changes.length === 0)

/** Writes a text, or removes the key where it is empty. */
export const writeText = (storage: Storage, key: string, text: string): Step =>
  Effect.catchAll(text === "" ? storage.remove(key) : storage.write(key, text), (error) =>
    // The write may have landed though its answer was lost, and a caller who tried again would queue it twice.
    Effect.flatMap(storage.read(key), (found = "") => (found === text ? Effect.void : Effect.fail(error)))
  )

/** The most pages that one change gives up. It is more than a change adds, so the log cannot outgrow its records. */
const pagesPerChange = 3

export const makeLogWriter = (storage: Storage, key: string, reader: StoreReader): LogWriter => {
  /** How far this process has removed pages, which the head learns only with the next change. */
  let removed = { id: "", upTo: 0 }

  const writeHead = (head: Head): Step => writeText(storage, headKey(key), printHead(head))
  const readList = Effect.map(storage.read(key), (text = "") => linesOf(text))
  const readPage = (page: number): Step<Array<Change>> =>
    Effect.map(storage.read(pageKey(key, page)), (text = "") => parsePage(text))

  /** Gives the number after the last page written. */
  const writePages = (from: number, changes: ReadonlyArray<Change>): Step<number> =>
    Effect.reduce(splitIntoPages(changes), from, (page, ofPage) =>
      Effect.as(writeText(storage, pageKey(key, page), printPage(ofPage)), page + 1)
    )

  const removeOldPages = ({ first, id, swept }: Head): Step =>
    Effect.gen(function* () {
      for (let page = Math.max(swept, removed.id === id ? removed.upTo : 0); page < first; page++) {
        yield* storage.remove(pageKey(key, page))
        removed = { id, upTo: page + 1 }
      }
    })

  /** Removes pages that no head came to name. The last goes first, so that a crash leaves no gap to hide any. */
  const removeUnnamedPages = ({ next }: Head): Step =>
    Effect.gen(function* () {
      let end = next
      while ((yield* storage.read(pageKey(key, end))) !== undefined) end++
      while (end > next) yield* storage.remove(pageKey(key, --end))
    })

  /** Takes an outdated line out of its page, so that what a user sent or discarded does not stay in the store. */
  const erase = ({ page, place }: { readonly page: number; readonly place: number }): Step =>
    Effect.flatMap(readPage(page), (changes) =>
      writeText(storage, pageKey(key, page), printPage(changes.filter((change) => change.place !== place)))
    )

  /** Gives up the oldest pages: those with no record, and, while the log is mostly gaps, those whose records it copies. */
  const compact = (head: Head, changed: ReadonlySet<number>): Step<{ first: number; copies: Array<Change> }> =>
    Effect.gen(function* () {
      const mostPages = 4 * Math.ceil(reader.logWeight / pageWeight) + 4
      const copies: Array<Change> = []
      let first = head.first
      for (; first < Math.min(head.next, head.first + pagesPerChange); first++) {
        const places = new Set(reader.placesIn(first).filter((place) => !changed.has(place)))
        if (places.size === 0) continue
        if (head.next - first <= mostPages) break
        copies.push(...(yield* readPage(first)).filter(({ place }) => places.has(place)))
      }
      return { first, copies }
    })

  const commit: LogWriter["commit"] = (head, changes) =>
    Effect.gen(function* () {
      const changed = new Set(changes.map(({ place }) => place))
      const outdated = changes.map(({ place }) => ({ place, page: reader.pageOf(place) ?? inHead }))
      const onlyRemoves = changes.every(({ text }) => text === undefined)
      const swept = yield* Effect.match(removeOldPages(head), {
        onSuccess: () => head.first,
        onFailure: () => head.swept
      })
      if (onlyRemoves && changes.length === reader.logSize) {
        return yield* writeHead({ ...head, swept, first: head.next, changes: [] })
      }

      const nextPlace = Math.max(head.nextPlace, ...changes.map(({ place }) => place + 1))
      const recent = [...head.changes.filter(({ place }) => !changed.has(place)), ...changes]
      const eraseFrom = (first: number): Step =>
        Effect.forEach(outdated, (line) => (line.page >= first ? erase(line) : Effect.void), { discard: true })
      const write = Effect.gen(function* () {
        const { copies, first } = yield* compact(head, changed)
        const all = [...copies, ...recent]
        const fits = totalWeight(all) <= pageWeight
        const next = fits ? head.next : yield* writePages(head.next, all)
        const written: Head = { ...head, swept, first, next, nextPlace, changes: fits ? all : [] }
        yield* writeHead(written)
        // The change is made. Whatever stays behind here goes when its page is given up.
        yield* Effect.ignore(Effect.zipRight(eraseFrom(first), removeOldPages(written)))
      })
      // A store that is full must still let records go, so a removal tries again in an order that frees room first.
      yield* Effect.catchAll(write, (error) =>
        onlyRemoves
          ? Effect.flatMap(storage.read(headKey(key)), (found) =>
              found === printHead(head)
                ? Effect.zipRight(eraseFrom(head.first), writeHead({ ...head, swept, changes: recent }))
                : Effect.fail(error)
            )
          : Effect.fail(error)
      )
    })

  // An older release goes on using the list after a crash. So the one write that empties the list also decides that the
  // copies count: it removes the marker that says they do not.
  const move: LogWriter["move"] = (head, list, records) =>
    Effect.gen(function* () {
      const copies = records.map((text, index) => ({ place: head.nextPlace + index, text }))
      const nextPlace = head.nextPlace + records.length
      const movedUpTo = yield* Effect.tapError(writePages(head.next, copies), () =>
        Effect.ignore(removeUnnamedPages(head))
      )
      yield* writeText(storage, key, [...list, movingMarker].join("\n"))
      yield* writeHead({ ...head, nextPlace, movedUpTo })
      yield* writeText(storage, key, logMarker(head.nextPlace))
    })

  const finish: LogWriter["finish"] = (head) =>
    Effect.gen(function* () {
      const list = yield* readList
      let ended: Head = { ...head, movedUpTo: undefined }
      if (head.movedUpTo !== undefined) {
        if (!list.includes(movingMarker)) ended = { ...ended, first: head.next, next: head.movedUpTo, changes: [] }
        yield* writeHead(ended)
      }
      yield* Effect.zipRight(removeOldPages(ended), removeUnnamedPages(ended))
      const isEmpty = isUnfinished(ended)
      const kept = list.filter((line) => line !== movingMarker && !(isEmpty && isLogMarker(line)))
      if (kept.length < list.length) yield* writeText(storage, key, kept.join("\n"))
      if (isEmpty) yield* storage.remove(headKey(key))
    })

  const create = Effect.suspend(() => {
    // Not from Effect's Random: programs that seed it alike would give two logs one id.
    const id = crypto.getRandomValues(new Uint32Array(3)).join("-")
    const head: Head = { id, swept: 0, first: 0, next: 0, nextPlace: 1, changes: [] }
    return Effect.as(writeHead(head), head)
  })

  return { create, commit, move, finish }
}
