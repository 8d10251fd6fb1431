/** Prepares an endpoint once for each client, and builds the request of each call from that plan. */
import { makeReader } from "../endpoint/decode.js"
import { definitionOf } from "../endpoint/definition.js"
import { type Encoded, makeEncoder, withAccept } from "../endpoint/encode.js"
import { toPlain } from "../endpoint/plain.js"
import type { Reader } from "../endpoint/reader.js"
import type { Step } from "../endpoint/schema.js"
import type { Any, AnyInput } from "../endpoint/types.js"
import { nonEmpty, within } from "../internal/options.js"
import type { CallState, PipelineRequest } from "../pipeline/callState.js"
import { override, type Settings } from "../pipeline/settings.js"
import { type HeaderRecord, portableHeaders, toHeaders } from "../protocol/headers.js"
import { Invalid } from "../protocol/invalid.js"
import { addMissingQuery, mergeQuery, withQuery } from "../protocol/query.js"
import { parseHttpUrl } from "../protocol/url.js"
import type { Base, CallOptions } from "./options.js"

/** All that can be prepared once for one endpoint on one client. */
export interface Plan {
  readonly encode: Step<AnyInput, Encoded>
  readonly reader: Reader
  readonly settings: Settings
  readonly headers: HeaderRecord
  /** What goes before the endpoint's filled path. */
  readonly prefix: string
}

/** Throws `Invalid` for a bad declaration. */
export const makePlan = (base: Base, endpoint: Any): Plan => {
  if (![true, false, "key"].includes(endpoint.idempotent))
    throw new Invalid('must be a boolean or "key"', ["idempotent"])
  return {
    encode: makeEncoder(endpoint),
    reader: makeReader(endpoint),
    settings: definitionOf(endpoint).overrides.reduce(override, base.settings),
    headers: withAccept(endpoint, base.headers),
    prefix: base.url.replace(/\/+$/, "")
  }
}

/** The URL of a call that has a `baseUrl` of its own. Throws `Invalid`. */
const onOtherBase = (base: Base, given: string | URL, { path, query }: Encoded, call: CallState): string => {
  const { href, origin, pathname, search } = parseHttpUrl(given, base.url)
  const trusted = base.trusts(href)
  const hasCredentials = call.clientState.auth !== undefined || base.secrets.credentials.length > 0
  if (!trusted && call.endpoint.auth && hasCredentials) {
    throw new Invalid(`${origin} is not in the client's trustedOrigins, and the endpoint needs auth`)
  }
  const shared = mergeQuery(trusted ? base.query : "", search.slice(1))
  return withQuery(origin + (path === "" ? pathname : pathname.replace(/\/+$/, "") + path), mergeQuery(shared, query))
}

/** Puts the client's, the endpoint's and the call's parts together. Throws `Invalid`. */
export const makeRequest = (
  base: Base,
  plan: Plan,
  encoded: Encoded,
  options: CallOptions | undefined,
  call: CallState,
  idempotencyKey: string | undefined
): PipelineRequest => {
  let url = withQuery(
    encoded.path === "" ? base.url : plan.prefix + encoded.path,
    mergeQuery(base.query, encoded.query)
  )
  let headers = encoded.headers === undefined ? plan.headers : { ...plan.headers, ...encoded.headers }
  if (options?.baseUrl !== undefined) {
    const given = options.baseUrl
    url = within("baseUrl", () => onOtherBase(base, given, encoded, call))
    if (!base.trusts(url)) headers = { ...portableHeaders(plan.headers), ...encoded.headers }
  }
  if (options?.url !== undefined) {
    const given = options.url
    url = within("url", () => parseHttpUrl(given, url).href)
    if (base.trusts(url)) url = addMissingQuery(url, base.query)
    else [url, headers] = [call.callSecrets.withoutCredentials(url), portableHeaders(headers)]
  }
  if (idempotencyKey !== undefined) {
    // A server ignores an empty key, and the request would still be resent.
    nonEmpty("idempotencyKey", typeof idempotencyKey === "string" && idempotencyKey.trim())
    headers = { "idempotency-key": idempotencyKey, ...headers }
  }
  if (options?.headers !== undefined)
    headers = { ...headers, ...toHeaders(toPlain(options.headers, "headers") as object) }
  return { method: call.endpoint.method, url, headers, body: encoded.body, attempt: 1, call }
}
