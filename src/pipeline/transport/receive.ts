/** Turns what an `HttpClient` answers, or fails with, into the pipeline's response or error. */
import type { HttpClientError } from "@effect/platform/HttpClientError"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { LoadingError } from "../../core/errors.js"
import type { Response, Timings } from "../../core/response.js"
import { concat, noBytes } from "../../protocol/bytes.js"
import { classifyFault } from "../../protocol/fault.js"
import { splitSetCookie } from "../../protocol/headers.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import { inBrowser } from "../../protocol/runtime.js"
import type { PipelineRequest, Send } from "../callState.js"
import { Collector } from "./collector.js"
import type { Exchange } from "./currentExchange.js"
import { codingsOf, decompress, unreadable } from "./decompress.js"
import { abort, bytesOf, UnusableHttpClient, wraps } from "./responseBody.js"
import { incomplete, transportError } from "./transportError.js"

const failureOf = (request: PipelineRequest, error: unknown): LoadingError => {
  if (error instanceof UnusableHttpClient) return new LoadingError({ reason: "Protocol", request, cause: error })
  const { code, message } = classifyFault(error)
  if (code !== "UND_ERR_HEADERS_TIMEOUT" && code !== "UND_ERR_BODY_TIMEOUT") return transportError(request, error)
  const detail = `the HttpClient gave up before the call's timeout (${code}). Node's fetch allows 300 s of silence, unless its dispatcher says otherwise; NodeTransport has no such cap`
  return new LoadingError({ reason: "Timeout", request, detail, cause: { message, code } })
}

const streamed = (
  request: PipelineRequest,
  head: Omit<Response, "body">,
  source: HttpClientResponse,
  chunks: Stream.Stream<Uint8Array, unknown>,
  scope: Scope.Scope
): Effect.Effect<Response> => {
  let taken = false
  const release = Effect.suspend(() => (taken ? Effect.void : ((taken = true), abort(source))))
  const take = Stream.suspend(() => ((taken = true), Stream.mapError(chunks, (error) => failureOf(request, error))))
  return Effect.as(Scope.addFinalizer(scope, release), { ...head, body: noBytes, stream: { chunks: take, release } })
}

export const receive = ({ fetched, guard, request }: Exchange, source: HttpClientResponse): ReturnType<Send> => {
  if (fetched?.response.type === "opaqueredirect") {
    const detail = "the browser hides where the redirect leads, and the request holds a secret or allows no redirects"
    return Effect.fail(new LoadingError({ reason: "Redirect", request, detail }))
  }
  const { status } = source
  const headers: Record<string, string> = Object.assign({}, source.headers)
  const cookies = headers["set-cookie"]
  const setCookies = (cookies && fetched?.response.headers.getSetCookie?.()) || splitSetCookie(cookies)
  if (setCookies.length > 1) headers["set-cookie"] = setCookies.join(", ")
  const bodiless = request.method === "HEAD" || status === 204 || status === 304 || headers["content-length"] === "0"
  const url = fetched?.response.redirected ? fetched.response.url : request.url
  const labelled = bodiless ? [] : codingsOf(headers["content-encoding"])
  const unpacksAlways = fetched !== undefined || inBrowser()
  const { callSecrets, extras, rules, scope } = request.call
  callSecrets.addSetCookies(setCookies)
  const asSent = labelled.length > 0 && rules.isSuccess(status) && extras?.keepsCoding?.(url, headers) === true
  if (asSent && unpacksAlways && !labelled.includes("compress")) {
    const detail = `the file came with Content-Encoding: ${labelled[0]}, which fetch always unpacks. Use NodeTransport to save it as sent`
    return Effect.zipRight(abort(source), new LoadingError({ reason: "Protocol", request, detail }))
  }
  const codings = asSent ? [] : labelled
  if (codings.length > 0) {
    // They describe the bytes on the wire, which nothing above this point sees.
    delete headers["content-encoding"]
    delete headers["content-length"]
  }
  const { timings } = source as { timings?: Timings }
  const sent = guard?.sentHeaders ?? request.headers
  const sentHeader = (name: string): string | undefined => sent[name]
  const redirects = fetched?.response.redirected ? [0] : undefined
  // `fetch` decompresses by itself, but passes a coding that it does not know on in silence.
  const decoded = unpacksAlways && !codings.includes("compress")
  const chunks = (): Stream.Stream<Uint8Array, unknown> =>
    decoded ? bytesOf(source) : decompress(bytesOf(source), codings)

  if (scope !== undefined && rules.isSuccess(status))
    return streamed(
      request,
      { status, headers, setCookies, url, timings, redirects, sentHeader },
      source,
      chunks(),
      scope
    )

  const collector = fetched?.collector ?? new Collector(request.call, status)
  const finish = (body: Uint8Array): ReturnType<Send> => {
    // Only some releases of `fetch` know zstd, whose frames start with these bytes.
    if (decoded && codings.includes("zstd") && body.subarray(0, 4).join() === "40,181,47,253") {
      collector.fail(unreadable("zstd"))
    }
    const { failure, needsAll } = collector
    const error = needsAll && failure ? failureOf(request, failure.cause) : incomplete(request, collector)
    if (error !== undefined) return Effect.fail(error)
    return Effect.succeed({
      status,
      headers,
      setCookies,
      url,
      timings,
      redirects,
      sentHeader,
      body,
      truncated: collector.truncated
    })
  }
  const read: Effect.Effect<ArrayBuffer | void, unknown> =
    fetched !== undefined && decoded && wraps(source, fetched.response) && !fetched.response.bodyUsed
      ? source.arrayBuffer
      : Stream.runForEachWhile(chunks(), (chunk) => Effect.succeed(collector.add(chunk)))
  return Effect.matchEffect(read, {
    onSuccess: (buffer) => finish(buffer ? new Uint8Array(buffer) : concat(collector.chunks)),
    onFailure: (cause) => (collector.fail(cause), finish(concat(collector.chunks)))
  })
}

/** Stands for a redirect that the `HttpClient` was about to follow. Only `fetch` lets its real status be seen. */
export const redirectTo = ({ fetched, request }: Exchange, location: string): Response => {
  const seen = fetched?.response
  const status = seen?.headers.has("location") && seen.status >= 301 && seen.status <= 303 ? seen.status : 307
  return { status, headers: { location }, setCookies: seen?.headers.getSetCookie(), url: request.url, body: noBytes }
}

export const recover = (exchange: Exchange, cause: Cause.Cause<HttpClientError>): ReturnType<Send> => {
  const { request } = exchange
  const failure = Cause.failureOrCause(cause)
  if (failure._tag === "Right") {
    const thrown = Cause.squash(failure.right)
    return thrown instanceof UnusableHttpClient ? failureOf(request, thrown) : Effect.failCause(failure.right)
  }
  const error = failure.left
  const why = error.cause ?? error.description ?? error.reason ?? error
  if (error._tag !== "ResponseError") return failureOf(request, why)
  // A wrapper has turned a response down, as `filterStatusOk` does, or has failed to parse an error page as JSON.
  const { reason, response } = error
  if (reason === "StatusCode" || !request.call.rules.isSuccess(response.status)) return receive(exchange, response)
  const refused = why instanceof SyntaxError || why instanceof Invalid || error.cause === undefined
  const detail = `the HttpClient refused the ${response.status} response: ${describe(why)}`
  return Effect.zipRight(
    abort(response),
    refused ? new LoadingError({ reason: "Protocol", request, detail }) : failureOf(request, why)
  )
}
