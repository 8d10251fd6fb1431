/**
 * The step above the transport. For each try it adds the protocol's headers and the deadline, and has `receive.ts` turn
 * the outcome into plain HTTP. So `unauthenticated` is a 401 to the auth stage, and `unavailable` a 503 to the retry stage.
 */
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { type Failure, LoadingError } from "../core/errors.js"
import { isSource, type Source } from "../core/payload.js"
import type { Response } from "../core/response.js"
import { makeDeferred } from "../internal/fiber.js"
import type { Binding, PipelineRequest, Send } from "../pipeline/callState.js"
import { defaultRetry } from "../pipeline/retryPolicy.js"
import { attemptTimedOut, bodyError, callTimedOut } from "../pipeline/transport/transportError.js"
import { noBytes } from "../protocol/bytes.js"
import type { HeaderRecord } from "../protocol/headers.js"
import { describe } from "../protocol/invalid.js"
import { inBrowser } from "../protocol/runtime.js"
import { makeCarrier, needsHttp2 } from "./carrier.js"
import { makeSizeTest } from "./frames.js"
import { findBadMetadata } from "./metadata.js"
import { type Received, receiveOther, receiveWhole, trailersOfReset } from "./receive.js"
import { receiveStream } from "./receiveStream.js"
import { frameLimitOf } from "./replyReader.js"
import { toPayload } from "./requests.js"
import type { Rpc } from "./rpc.js"
import { toFailure } from "./status.js"

/** A longer deadline is none: timers cannot hold it, here or in a server on Node. */
const maxTimeout = 2 ** 31 - 1

const headersOf = ({ compresses, dialect }: Rpc): HeaderRecord => ({
  ...dialect.headers,
  "content-type": dialect.contentType,
  ...(compresses && { [dialect.encodingHeader]: "gzip" }),
  // A server's CORS rules may not allow this header, so a browser sends it only where packing was asked for.
  ...(dialect.acceptEncodingHeader && (compresses || !inBrowser()) && { [dialect.acceptEncodingHeader]: "gzip" })
})

/** A stream of requests goes on after the headers have come. If it fails then, so does the response's body. */
const sendDuplex = (send: Send, request: PipelineRequest, source: Source): Received => {
  const broken = makeDeferred<never, LoadingError>()
  const stream = Stream.tapErrorCause(source.stream, (cause) =>
    Deferred.fail(broken, bodyError(request, Cause.squash(cause)))
  )
  return Effect.map(send({ ...request, body: { ...source, stream } }), (response) => ({
    ...response,
    stream: response.stream && {
      ...response.stream,
      chunks: Stream.interruptWhenDeferred(response.stream.chunks, broken)
    }
  }))
}

const receive = (rpc: Rpc, request: PipelineRequest, response: Response): Received => {
  const { headers, status, stream } = response
  if (status === 200 && rpc.dialect.answers.test(headers["content-type"] ?? "")) {
    return stream ? receiveStream(rpc, request, response, stream) : receiveWhole(rpc, request, response)
  }
  const other = receiveOther(rpc, request, response)
  return stream ? Effect.zipRight(stream.release, other) : other
}

const recover = (request: PipelineRequest, error: Failure): Received => {
  const trailers = trailersOfReset(error)
  if (trailers === undefined) return Effect.fail(error)
  return Effect.succeed(toFailure({ status: 200, headers: {}, url: request.url, body: noBytes }, trailers))
}

export const makeBinding = (rpc: Rpc): Binding => {
  const { dialect, maxMessageBytes, streamsReplies, streamsRequests } = rpc
  const fixed = headersOf(rpc)
  const carry = makeCarrier(rpc)
  const frameLimit = frameLimitOf(rpc)

  const send: Binding["send"] = (given, transport, httpClient) => {
    const { attempt, body, call, method, url } = given
    if (body === undefined) {
      const empty = Effect.mapError(toPayload(rpc, streamsRequests ? Stream.empty : {}, true), (error) =>
        bodyError(given, error)
      )
      const headers = { ...given.headers, "content-type": dialect.contentType }
      return Effect.flatMap(empty, (payload) => send({ ...given, headers, body: payload }, transport, httpClient))
    }
    const bad = findBadMetadata(given.headers)
    if (bad) return new LoadingError({ reason: "InvalidRequest", request: given, detail: describe(bad) })

    // The timeout of a try starts again with each message of a stream, so it is no deadline for one.
    const isStreamed = streamsRequests || (streamsReplies && call.scope !== undefined)
    const now = call.clock.unsafeCurrentTimeMillis()
    const endsAt = Math.min(call.endsAt, isStreamed ? Infinity : now + call.settings.timeout)
    const headers: Record<string, string> = Object.assign({}, fixed, given.headers)
    if (endsAt - now <= maxTimeout) {
      headers[dialect.timeoutHeader] ??= dialect.formatTimeout(Math.max(Math.ceil(endsAt - now), 1))
    }
    const request: PipelineRequest = { method, url, headers, body, attempt, call }

    /** The server ends a call at the deadline too. Whichever side notices first, the error is the same. */
    const unlessLate = (response: Response): Received =>
      (response.status === 504 || response.status === 499) && call.clock.unsafeCurrentTimeMillis() >= endsAt - 1
        ? Effect.fail(endsAt === call.endsAt ? callTimedOut(request) : attemptTimedOut(request))
        : Effect.succeed(response)

    const sending =
      isSource(body) && call.scope !== undefined
        ? sendDuplex((duplex) => carry(duplex, transport, httpClient), request, body)
        : carry(request, transport, httpClient)
    return Effect.matchEffect(
      Effect.flatMap(sending, (response) => receive(rpc, request, response)),
      { onSuccess: unlessLate, onFailure: (error) => Effect.flatMap(recover(request, error), unlessLate) }
    )
  }

  return {
    send,
    needs: { http2: needsHttp2(rpc), batches: true, resetCodes: true },
    settings: (client) => ({
      ...client,
      retry: client.retry.statuses === defaultRetry.statuses ? { ...client.retry, statuses: [503] } : client.retry,
      // A stream may be silent for hours. The transport finds out whether its connection is still there.
      timeout: streamsReplies ? Infinity : client.timeout
    }),
    bodyTest: () => {
      if (dialect.isFramed) return makeSizeTest(frameLimit)
      let size = 0
      return (chunk) => (size += chunk.length) <= maxMessageBytes
    }
  }
}
