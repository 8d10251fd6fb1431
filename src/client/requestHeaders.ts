/** Settles which headers an endpoint sends on one client, and which content type its body goes under. */
import { bodyOf, definitionOf } from "../endpoint/definition.js"
import { withAccept } from "../endpoint/encode.js"
import type { Any } from "../endpoint/types.js"
import { within } from "../internal/options.js"
import { type HeaderRecord, portableHeaders, toHeaders } from "../protocol/headers.js"

export interface PlannedHeaders {
  /** The client's headers and the fixed ones. */
  readonly trusted: HeaderRecord
  /** The same for a link or a `baseUrl` that is not trusted, without those of the client's that may be credentials. */
  readonly untrusted: HeaderRecord
  /** Replaces the body's own content type. */
  readonly contentType: string | undefined
}

/** One JSON value in UTF-8, as in `application/vnd.api+json` or `application/x-amz-json-1.1`. */
const isJsonType = (type: string): boolean =>
  /^[^;]*\bjson\b(?!-seq)/i.test(type) && !/charset=(?!"?utf-?8)/i.test(type)

/** What a client or an API says for all its endpoints gives way to the format of each. Throws `Invalid`. */
export const planHeaders = (client: HeaderRecord, endpoint: Any): PlannedHeaders => {
  const { options, overrides } = definitionOf(endpoint)
  const [api, own] = overrides.map(({ fixedHeaders = {} }) => within("fixedHeaders", () => toHeaders(fixedHeaders)))
  const over = (shared: HeaderRecord): HeaderRecord => ({ ...withAccept(endpoint, { ...shared, ...api }), ...own })
  const sharedType = api?.["content-type"] ?? client["content-type"] ?? ""
  return {
    trusted: over(client),
    untrusted: over(portableHeaders(client)),
    contentType:
      own?.["content-type"] ?? (bodyOf(options)?.takesJsonType && isJsonType(sharedType) ? sharedType : undefined)
  }
}

/** A multipart type that a user gave, with the boundary that the body was written with. */
export const withBoundary = (headers: HeaderRecord, boundary: string): HeaderRecord => {
  const type = headers["content-type"]!
  if (!/^\s*multipart\//i.test(type)) return headers
  const bare = type.replace(/;\s*boundary=("[^"]*"|[^;]*)|;\s*$/gi, "")
  return { ...headers, "content-type": `${bare}; boundary=${boundary}` }
}
