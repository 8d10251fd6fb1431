/**
 * Reads and changes the index of stored jars, whose shape is described in pages.ts.
 *
 * A store has no transactions, and readers take no lock, so the index must be valid after every single write. A record
 * is therefore listed before it is made, and removed before it is unlisted; one that is listed but missing is empty.
 * A crash can leave a branch's figures a little off, until the next change below it corrects them.
 */
import * as Effect from "effect/Effect"
import type { LoadingError } from "../../core/errors.js"
import { forAll } from "./batches.js"
import { digitOf, isTooLong, keyBelow, split, summaryOf, withPart } from "./pages.js"
import { type Branch, isUnreadable, type List, type Listed, type Page, type Records } from "./records.js"

type Step<A = void> = Effect.Effect<A, LoadingError>

/** Where an index is. */
export interface Index {
  readonly rootKey: string
  readonly pages: Records<Page>
  /** Removes the record of a jar. Even a jar that is kept in its list may have one, left by a crash. */
  readonly removeJar: (id: string) => Step
}

/** A jar's line, if it has one, and the list where it belongs. */
export interface Found {
  readonly listed: Listed | undefined
  readonly list: List
  readonly isRoot: boolean
}

/** The changes that the holder of the lock makes to the index. They are stored by `commit`. */
export interface Draft {
  readonly find: (name: string) => Step<Found>
  /** Lists a jar as the one that was changed last. */
  readonly touch: (jar: Omit<Listed, "turn">) => Step
  /** Unlists the stalest jars until `maxJars` are left, and gives their ids. */
  readonly evict: (maxJars: number) => Step<ReadonlySet<string>>
  readonly unlist: (prefix: string) => Step
  /** Removes the records of the jars that were unlisted, and stores the pages. */
  readonly commit: Step
}

/** A page, and the way to it from the root. */
interface PageAndPath {
  readonly key: string
  readonly depth: number
  readonly above?: { readonly place: PageAndPath; readonly digit: string }
}

const hasPart = ({ parts }: Branch, digit: string): boolean => parts.some((part) => part.digit === digit)

const foundIn = (list: List, name: string, isRoot: boolean): Found => ({
  listed: list.jars.find((jar) => jar.name === name),
  list,
  isRoot
})

/** Looks a jar up, with no lock. */
export const find = (read: (key: string) => Step<Page>, key: string, name: string, isRoot = true): Step<Found> =>
  Effect.flatMap(read(key), (page) => {
    if ("jars" in page) return Effect.succeed(foundIn(page, name, isRoot))
    const digit = digitOf(name, page)
    return hasPart(page, digit)
      ? find(read, keyBelow(key, page, digit), name, false)
      : Effect.succeed(foundIn({ jars: [] }, name, false))
  })

/**
 * Splits a stored page if it is too long, and gives what is stored then. The new lists count only once the branch has
 * replaced the page, which is one write. This is also the whole migration of a long index of format 1.
 */
const shorten = (index: Index, key: string, page: Page): Step<Page> => {
  const { pages, rootKey } = index
  if (!isTooLong(page, key === rootKey)) return Effect.succeed(page)
  const { branch, lists } = split(key, page)
  return forAll(lists, (list) => pages.write(...list)).pipe(
    Effect.zipRight(pages.write(key, branch)),
    Effect.zipRight(Effect.forEach(lists, (list) => shorten(index, ...list), { discard: true })),
    Effect.as(branch)
  )
}

/** Removes every jar and page. It is the way out of a page that cannot be understood, but not of a store that is down. */
export const removeAll = (index: Index, key: string = index.rootKey): Step =>
  Effect.gen(function* () {
    const { pages, removeJar } = index
    const page = yield* Effect.catchIf(pages.read(key), isUnreadable, () => Effect.succeed<Page>({ jars: [] }))
    if ("jars" in page) yield* forAll(page.jars, ({ id }) => removeJar(id))
    else for (const { digit } of page.parts) yield* removeAll(index, keyBelow(key, page, digit))
    // A split of this page may have been cut short.
    if (isTooLong(page, key === index.rootKey)) yield* forAll(split(key, page).lists.keys(), pages.remove)
    yield* pages.remove(key)
  })

