/** The last element of a download's Stream, which tells what was saved. */
import type { Progress } from "../../core/progress.js"
import type { HeaderRecord } from "../../protocol/headers.js"
import { fileNameOf } from "./fileName.js"

/** The headers of a file, from those known so far and those of a 206, which may leave some out. */
export const withRange = (
  known: HeaderRecord,
  { "content-range": _, ...part }: HeaderRecord,
  total: number
): HeaderRecord => ({
  ...known,
  ...part,
  "content-length": String(total)
})

/** The headers may hold secrets, so they are getters that no printer shows. */
export const lastProgress = (bytes: number, headers: HeaderRecord): Progress => {
  const fileName = fileNameOf(headers["content-disposition"])
  return Object.defineProperties(
    { bytes, total: bytes },
    { headers: { get: () => headers }, fileName: { get: () => fileName } }
  )
}
