/** Detects that a list of pages has gone into a loop. */
import { same } from "../../internal/same.js"

/**
 * Gives a function that tells whether it has seen a value before, in constant memory. It remembers the first value, the
 * `recent` latest ones, and one checkpoint that is replaced after 1, 2, 4, 8… values. The checkpoint finds a loop of
 * any length in the end (Brent's algorithm).
 */
export const watchRepeats = (recent: number): ((value: unknown) => boolean) => {
  const kept: Array<unknown> = []
  let count = 0
  let nextMark = 1
  return (value) => {
    if (kept.some((other) => same(other, value))) return true
    if (count === 0) kept[0] = value
    if (++count === nextMark) [kept[1], nextMark] = [value, nextMark * 2]
    kept[2 + ((count - 1) % recent)] = value
    return false
  }
}
