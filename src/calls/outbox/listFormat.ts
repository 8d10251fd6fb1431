/**
 * The list is the text under the outbox's own key: one record a line. It is all of format 1, and all that a release
 * which knows only that format reads or writes. Format 2 adds two kinds of marker line, which such a release keeps.
 */

/** Stands where the log's records belong, from the place `from` on. */
export const logMarker = (from: number): string => `{"version":2,"logFrom":${from}}`

/** Says that the lines of the list still count, and that their copies in the log do not count yet. */
export const movingMarker = '{"version":2,"moving":true}'

const logStartOf = (line: string): number | undefined => {
  const from = /^\{"version":2,"logFrom":(\d+)\}$/.exec(line)?.[1]
  return from === undefined ? undefined : Number(from)
}

export const isLogMarker = (line: string): boolean => logStartOf(line) !== undefined

export const mentionsLog = (list: string): boolean => list.includes('{"version":2,"logFrom":')

export const linesOf = (text: string): Array<string> => text.split("\n").filter((line) => line !== "")

/** A line of the list. A marker has no place. */
export interface ListLine {
  readonly text: string
  readonly place: number | undefined
}

/** The place in the log that a marker at the end of these lines would name. */
export const logStartAfter = (lines: ReadonlyArray<string>, nextPlace: number): number =>
  // An older release may have discarded every marker. The list's records are then taken to be the oldest.
  lines.some(isLogMarker) ? nextPlace : 1

/** The log's places are whole numbers, so each record of the list gets a fraction just below the next marker's place. */
export const parseList = (text: string, nextPlace: number): Array<ListLine> => {
  const lines = linesOf(text).filter((line) => line !== movingMarker)
  let before = logStartAfter(lines, nextPlace)
  const parsed: Array<ListLine> = []
  for (let index = lines.length - 1; index >= 0; index--) {
    const from = logStartOf(lines[index]!)
    before = Math.min(from ?? before, before)
    const place = from === undefined ? before - 1 + (index + 1) / (lines.length + 1) : undefined
    parsed.push({ text: lines[index]!, place })
  }
  return parsed.reverse()
}
