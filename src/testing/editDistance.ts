/** Measures how alike two texts are, to name the nearest stub or recorded request when none matches. */

/** How many edits turn one text into the other. */
export const distance = (from: string, to: string): number => {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index)
  for (let line = 0; line < from.length; line++) {
    const next = [line + 1]
    for (let index = 0; index < to.length; index++) {
      next.push(Math.min(next[index]! + 1, row[index + 1]! + 1, row[index]! + (from[line] === to[index] ? 0 : 1)))
    }
    row = next
  }
  return row[to.length]!
}
