/** Turns a call's input into the path, query, headers and body of a request. */
import * as Either from "effect/Either"
import { isSource, type Payload } from "../core/payload.js"
import { count, within } from "../internal/options.js"
import { type HeaderRecord, toHeaders } from "../protocol/headers.js"
import { Invalid } from "../protocol/invalid.js"
import { checkArrayStyle, encodeQuery, mergeQuery } from "../protocol/query.js"
import { fillTemplate, parseTemplate } from "../protocol/url.js"
import { acceptOf } from "./accept.js"
import { bodyOf, definitionOf, inputAstOf } from "./definition.js"
import { toPlain } from "./plain.js"
import { andThen, encoderOf, guarded, type Step } from "./schema.js"
import type { Any, AnyInput } from "./types.js"

/** A call's input as the pieces of a request, before the client adds its own. */
export interface Encoded {
  readonly path: string
  readonly query: string
  readonly headers: Record<string, string> | undefined
  readonly body: Payload | undefined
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
  const template = parseTemplate(endpoint.path)
  const arrayStyle = checkArrayStyle(options.arrayStyle)
  const body = bodyOf(options)
  if (body !== undefined && (endpoint.method === "GET" || endpoint.method === "HEAD")) {
    throw new Invalid(`a ${endpoint.method} request cannot have one`, ["body"])
  }
  const ast = inputAstOf(options)
  const encodeInput: Step<unknown> = ast.propertySignatures.length === 0 ? () => Either.right({}) : encoderOf(ast)

  const assemble = (parts: AnyInput): ReturnType<Step<AnyInput, Encoded>> => {
    const path = fillTemplate(template, toPlain(parts.params, "params") as Record<string, unknown> | undefined)
    const own = parts.query === undefined ? "" : encodeQuery(toPlain(parts.query, "query"), arrayStyle, "query")
    const query = mergeQuery(template.query, own)
    const headers = parts.headers === undefined ? undefined : toHeaders(toPlain(parts.headers, "headers") as object)
    if (body === undefined || parts.body === undefined) return Either.right({ path, query, headers, body: undefined })
    return andThen(body.serialize(parts.body), ({ contentType, payload }) => {
      if (isSource(payload)) within("body", () => count("length", payload.length ?? 0))
      return Either.right({ path, query, headers: { "content-type": contentType, ...headers }, body: payload })
    })
  }

  return ({ body, headers = {}, params = {}, query = {} }) =>
    andThen(encodeInput({ params, query, headers, body }), (parts) => guarded(() => assemble(parts as AnyInput)))
}
