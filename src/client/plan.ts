/** Prepares an endpoint once for each client, and builds the request of each call from that plan. */
import { isMethod } from "../core/call.js"
import { makeReader } from "../endpoint/decode.js"
import { definitionOf } from "../endpoint/definition.js"
import { type Encoded, makeEncoder } from "../endpoint/encode.js"
import { toPlain } from "../endpoint/plain.js"
import type { Reader } from "../endpoint/reader.js"
import type { Step } from "../endpoint/schema.js"
import type { Any, AnyInput } from "../endpoint/types.js"
import { nonEmpty, within } from "../internal/options.js"
import type { Bound, CallState, PipelineRequest } from "../pipeline/callState.js"
import { override, type Settings } from "../pipeline/settings.js"
import { portableHeaders, toHeaders } from "../protocol/headers.js"
import { Invalid } from "../protocol/invalid.js"
import { addMissingQuery, appendQuery, isSigned, mergeQuery, withQuery } from "../protocol/query.js"
import { originOf, parseHttpUrl, splitQuery } from "../protocol/url.js"
import type { Base, CallOptions } from "./options.js"
import { planHeaders, type PlannedHeaders, withBoundary } from "./requestHeaders.js"

/** All that can be prepared once for one endpoint on one client. */
export interface Plan {
  readonly encode: Step<AnyInput, Encoded>
  readonly reader: Reader
  readonly settings: Settings
  readonly headers: PlannedHeaders
  /** What goes before the endpoint's filled path. */
  readonly prefix: string
}

/** Throws `Invalid` for a bad declaration. */
export const makePlan = (base: Base, endpoint: Any): Plan => {
  if (![true, false, "key"].includes(endpoint.idempotent))
    throw new Invalid('must be a boolean or "key"', ["idempotent"])
  const { anyMethod, isLink } = definitionOf(endpoint).options
  if (isLink && !anyMethod && !isMethod(endpoint.method))
    throw new Invalid('must be an HTTP method in capitals, such as "PUT"', ["method"])
  const encode = makeEncoder(endpoint)
  const reader: Reader & Bound = makeReader(endpoint)
  return {
    encode,
    reader,
    settings: definitionOf(endpoint).overrides.reduce(
      override,
      reader.binding?.settings(base.settings) ?? base.settings
    ),
    headers: planHeaders(base.headers, endpoint),
    prefix: base.url.replace(/\/+$/, "")
  }
}

/** The URL of a call that has a `baseUrl` of its own. Throws `Invalid`. */
const onOtherBase = (base: Base, given: string | URL, path: string, query: string, call: CallState): string => {
  // Only a path is relative. A host with no scheme would otherwise be taken for a path on the client's own origin.
  const { href, origin, pathname, search } = parseHttpUrl(given, /^\/(?!\/)/.test(String(given)) ? base.url : undefined)
  const trusted = base.trusts(href)
  const hasCredentials = call.clientState.auth !== undefined || base.secrets.credentials.length > 0
  if (!trusted && call.endpoint.auth && hasCredentials) {
    throw new Invalid(`${origin} is not in the client's trustedOrigins, and the endpoint needs auth`)
  }
  const shared = mergeQuery(trusted ? base.query : "", search.slice(1))
  return withQuery(origin + (path === "" ? pathname : pathname.replace(/\/+$/, "") + path), mergeQuery(shared, query))
}

/** The URL of an endpoint's filled path and query, on the client's base or the call's. Throws `Invalid`. */
const onBase = (
  base: Base,
  plan: Plan,
  path: string,
  query: string,
  options: CallOptions | undefined,
  call: CallState
): string => {
  const given = options?.baseUrl
  return given === undefined
    ? withQuery(path === "" ? base.url : plan.prefix + path, mergeQuery(base.query, query))
    : within("baseUrl", () => onOtherBase(base, given, path, query, call))
}

/**
 * The URL of a link, which may be relative to `root`. Its own query is never changed. That of `root` is added only where
 * credentials may go, and not to a signed URL, whose signature may cover the whole query. Throws `Invalid`.
 */
const onLink = (base: Base, root: string, link: string, query: string, call: CallState): string => {
  const [folder, shared] = splitQuery(root)
  const { href } = parseHttpUrl(link, folder)
  const defaults = originOf(href) === originOf(root) ? shared : base.trusts(href) ? base.query : ""
  return appendQuery(href, query, call.endpoint.auth && !isSigned(href) ? defaults : "")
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
  const { body, link, path, query } = encoded
  let url =
    link === undefined ? onBase(base, plan, path, query, options, call) : onBase(base, plan, "/", "", options, call)
  if (link !== undefined) url = within("url", () => onLink(base, url, link, query, call))
  const isTrusted = (link === undefined && options?.baseUrl === undefined) || base.trusts(url)
  let headers = isTrusted ? plan.headers.trusted : plan.headers.untrusted
  if (body !== undefined) {
    headers = { ...headers, "content-type": plan.headers.contentType ?? body.contentType, ...encoded.headers }
  } else if (encoded.headers !== undefined) headers = { ...headers, ...encoded.headers }
  if (options?.url !== undefined) {
    const [given, from] = [options.url, url]
    url = within("url", () => parseHttpUrl(given, url).href)
    if (base.trusts(url)) url = addMissingQuery(url, base.query)
    // The next page of a link, or of a `baseUrl`, needs the declared headers as much as the first.
    else if (isTrusted || originOf(url) !== originOf(from))
      [url, headers] = [call.callSecrets.withoutCredentials(url), portableHeaders(headers)]
  }
  if (idempotencyKey !== undefined) {
    // A server ignores an empty key, and the request would still be resent.
    nonEmpty("idempotencyKey", typeof idempotencyKey === "string" && idempotencyKey.trim())
    headers = { "idempotency-key": idempotencyKey, ...headers }
  }
  if (options?.headers !== undefined)
    headers = { ...headers, ...toHeaders(toPlain(options.headers, "headers") as object) }
  if (body?.boundary !== undefined) headers = withBoundary(headers, body.boundary)
  return { method: call.extras?.method ?? call.endpoint.method, url, headers, body: body?.payload, attempt: 1, call }
}
