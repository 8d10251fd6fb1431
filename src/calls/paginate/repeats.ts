import { same } from "../../internal/same.js"

/**
 * Gives a function that notes a value and tells whether it came before. It keeps the first value, the `recent` last
 * ones, and a mark that moves on at each power of two, which finds a cycle of any length (Brent's method).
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
