/**
 * Reads and writes the index of a persisted cache. Anyone may read it at any time, and reads only what is new to them.
 * Writers hold the cache's lock. Pages are written before the root that names them, so a change, or the migration from
 * version 1, takes effect with that one write or not at all.
 */
import * as Effect from "effect/Effect"
import type { Storage } from "../../../storage/storage.js"
import type { Invalidations } from "../invalidations.js"
import { append } from "./compaction.js"
import {
  decodePage,
  decodeRoot,
  type Edit,
  encodePage,
  encodeRoot,
  encodeVersion1,
  pageSize,
  type Root
} from "./indexFormat.js"
import { endOf, Replica } from "./replica.js"
import { atOnce, each, range, type Work } from "./work.js"

export interface StoredIndex {
  /** The key of the root, and the name of the lock. */
  readonly key: string
  /** The index as it was last read or written. */
  readonly last: () => Replica | undefined
  /** Reads what has changed. Gives `undefined` where the index is damaged, or of a later version. */
  readonly read: Work<Replica | undefined>
  /**
   * Appends to the index that `read` gave under the same lock, or replaces the index with a new `Replica`. `before`
   * runs beside the writes of pages, and ends before the change takes effect.
   */
  readonly write: (replica: Replica, edits: ReadonlyArray<Edit>, invalidations: Invalidations, before: Work) => Work
  /** Like `write`, for an index that stays in version 1 and so is written whole. */
  readonly writeVersion1: StoredIndex["write"]
  /** Finishes a write that dropped many pages. A few are left for the next write to remove. */
  readonly sweep: Work
}

/** It need not be secret, and some runtimes have no `crypto`. */
const randomName = (): string => `${Math.random().toString(36)}${Math.random().toString(36)}`.replaceAll("0.", "")

export const makeStoredIndex = (storage: Storage, prefix: string): StoredIndex => {
  const key = `${prefix}/index`
  const pageKey = (page: number): string => `${key}/${page}`
  /** Says where the pages start, in case the root is lost. */
  const firstKey = `${key}/first`
  /** Keeps a slow read from taking the copy back in time. */
  const inTurn = Effect.unsafeMakeSemaphore(1).withPermits(1)
  let seen: { readonly text: string | undefined; readonly replica: Replica } | undefined

  /** The edits from a position to the end of the log. */
  const readEdits = (root: Root, from: number): Work<Array<Edit> | undefined> =>
    Effect.map(
      Effect.forEach(
        range(Math.floor(from / pageSize), root.next),
        (page) => Effect.map(storage.read(pageKey(page)), (text) => decodePage(root.log, page, text)),
        { concurrency: from < root.next * pageSize ? atOnce : 1 }
      ),
      (pages) =>
        pages.every((page) => page !== undefined) ? [...pages, root.tail].flat().slice(from % pageSize) : undefined
    )

  /** Brings the copy up to `root`. */
  const follow = (text: string | undefined, root: Root, edits: (from: number) => Work<Array<Edit> | undefined>) => {
    const known = seen?.replica.leadsTo(root) ? seen.replica : undefined
    return Effect.map(edits(known ? endOf(known.root) : root.first * pageSize), (found) => {
      if (found === undefined) return undefined
      known?.advance(root, found)
      seen = { text, replica: known ?? new Replica(root, found) }
      return seen.replica
    })
  }

  const readFrom = (text: string | undefined): Work<Replica | undefined> => {
    if (seen !== undefined && text === seen.text) return Effect.succeed(seen.replica)
    const root = decodeRoot(text)
    if (root === undefined) return Effect.succeed(undefined)
    return Effect.flatMap(
      follow(text, root, (from) => readEdits(root, from)),
      (replica) =>
        replica !== undefined
          ? Effect.succeed(replica)
          : // A page is missing. That is damage, unless a writer has dropped it meanwhile.
            Effect.flatMap(storage.read(key), (now) => (now === text ? Effect.succeed(undefined) : readFrom(now)))
    )
  }

  /** The number after the last stored page, searched from `from`. A crash may leave pages that no root names. */
  const endOfPages = (from: number): Work<number> =>
    Effect.gen(function* () {
      let end = from
      // Pages are written several at a time, so there may be gaps of up to that many.
      for (let page = from; page < end + atOnce; page++) {
        if ((yield* storage.read(pageKey(page))) !== undefined) end = page + 1
      }
      return end
    })

  /** Removes the pages of a log whose root is lost, from the last down, so that a second try finds the rest. */
  const removeLostPages: Work = Effect.gen(function* () {
    const hint = yield* storage.read(firstKey)
    const first = /^\d{1,15}$/.test(hint ?? "") ? Number(hint) : 0
    const end = yield* endOfPages(first)
    yield* each(range(first, end).reverse(), (page) => storage.remove(pageKey(page)))
    if (hint !== undefined) yield* storage.remove(firstKey)
  })

  const removeDroppedPages = ({ dropped: [from, to], first }: Root): Work =>
    from === to
      ? Effect.void
      : Effect.zipRight(
          each(range(from, to), (page) => storage.remove(pageKey(page))),
          first === 0 ? storage.remove(firstKey) : storage.write(firstKey, String(first))
        )

  const write: StoredIndex["write"] = (replica, fresh, invalidations, before) =>
    Effect.gen(function* () {
      const old = replica.root
      const { edits, first, restarts } = append(replica, fresh)
      const [log, page] = restarts ? [randomName(), 0] : [old.log || randomName(), old.next]
      const full = Math.floor(edits.length / pageSize)
      const writePages = each(range(0, full), (n) =>
        storage.write(pageKey(page + n), encodePage(log, page + n, edits.slice(n * pageSize, (n + 1) * pageSize)))
      )
      const tidy = old.log === "" ? removeLostPages : removeDroppedPages(old)
      // The pages of an earlier log may have the numbers that are written now.
      const steps = old.first === 0 ? [Effect.zipRight(tidy, writePages)] : [tidy, writePages]
      yield* each([before, ...steps], (step) => step)
      const dropped = [old.first, restarts ? yield* endOfPages(old.next) : first] as const
      const root: Root = {
        version: 2,
        log,
        dropped,
        first,
        next: page + full,
        tail: edits.slice(full * pageSize),
        invalidations
      }
      const text = encodeRoot(root)
      yield* storage.write(key, text)
      const known = (from: number): Work<Array<Edit> | undefined> =>
        from >= page * pageSize ? Effect.succeed(edits.slice(from - page * pageSize)) : readEdits(root, from)
      yield* inTurn(Effect.suspend(() => follow(text, root, known)))
    })

  const writeVersion1: StoredIndex["write"] = ({ root }, edits, invalidations, before) =>
    Effect.flatMap(before, () => {
      const tail = [...root.tail, ...edits]
      return storage.write(key, encodeVersion1(new Replica({ ...root, tail }, tail).index.rows(), invalidations))
    })

  const sweep: Work = Effect.gen(function* () {
    const root = seen?.replica.root
    if (root === undefined || root.dropped[1] - root.dropped[0] < (root.first === 0 ? 1 : atOnce)) return
    yield* removeDroppedPages(root)
    const swept: Root = { ...root, dropped: [0, 0] }
    const text = encodeRoot(swept)
    yield* storage.write(key, text)
    yield* inTurn(Effect.suspend(() => follow(text, swept, () => Effect.succeed([]))))
  })

  return {
    key,
    last: () => seen?.replica,
    read: inTurn(Effect.flatMap(storage.read(key), readFrom)),
    write,
    writeVersion1,
    sweep
  }
}
