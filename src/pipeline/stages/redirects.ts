/**
 * Follows redirects, since the transports differ in how they would. Every credential stays behind when a redirect
 * leads to an origin that is not trusted, and stays behind if the next leads back. The response tells which redirects led to it.
 */
import * as Effect from "effect/Effect"
import { LoadingError } from "../../core/errors.js"
import { isReplayable } from "../../core/payload.js"
import type { Response } from "../../core/response.js"
import { filterHeaders, portableHeaders } from "../../protocol/headers.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import { mayCarryOver } from "../../protocol/origins.js"
import { addMissingQuery } from "../../protocol/query.js"
import { originOf, parseHttpUrl } from "../../protocol/url.js"
import type { PipelineRequest, Send } from "../callState.js"

const isRedirect = (status: number): boolean => (status >= 301 && status <= 303) || status === 307 || status === 308

/** Headers arrive as Latin-1. Escaping each byte keeps a location that was written in UTF-8. */
const escapeBytes = (location: string): string =>
  location.replace(/[\x80-\xff]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`)

/** The request that a redirect asks for. Throws `Invalid` where it must not be made. */
const redirected = (request: PipelineRequest, { headers, status }: Response): PipelineRequest => {
  const { call } = request
  let { href: url } = parseHttpUrl(escapeBytes(headers["location"]!), request.url)
  let next = request
  if (status === 303 ? request.method !== "HEAD" : status < 303 && request.method === "POST") {
    const bodiless = filterHeaders(request.headers, (name) => !name.startsWith("content-"))
    next = { ...request, method: "GET", body: undefined, headers: bodiless }
  }
  if (!isReplayable(next.body)) throw new Invalid("needs the body again, which cannot be sent twice")
  if (mayCarryOver(request.url, url, call.clientState.trusts)) {
    const pair = call.authState?.query
    if (pair !== undefined && request.url.includes(pair)) url = addMissingQuery(url, pair)
    const elsewhere = originOf(url) !== originOf(request.url)
    return { ...next, url, headers: elsewhere ? filterHeaders(next.headers, (name) => name !== "host") : next.headers }
  }
  if (next.body !== undefined && call.callSecrets.inBody) {
    throw new Invalid("would take a body that holds a secret to another origin")
  }
  return { ...next, url: call.callSecrets.withoutCredentials(url), headers: portableHeaders(next.headers) }
}

const follow = (request: PipelineRequest, next: Send, hops: number): ReturnType<Send> =>
  Effect.flatMap(next(request), (response) => {
    if (!isRedirect(response.status) || response.headers["location"] === undefined) return Effect.succeed(response)
    const { call } = request
    if (call.isSuccess(response.status)) return Effect.succeed(response)
    const refuse = (detail: string): ReturnType<Send> =>
      Effect.fail(new LoadingError({ reason: "Redirect", request, detail }))
    if (hops >= call.settings.maxRedirects) return refuse(`more than ${hops} redirects`)
    let target: PipelineRequest
    try {
      target = redirected(request, response)
    } catch (thrown) {
      return refuse(`the location of a ${response.status} ${describe(thrown)}`)
    }
    call.countRedirect()
    const withheld = !mayCarryOver(request.url, target.url, call.clientState.trusts) && { credentialsWithheld: true }
    const following = Effect.flatMap(response.stream?.release ?? Effect.void, () => follow(target, next, hops + 1))
    return Effect.mapBoth(following, {
      onSuccess: (last) => ({ ...last, ...withheld, redirects: [response.status, ...(last.redirects ?? [])] }),
      // The first server has seen the request, whatever becomes of a later hop.
      onFailure: (error) =>
        error._tag === "LoadingError" && error.unsent
          ? new LoadingError({ reason: error.reason, request: target, cause: error.cause })
          : error
    })
  })

export const followRedirects =
  (next: Send): Send =>
  (request) =>
    follow(request, next, 0)
