/** Turns what an `HttpClient` answers, or fails with, into the pipeline's response or error. */
import type { HttpClientError } from "@effect/platform/HttpClientError"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { LoadingError, UnauthorizedError } from "../../core/errors.js"
import type { Response } from "../../core/response.js"
import { noBytes } from "../../protocol/bytes.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import type { PipelineRequest, Send } from "../callState.js"
import { Collector } from "./collector.js"
import type { Exchange } from "./currentExchange.js"
import { decompress } from "./decompress.js"
import { abort, bytesOf, wraps } from "./responseBody.js"
import { collectStream, readHead, withBody } from "./responseHead.js"
import { failureOf, UnusableHttpClient } from "./transportError.js"

const streamed = (
  request: PipelineRequest,
  head: Response,
  source: HttpClientResponse,
  chunks: Stream.Stream<Uint8Array, unknown>,
  scope: Scope.Scope
): Effect.Effect<Response> => {
  let taken = false
  const release = Effect.suspend(() => (taken ? Effect.void : ((taken = true), abort(source))))
  const take = Stream.suspend(() => ((taken = true), Stream.mapError(chunks, (error) => failureOf(request, error))))
  return Effect.as(Scope.addFinalizer(scope, release), { ...head, stream: { chunks: take, release } })
}

export const receive = ({ fetched, guard, request }: Exchange, source: HttpClientResponse): ReturnType<Send> => {
  const { status, timings, trailers } = source as Pick<Response, "status" | "timings" | "trailers">
  const sent = guard?.sentHeaders ?? request.headers
  const head = readHead(request, sent, status, Object.assign({}, source.headers), fetched?.response, timings)
  if (head instanceof LoadingError) return Effect.zipRight(abort(source), head)
  head.response.trailers = trailers
  const chunks = (): Stream.Stream<Uint8Array, unknown> =>
    head.decoded ? bytesOf(source) : decompress(bytesOf(source), head.codings)
  const scope = request.openIn ?? (request.call.rules.isSuccess(status) ? request.call.scope : undefined)
  if (scope !== undefined) return streamed(request, head.response, source, chunks(), scope)

  const collector = fetched?.collector ?? new Collector(request.call, status)
  const read: Effect.Effect<ArrayBuffer | void, unknown> =
    fetched !== undefined && head.decoded && wraps(source, fetched.response) && !fetched.response.bodyUsed
      ? source.arrayBuffer
      : collectStream(chunks(), collector)
  return Effect.matchEffect(read, {
    onSuccess: (buffer) => withBody(request, head, collector, buffer ? new Uint8Array(buffer) : undefined),
    onFailure: (cause) => (collector.fail(cause), withBody(request, head, collector))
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
  // The `HttpClient` is another client's adapter, which has already said what kind of failure this is.
  if (why instanceof UnauthorizedError) return Effect.fail(why as UnauthorizedError<never>)
  if (why instanceof LoadingError)
    return new LoadingError({ reason: why.reason, request, cause: why, unsent: why.unsent })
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
