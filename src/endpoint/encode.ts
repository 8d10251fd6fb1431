/** Turns a call's input into the path, query, headers and body of a request. */
import * as Either from "effect/Either"
import { isSource } from "../core/payload.js"
import { count, within } from "../internal/options.js"
import { type HeaderRecord, toHeaders } from "../protocol/headers.js"
import { Invalid } from "../protocol/invalid.js"
import { encodeQuery, mergeQuery, toStyleOf } from "../protocol/query.js"
import { fillTemplate } from "../protocol/template.js"
import { parseHttpUrl } from "../protocol/url.js"
import { acceptOf } from "./accept.js"
import type { Serialized } from "./codec.js"
import { bodyOf, definitionOf, templateOf } from "./definition.js"
import { makeInputEncoder } from "./input.js"
import { toPlain } from "./plain.js"
import { andThen, guarded, type Step } from "./schema.js"
import type { Any, AnyInput } from "./types.js"

/** A call's input as the pieces of a request, before the client adds its own. */
export interface Encoded {
  /** The `url` of a link, which stands in place of a path. */
  readonly link: string | undefined
  readonly path: string
  readonly query: string
  readonly headers: Record<string, string> | undefined
  readonly body: Serialized | undefined
}

/** The client's headers with the endpoint's `Accept`. A client may name a kind of JSON, but not another format. */
export const withAccept = (endpoint: Any, headers: HeaderRecord): HeaderRecord => {
  const { options } = definitionOf(endpoint)
  const { accept, isDefault } = acceptOf(options)
  return accept === undefined ? headers : isDefault ? { accept, ...headers } : { ...headers, accept }
}

/** Prepares the way from an endpoint's input to a request. Throws `Invalid` for a bad declaration. */
export const makeEncoder = (endpoint: Any): Step<AnyInput, Encoded> => {
  const { options } = definitionOf(endpoint)
  const template = templateOf(endpoint)
  const styles = toStyleOf(options.arrayStyle, options.queryStyles, "queryStyles")
  const body = bodyOf(options)
  if (body !== undefined && (endpoint.method === "GET" || endpoint.method === "HEAD")) {
    throw new Invalid(`a ${endpoint.method} request cannot have one`, ["body"])
  }
  const encodeInput = makeInputEncoder(options)

  const assemble = (parts: AnyInput): ReturnType<Step<AnyInput, Encoded>> => {
    const path = fillTemplate(template, toPlain(parts.params, "params") as Record<string, unknown> | undefined)
    const own = parts.query === undefined ? "" : encodeQuery(toPlain(parts.query, "query"), styles, "query")
    const query = mergeQuery(template.query, own)
    const headers = parts.headers === undefined ? undefined : toHeaders(toPlain(parts.headers, "headers") as object)
    const link = parts.url as string | undefined
    if (link?.trim() === "") throw new Invalid("must not be empty", ["url"])
    // The client resolves it later. It is checked here too, so that an outbox refuses a bad one at once.
    if (link !== undefined) within("url", () => parseHttpUrl(link, "http://host"))
    if (body === undefined || parts.body === undefined)
      return Either.right({ link, path, query, headers, body: undefined })
    return andThen(body.serialize(parts.body), (serialized) => {
      const { payload } = serialized
      if (isSource(payload)) within("body", () => count("length", payload.length ?? 0))
      return Either.right({ link, path, query, headers, body: serialized })
    })
  }

  return (input) => andThen(encodeInput(input), (parts) => guarded(() => assemble(parts)))
}
