import * as HttpClient from "@effect/platform/HttpClient"
import type { HttpClientError } from "@effect/platform/HttpClientError"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { stateOf } from "../core/callState.js"
import { Collector } from "../core/collector.js"
import { CurrentExchange, type Exchange } from "../core/currentExchange.js"
import { Direct, isBuffered } from "../core/direct.js"
import { LoadingError } from "../core/errors.js"
import { isSource, type Next, type Request, type Response, type Timings } from "../core/exchange.js"
import { bodyError, incomplete, transportError } from "../core/transportError.js"
import { concat, noBytes } from "../protocol/bytes.js"
import { checkHeaders, splitSetCookie } from "../protocol/headers.js"
import { describe, Invalid } from "../protocol/invalid.js"
import { inBrowser } from "../protocol/runtime.js"
import { codingsOf, decompress, unreadable } from "./decompress.js"
import { hookFetch } from "./fetchHook.js"
import { toBlob, toHttpBody } from "./requestBody.js"

/** Throws `Invalid` for a header that no transport may be given. */
const checked = (request: Request): Request => {
  checkHeaders(request.headers)
  // Some transports refuse these as a fault of the network, and others let them break the framing.
  for (const name of ["transfer-encoding", "upgrade", "keep-alive", "expect"]) {
    if (request.headers[name] !== undefined) throw new Invalid("belongs to the transport", ["headers", name])
  }
  if (request.headers["content-length"] === undefined) return request
  // The body knows its own length, which middleware may have changed.
  const { "content-length": _, ...headers } = request.headers
  return { ...request, headers }
}

const toPlatform = (exchange: Exchange, isOurs: boolean): HttpClientRequest.HttpClientRequest => {
  const { body, headers, method, url } = exchange.request
  const request = HttpClientRequest.setHeaders(HttpClientRequest.make(method)(url), headers)
  return body === undefined ? request : HttpClientRequest.setBody(request, toHttpBody(exchange, body, isOurs))
}

const bytesOf = (response: HttpClientResponse): Stream.Stream<Uint8Array, unknown> =>
  Stream.catchAll(response.stream, (error) => (error.reason === "EmptyBody" ? Stream.empty : Stream.fail(error)))

/** A response has no method to drop it, but its stream aborts the request when it is interrupted. */
export const abort = (response: HttpClientResponse): Effect.Effect<void> =>
  Effect.scoped(
    Effect.zipRight(
      Effect.forkScoped(Effect.interruptible(Effect.ignore(Stream.runDrain(response.stream)))),
      Effect.yieldNow()
    )
  )

const streamed = (
  request: Request,
  head: Omit<Response, "body">,
  source: HttpClientResponse,
  chunks: Stream.Stream<Uint8Array, unknown>,
  scope: Scope.Scope
): Effect.Effect<Response> => {
  let taken = false
  const release = Effect.suspend(() => (taken ? Effect.void : ((taken = true), abort(source))))
  const take = Stream.suspend(
    () => ((taken = true), Stream.mapError(chunks, (error) => transportError(request, error)))
  )
  return Effect.as(Scope.addFinalizer(scope, release), { ...head, body: noBytes, stream: { chunks: take, release } })
}

