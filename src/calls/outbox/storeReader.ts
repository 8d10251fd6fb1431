/**
 * Follows the list and the log in the store, and keeps the outbox's contents equal to them. It takes no lock, and reads
 * only the list, the log's head and the pages that it has not seen.
 */
import * as Effect from "effect/Effect"
import type { LoadingError } from "../../core/errors.js"
import { type Storage, storageError } from "../../storage/storage.js"
import type { ChangedLines, Contents } from "./contents.js"
import { type ListLine, mentionsLog, parseList } from "./listFormat.js"
import { type Change, type Head, headKey, pageKey, pageWeight, parseHead, parsePage, weightOf } from "./logFormat.js"

/** The page of a record that is in the head. */
export const inHead = -1

type Page = readonly [page: number, changes: ReadonlyArray<Change>]

/** The store at one moment. */
interface Found {
  readonly listText: string
  readonly headText: string | undefined
  readonly head: Head | undefined
  readonly newPages: ReadonlyArray<Page>
}

export class StoreReader {
  list: ReadonlyArray<ListLine> = []
  head: Head | undefined
  /** The weight of the log's records, where none counts for more than a page. */
  logWeight = 0
  private listText = ""
  private headText: string | undefined
  private readonly records = new Map<number, { readonly page: number; readonly weight: number }>()
  private readonly pages = new Map<number, Set<number>>()

  constructor(
    private readonly storage: Storage,
    private readonly key: string,
    private readonly contents: Contents
  ) {}

  get logSize(): number {
    return this.records.size
  }

  /** Nothing for a place that is not in the log. */
  pageOf(place: number): number | undefined {
    return this.records.get(place)?.page
  }

  placesIn(page: number): ReadonlyArray<number> {
    return [...(this.pages.get(page) ?? [])]
  }

  /**
   * Catches up with the store, unless `accept` refuses the log's head, which it then gives. Run one at a time.
   * A look that fails or is interrupted changes nothing.
   */
  look(accept: (head: Head) => boolean): Effect.Effect<Head | undefined, LoadingError> {
    return Effect.gen(this, function* () {
      const found = yield* this.read()
      const { head, headText, listText } = found
      if (head !== undefined && !accept(head)) return head
      if (headText === this.headText && listText === this.listText) return undefined
      const changes = headText === this.headText ? [] : this.changesTo(found)
      const sameList = listText === this.listText && head?.id === this.head?.id
      const list = sameList ? this.list : parseList(listText, head?.nextPlace ?? 1)
      const lines: ChangedLines = new Map()
      if (!sameList) {
        for (const { place } of this.list) if (place !== undefined) lines.set(place, undefined)
        for (const { place, text } of list) if (place !== undefined) lines.set(place, text)
      }
      for (const [, ofPage] of changes) for (const { place, text } of ofPage) lines.set(place, text)
      const apply = yield* this.contents.prepare(lines)
      for (const [page, ofPage] of changes) for (const change of ofPage) this.locate(page, change)
      this.list = list
      this.listText = listText
      this.head = head
      this.headText = headText
      apply()
      return undefined
    })
  }

  /** Another process may write between two reads, so this ends only once nothing has changed around the head. */
  private read(): Effect.Effect<Found, LoadingError> {
    return Effect.gen(this, function* () {
      const { key, storage } = this
      let [id, next, listText] = [this.head?.id, this.head?.next ?? 0, this.listText]
      let newPages: Array<Page> = []
      for (;;) {
        const headText = yield* storage.read(headKey(key))
        const head = headText === this.headText ? this.head : headText === undefined ? undefined : parseHead(headText)
        if (head === undefined && headText !== undefined) {
          return yield* storageError(`cannot read ${headKey(key)}: it is damaged, or of a newer version`)
        }
        if (head?.id !== id) [id, next, newPages] = [head?.id, 0, []]
        const [pagesBefore, listBefore] = [newPages.length, listText]
        for (next = Math.max(next, head?.first ?? 0); next < (head?.next ?? 0); next++) {
          newPages.push([next, parsePage((yield* storage.read(pageKey(key, next))) ?? "")])
        }
        listText = (yield* storage.read(key)) ?? ""
        const listIsAll = head === undefined && !mentionsLog(listText)
        if (listIsAll || (newPages.length === pagesBefore && listText === listBefore)) {
          return { listText, headText, head, newPages }
        }
      }
    })
  }

  /** A record of the old head, or of a page that is out of use, is gone unless it is found again. */
  private changesTo({ head, newPages }: Found): Array<Page> {
    const gone = [inHead]
    if (this.head !== undefined) {
      const end = head?.id === this.head.id ? Math.min(head.first, this.head.next) : this.head.next
      for (let page = this.head.first; page < end; page++) gone.push(page)
    }
    const removals = gone.flatMap((page) => this.placesIn(page)).map((place) => ({ place, text: undefined }))
    return [[inHead, removals], ...newPages.filter(([page]) => page >= head!.first), [inHead, head?.changes ?? []]]
  }

  private locate(page: number, { place, text }: Change): void {
    const old = this.records.get(place)
    if (old !== undefined) {
      const places = this.pages.get(old.page)!
      if (places.delete(place) && places.size === 0) this.pages.delete(old.page)
      this.records.delete(place)
      this.logWeight -= old.weight
    }
    if (text === undefined) return
    const weight = Math.min(weightOf(text), pageWeight)
    this.records.set(place, { page, weight })
    this.pages.set(page, (this.pages.get(page) ?? new Set<number>()).add(place))
    this.logWeight += weight
  }
}
