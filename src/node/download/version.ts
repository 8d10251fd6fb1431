/**
 * Identifies the version of a file from a response's headers, so that a download never joins bytes of two versions.
 *
 * A 206 continues a file only if it repeats the first response's validator and `Content-Encoding`, and its
 * `Content-Range` and `Content-Length` fit. The URL, the headers and the user must be the same, and so must the end of
 * any redirect, apart from its query.
 */
import * as Effect from "effect/Effect"
import type { Failure } from "../../core/errors.js"
import type { Request } from "../../core/request.js"
import type { Response } from "../../core/response.js"
import { digest, ownerOf } from "../../internal/digest.js"
import { codingsOf } from "../../pipeline/transport/decompress.js"
import type { HeaderRecord } from "../../protocol/headers.js"

/** One version of one file, as one user gets it. Only bytes of equal versions are ever joined. */
export interface FileVersion {
  /** A digest of who asked for what. */
  readonly source: string
  /** A strong `ETag`, or a `Last-Modified` that is as good. */
  readonly validator: string
  readonly total: number
}

export const sourceOf = (request: Request, response: Response): Effect.Effect<string, Failure> =>
  Effect.map(request.call.identity, (identity) => {
    const headers = Object.entries(request.headers).filter(([name]) => !/^(if-)?range$/.test(name))
    // A redirect to a signed URL has a new query each time.
    const answeredBy = response.url.split("?")[0]!
    const parts = headers.map((pair) => pair.join(":")).sort()
    // The header is left only on a body that is saved packed. Other labels, such as "none", pack nothing.
    return digest(
      request.url,
      answeredBy,
      ownerOf(identity),
      ...parts,
      ...codingsOf(response.headers["content-encoding"])
    )
  })

/** Absent from a body that was decompressed, whose bytes are not those that ranges count. */
export const contentLength = (headers: HeaderRecord): number | undefined =>
  /^\d{1,15}$/.test(headers["content-length"] ?? "") ? Number(headers["content-length"]) : undefined

const validatorOf = ({ date = "", etag, "last-modified": modified = "" }: HeaderRecord): string | undefined => {
  if (etag !== undefined) return /^"[!#-~]*"$/.test(etag) ? etag : undefined
  // A file can change twice within the second that a date names, unless that second is well past.
  return Date.parse(date) - Date.parse(modified) >= 60_000 ? modified : undefined
}

/** The version of a whole response, where it can be resumed. */
export const versionOf = (source: string, { headers }: Response): FileVersion | undefined => {
  const [validator, total] = [validatorOf(headers), contentLength(headers)]
  return validator === undefined || !total ? undefined : { source, validator, total }
}

/** Where a 206 ends, if it continues `version` at `offset`. Some servers honour `Range` and ignore `If-Range`. */
export const endOfRange = (
  version: FileVersion,
  offset: number,
  source: string,
  response: Response
): number | undefined => {
  const { headers } = response
  const [, first, last, total] = (/^bytes (\d+)-(\d+)\/(\d+)$/i.exec(headers["content-range"] ?? "") ?? []).map(Number)
  const end = last! + 1
  const same = source === version.source && validatorOf(headers) === version.validator && total === version.total
  const fits = first === offset && end > offset && end <= version.total && contentLength(headers) === end - offset
  return same && fits ? end : undefined
}
