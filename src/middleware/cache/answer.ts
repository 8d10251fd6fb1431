/** Makes a response from a stored entry: the whole of it, or the range that was asked for. */
import type { Request } from "../../core/request.js"
import type { CacheOutcome, Response } from "../../core/response.js"
import { ageOf } from "./policy.js"
import type { Entry } from "./store.js"

/** An entry as a response. The bytes and the headers are copies, which the caller may change. */
export const answer = (request: Request, entry: Entry, cache: CacheOutcome, now: number): Response => ({
  status: entry.status,
  headers: { ...entry.headers, age: ageOf(entry, now) },
  url: request.url,
  body: new Uint8Array(entry.body),
  cache
})

/** The one range that a request asks of an entry, or `undefined` where the server must answer. */
export const answerRange = (request: Request, entry: Entry, cache: CacheOutcome, now: number): Response | undefined => {
  const { length } = entry.body
  const [, from, to] = /^bytes=(\d*)-(\d*)$/.exec(request.headers["range"]!) ?? []
  // A body that was decompressed has lost its `Content-Length`, and ranges count the compressed bytes.
  if (entry.status !== 200 || entry.headers["content-length"] !== String(length) || !(from || to)) return undefined
  const first = from ? Number(from) : Math.max(0, length - Number(to))
  const last = from && to ? Math.min(Number(to), length - 1) : length - 1
  if (first > last) return undefined
  const part = { "content-range": `bytes ${first}-${last}/${length}`, "content-length": String(last - first + 1) }
  const headers = { ...entry.headers, ...part }
  return answer(request, { ...entry, status: 206, headers, body: entry.body.subarray(first, last + 1) }, cache, now)
}