export const makeDraft = (index: Index): Effect.Effect<Draft> =>
  Effect.gen(function* () {
    const { pages, removeJar, rootKey } = index
    const root: PageAndPath = { key: rootKey, depth: 0 }
    const current = new Map<string, Page>()
    /** The keys of the pages that have changed, by depth. */
    const changed: Array<Set<string>> = []
    const unlisted = new Set<string>()

    const load = yield* Effect.cachedFunction((key: string) =>
      Effect.flatMap(pages.read(key), (page) =>
        Effect.map(shorten(index, key, page), (stored) => void current.set(key, stored))
      )
    )
    const pageAt = ({ key }: PageAndPath): Step<Page> =>
      Effect.map(current.has(key) ? Effect.void : load(key), () => current.get(key)!)
    const listAt = ({ key }: PageAndPath): List => current.get(key) as List
    const whole = (): ReturnType<typeof summaryOf> => summaryOf(current.get(rootKey)!)

    const below = (place: PageAndPath, branch: Branch, digit: string): PageAndPath => {
      const key = keyBelow(place.key, branch, digit)
      if (!hasPart(branch, digit) && !current.has(key)) current.set(key, { jars: [] })
      return { key, depth: place.depth + 1, above: { place, digit } }
    }

    /** Follows the digits that `choose` gives, down to a list. */
    const descend = (choose: (branch: Branch) => string, place: PageAndPath = root): Step<PageAndPath> =>
      Effect.flatMap(pageAt(place), (page) =>
        "jars" in page ? Effect.succeed(place) : descend(choose, below(place, page, choose(page)))
      )
    const placeOf = (name: string): Step<PageAndPath> => descend((branch) => digitOf(name, branch))
    const stalestPart = ({ parts }: Branch): string => parts.reduce((a, b) => (b.oldest < a.oldest ? b : a)).digit

    const set = ({ above, depth, key }: PageAndPath, page: Page): void => {
      current.set(key, page)
      changed[depth] = (changed[depth] ?? new Set<string>()).add(key)
      if (above === undefined) return
      const branch = current.get(above.place.key)!
      if ("parts" in branch) set(above.place, withPart(branch, above.digit, page))
    }

    const drop = (place: PageAndPath, isDropped: (jar: Listed, at: number) => boolean): void => {
      const { jars } = listAt(place)
      const kept = jars.filter((jar, at) => !(isDropped(jar, at) && unlisted.add(jar.id)))
      // An empty list may still be named by the branch above it, after a crash.
      if (kept.length < jars.length || jars.length === 0) set(place, { jars: kept })
    }

    const unlist = (prefix: string, place: PageAndPath): Step =>
      Effect.flatMap(pageAt(place), (page) => {
        if ("jars" in page) return Effect.sync(() => drop(place, ({ name }) => name.startsWith(prefix)))
        const parts = page.parts.filter(
          ({ digit }) => page.position >= prefix.length || digit === digitOf(prefix, page)
        )
        return Effect.forEach(parts, ({ digit }) => unlist(prefix, below(place, page, digit)), { discard: true })
      })

    const changedAt = (keys: Set<string>, isEmpty: boolean): Array<string> =>
      [...keys].filter((key) => (summaryOf(current.get(key)!).count === 0) === isEmpty)

    return {
      find: (name) => Effect.map(placeOf(name), (place) => foundIn(listAt(place), name, place === root)),
      touch: (jar) =>
        Effect.map(placeOf(jar.name), (place) => {
          const [{ jars }, { newest }] = [listAt(place), whole()]
          const last = jars.at(-1)
          if (last?.id === jar.id && last.turn === newest && last.cookies === jar.cookies) return
          set(place, { jars: [...jars.filter(({ name }) => name !== jar.name), { ...jar, turn: newest + 1 }] })
        }),
      evict: (maxJars) =>
        Effect.gen(function* () {
          while (whole().count > maxJars) {
            const place = yield* descend(stalestPart)
            // Correct the figures first, so that no jar goes for a count that a crash left too high.
            set(place, listAt(place))
            if (whole().count > maxJars) drop(place, (_, at) => at === 0)
          }
          return unlisted
        }),
      unlist: (prefix) => Effect.suspend(() => unlist(prefix, root)),
      commit: Effect.gen(function* () {
        if (changed.length === 0) return
        yield* forAll(unlisted, removeJar)
        for (const keys of [...changed].reverse()) yield* forAll(changedAt(keys, true), pages.remove)
        for (const keys of changed) yield* forAll(changedAt(keys, false), (key) => pages.write(key, current.get(key)!))
        // A list is stored too long before it is split, so that the next holder of the lock knows to finish the split.
        for (const keys of changed) yield* forAll(keys, (key) => shorten(index, key, current.get(key)!))
      })
    }
  })