const receive = ({ fetched, request }: Exchange, source: HttpClientResponse): ReturnType<Next> => {
  if (fetched?.response.type === "opaqueredirect") {
    const detail = "the browser hides where the redirect leads, and the request holds a secret or allows no redirects"
    return Effect.fail(new LoadingError({ reason: "Redirect", request, detail }))
  }
  // The browser does not tell which redirect it followed, so the first server may have acted on the request.
  if (fetched?.response.redirected) stateOf(request).actedOn = true
  const { status } = source
  const headers: Record<string, string> = Object.assign({}, source.headers)
  const cookies = headers["set-cookie"]
  const setCookies = (cookies && fetched?.response.headers.getSetCookie?.()) || splitSetCookie(cookies)
  if (setCookies.length > 1) headers["set-cookie"] = setCookies.join(", ")
  const bodiless = request.method === "HEAD" || status === 204 || status === 304 || headers["content-length"] === "0"
  const codings = bodiless ? [] : codingsOf(headers["content-encoding"])
  if (codings.length > 0) {
    // They describe the bytes on the wire, which nothing above this point sees.
    delete headers["content-encoding"]
    delete headers["content-length"]
  }
  const url = fetched?.response.redirected ? fetched.response.url : request.url
  const { timings } = source as { timings?: Timings }
  // `fetch` decompresses by itself, but passes a coding that it does not know on in silence.
  const decoded = (fetched !== undefined || inBrowser()) && !codings.includes("compress")
  const chunks = (): Stream.Stream<Uint8Array, unknown> =>
    decoded ? bytesOf(source) : decompress(bytesOf(source), codings)

  const { rules, scope } = stateOf(request)
  if (scope !== undefined && rules.isSuccess(status))
    return streamed(request, { status, headers, setCookies, url, timings }, source, chunks(), scope)

  const collector = fetched?.collector ?? new Collector(request, status)
  const finish = (body: Uint8Array): ReturnType<Next> => {
    // Only some releases of `fetch` know zstd, whose frames start with these bytes.
    if (decoded && codings.includes("zstd") && body.subarray(0, 4).join() === "40,181,47,253") {
      collector.fail(unreadable("zstd"))
    }
    const error = incomplete(request, collector)
    if (error !== undefined) return Effect.fail(error)
    return Effect.succeed({ status, headers, setCookies, url, timings, body, truncated: collector.truncated })
  }
  const read: Effect.Effect<ArrayBuffer | void, unknown> =
    fetched === undefined || !decoded
      ? Stream.runForEachWhile(chunks(), (chunk) => Effect.succeed(collector.add(chunk)))
      : source.arrayBuffer
  return Effect.matchEffect(read, {
    onSuccess: (buffer) => finish(buffer ? new Uint8Array(buffer) : concat(collector.chunks)),
    onFailure: (cause) => (collector.fail(cause), finish(concat(collector.chunks)))
  })
}

const recover = (exchange: Exchange, cause: Cause.Cause<HttpClientError>): ReturnType<Next> => {
  const { request } = exchange
  const error = Cause.failureOrCause(cause)
  if (error._tag === "Right") return Effect.failCause(error.right)
  // An HttpClient with `filterStatusOk` fails with the response that the pipeline wants to judge itself.
  if (error.left._tag === "ResponseError" && error.left.reason === "StatusCode")
    return receive(exchange, error.left.response)
  return Effect.fail(transportError(request, error.left.cause ?? error.left.description ?? error.left.reason))
}

/** Aborts the exchange when the stream of its body fails, and stops that stream when the exchange is over. */
const supervise = ({ request, upload }: Exchange, work: ReturnType<Next>): ReturnType<Next> => {
  if (upload === undefined) return work
  const failure = Effect.flatMap(upload.failed, (cause) => Effect.fail(bodyError(request, cause)))
  const stop = Deferred.failSync(upload.over, () => new Error("the exchange is over"))
  return Effect.onExit(Effect.raceFirst(Effect.interruptible(work), Effect.interruptible(failure)), (exit) =>
    exit._tag === "Success" && exit.value.stream ? Scope.addFinalizer(stateOf(request).scope!, stop) : stop
  )
}

/** The end of the pipeline: one exchange on an `HttpClient`, with the same outcome on any of them. */
export const makeTransport = (httpClient: HttpClient.HttpClient): Next => {
  const client = HttpClient.mapRequestEffect(httpClient, (request) => Effect.as(hookFetch, request))
  const direct = (httpClient as { readonly [Direct]?: Direct })[Direct]
  const send: Next = (request) => {
    let exchange: Exchange
    let outgoing: HttpClientRequest.HttpClientRequest
    const call = stateOf(request)
    call.sentHeaders = request.headers
    try {
      if (call.terminal !== undefined) return call.terminal(checked(request))
      if (direct !== undefined && isBuffered(request)) return direct(checked(request))
      if (isSource(request.body) && inBrowser()) {
        return Effect.matchEffect(toBlob(request.body), {
          onSuccess: (body) => send({ ...request, body }),
          onFailure: (cause) => Effect.fail(bodyError(request, cause))
        })
      }
      exchange = { request: checked(request) }
      outgoing = toPlatform(exchange, direct !== undefined)
    } catch (thrown) {
      return Effect.fail(new LoadingError({ reason: "InvalidRequest", request, detail: describe(thrown) }))
    }
    const work = client.execute(outgoing).pipe(
      // The HttpClient's own span would record the whole query, API keys included.
      Effect.withTracerEnabled(false),
      Effect.mapInputContext((context: Context.Context<never>) => Context.add(context, CurrentExchange, exchange)),
      Effect.matchCauseEffect({
        onSuccess: (response) => receive(exchange, response),
        onFailure: (cause) => recover(exchange, cause)
      })
    )
    return supervise(exchange, work)
  }
  return send
}
