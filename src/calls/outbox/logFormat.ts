/**
 * The log holds what does not fit in the list, as a series of changes. The newest changes are in its head, and the older
 * ones in numbered pages. A change counts once the head that holds it, or names its page, is written.
 */
import { digest } from "../../internal/digest.js"
import { parseRecord, printRecord, type RecordFormat } from "../../storage/record.js"
import { linesOf } from "./listFormat.js"

/** Sets the record at a place in the queue, or removes it where there is no text. */
export interface Change {
  readonly place: number
  readonly text: string | undefined
}

export interface Head {
  /** Tells this log from an earlier one under the same keys. */
  readonly id: string
  /** The pages in use are `first` up to, but not including, `next`. */
  readonly first: number
  readonly next: number
  /** Pages from here up to `first` are out of use, but may still be in the store. */
  readonly swept: number
  /** The place of the next new record. */
  readonly nextPlace: number
  /** Present while the list is moved: the pages from `next` up to this one hold a copy of every record. */
  readonly movedUpTo?: number | undefined
  readonly changes: ReadonlyArray<Change>
}

export const headKey = (key: string): string => `${key}#log`

export const pageKey = (key: string, page: number): string => `${key}#log/${page}`

/** The most weight of the list, the head or a page, unless one record is heavier. It bounds the cost of a change. */
export const pageWeight = 32_768

/** A line weighs its length and a fixed amount, so a page is bounded in both characters and lines. */
export const weightOf = (text: string | undefined): number => (text?.length ?? 0) + 1_024

export const totalWeight = (lines: ReadonlyArray<{ readonly text: string | undefined }>): number =>
  lines.reduce((sum, { text }) => sum + weightOf(text), 0)

export const splitIntoPages = (changes: ReadonlyArray<Change>): Array<Array<Change>> => {
  const pages: Array<Array<Change>> = []
  let room = 0
  for (const change of changes) {
    const weight = weightOf(change.text)
    if (weight > room) {
      pages.push([])
      room = pageWeight
    }
    pages.at(-1)!.push(change)
    room -= weight
  }
  return pages
}

const printChange = ({ place, text }: Change): string => (text === undefined ? `del ${place};` : `put ${place} ${text}`)

const parseChange = (line: string): Change => {
  const [start, put, removed] = /^(?:put (-?\d{1,15}) |del (-?\d{1,15});$)/.exec(line) ?? []
  if (removed !== undefined) return { place: Number(removed), text: undefined }
  if (start !== undefined) return { place: Number(put), text: line.slice(start.length) }
  // A damaged line is kept as a record, at a place that no other has and that every process agrees on.
  return { place: -1 - parseInt(digest(line).slice(0, 12), 16), text: line }
}

export const printPage = (changes: ReadonlyArray<Change>): string => changes.map(printChange).join("\n")

export const parsePage = (text: string): Array<Change> => linesOf(text).map(parseChange)

export const printHead = ({ changes, first, id, movedUpTo, next, nextPlace, swept }: Head): string =>
  `${printRecord(2, { id, swept, first, next, nextPlace, movedUpTo })}\n${printPage(changes)}`

type HeadFields = Omit<Head, "changes">

const headFormat: RecordFormat<HeadFields, HeadFields> = {
  versions: [2],
  decode: ({ first, id, movedUpTo, next, nextPlace, swept }) => {
    const pages = [0, swept, first, next, movedUpTo ?? next]
    const inOrder = pages.every((page, index) => Number.isSafeInteger(page) && page >= (pages[index - 1] ?? 0))
    if (typeof id !== "string" || !inOrder || !Number.isSafeInteger(nextPlace)) return undefined
    return { id, swept, first, next, nextPlace, movedUpTo }
  }
}

/** Gives nothing for a head that is damaged or of a newer version. */
export const parseHead = (text: string): Head | undefined => {
  const [line = ""] = text.split("\n", 1)
  const fields = parseRecord(line, headFormat).value
  return fields && { ...fields, changes: parsePage(text.slice(line.length)) }
}
