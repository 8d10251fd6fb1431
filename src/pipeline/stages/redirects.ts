import * as Effect from "effect/Effect"
import { stateOf } from "../callState.js"
import { LoadingError } from "../../core/errors.js"
import { isReplayable, type Next, type Request, type Response } from "../../core/request.js"
import type { Handler } from "../../core/Middleware.js"
import { filterHeaders, portableHeaders } from "../../protocol/headers.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import { addMissingQuery } from "../../protocol/query.js"
import { originOf, parseHttpUrl } from "../../protocol/url.js"

const isRedirect = (status: number): boolean => (status >= 301 && status <= 303) || status === 307 || status === 308

/** Headers arrive as Latin-1. Escaping each byte keeps a location that was written in UTF-8. */
const escapeBytes = (location: string): string =>
  location.replace(/[\x80-\xff]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`)

/** The request that a redirect asks for. Throws `Invalid` where it must not be made. */
const redirected = (request: Request, { headers, status }: Response): Request => {
  const call = stateOf(request)
  let { href: url } = parseHttpUrl(escapeBytes(headers["location"]!), request.url)
  let next = request
  if (status === 303 ? request.method !== "HEAD" : status < 303 && request.method === "POST") {
    const bodiless = filterHeaders(request.headers, (name) => !name.startsWith("content-"))
    next = { ...request, method: "GET", body: undefined, headers: bodiless }
  }
  if (!isReplayable(next.body)) throw new Invalid("needs the body again, which cannot be sent twice")
  if (originOf(url) === originOf(request.url)) {
    const pair = call.credentialQuery
    if (pair !== undefined && request.url.includes(pair)) url = addMissingQuery(url, pair)
    return { ...next, url }
  }
  if (next.body !== undefined && call.bodyHoldsSecret()) {
    throw new Invalid("would take a body that holds a secret to another origin")
  }
  return { ...next, url: call.withoutCredentials(url), headers: portableHeaders(next.headers) }
}

const follow = (request: Request, next: Next, hops: number): ReturnType<Next> =>
  Effect.flatMap(next(request), (response) => {
    if (!isRedirect(response.status) || response.headers["location"] === undefined) return Effect.succeed(response)
    const call = stateOf(request)
    if (call.rules.isSuccess(response.status)) return Effect.succeed(response)
    const refuse = (detail: string): ReturnType<Next> =>
      Effect.fail(new LoadingError({ reason: "Redirect", request, detail }))
    if (hops >= call.settings.maxRedirects) return refuse(`more than ${hops} redirects`)
    let target: Request
    try {
      target = redirected(request, response)
    } catch (thrown) {
      return refuse(`the location of a ${response.status} ${describe(thrown)}`)
    }
    call.redirects++
    call.actedOn ||= response.status <= 303
    // The first server has seen the request, whatever becomes of a later hop.
    return Effect.mapError(follow(target, next, hops + 1), (error) =>
      error._tag === "LoadingError" && error.unsent
        ? new LoadingError({ reason: error.reason, request: target, cause: error.cause })
        : error
    )
  })

/** Follows redirects, and leaves every credential behind when the origin changes. */
export const redirects: Handler = (request, next) => follow(request, next, 0)
