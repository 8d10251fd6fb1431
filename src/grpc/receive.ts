/**
 * Turns a response into plain HTTP. A failure gets the HTTP status of its code. The body of a success is its one message,
 * or for a method that streams its replies, their frames, all unpacked.
 */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { type Failure, LoadingError } from "../core/errors.js"
import type { Response } from "../core/response.js"
import { andThen } from "../endpoint/schema.js"
import type { PipelineRequest } from "../pipeline/callState.js"
import { Oversized } from "../pipeline/transport/collector.js"
import { transportError } from "../pipeline/transport/transportError.js"
import { concat } from "../protocol/bytes.js"
import { previewText } from "../protocol/charset.js"
import type { HeaderRecord } from "../protocol/headers.js"
import { shorten } from "../protocol/redaction.js"
import { codeOfHttpStatus, codeOfReset, isCode } from "./codes.js"
import { readConnectError, readObject } from "./dialects.js"
import { prefixBytes, tooLarge, Violation } from "./frames.js"
import { ReplyReader } from "./replyReader.js"
import type { Rpc } from "./rpc.js"
import { succeeded, toFailure, toTrailers } from "./status.js"

export type Received = Effect.Effect<Response, Failure>

export const violated = (request: PipelineRequest, { message, reason }: Violation): LoadingError =>
  new LoadingError({ reason, request, detail: message })

/** The trailers that stand for an error, where that is the server's reset of an HTTP/2 stream. */
export const trailersOfReset = (error: Failure): HeaderRecord | undefined => {
  const number = /^RST_STREAM_(\d+)$/.exec(Object(error.cause).code)?.[1]
  if (error._tag !== "LoadingError" || number === undefined) return undefined
  const message = `the server reset the stream with HTTP/2 error code ${number}`
  return toTrailers({ code: codeOfReset(Number(number)), message, details: [] })
}

const excerptOf = ({ body, headers }: Response): string => {
  const text = previewText(body.subarray(0, 65_536), headers["content-type"]).trim()
  return text && `: ${text}`
}

/** Connect sends the trailers of a unary call as headers with a prefix. */
const withPrefixedTrailers = (response: Response): Response & { readonly trailers: HeaderRecord } => {
  const [headers, trailers]: [Record<string, string>, Record<string, string>] = [{}, {}]
  for (const name in response.headers) {
    if (name.startsWith("trailer-")) trailers[name.slice("trailer-".length)] = response.headers[name]!
    else headers[name] = response.headers[name]!
  }
  trailers["grpc-status"] = "0"
  return { ...response, headers, trailers }
}

/** A response that does not start as a success of this protocol does. It may come from a proxy. */
export const receiveOther = ({ dialect }: Rpc, request: PipelineRequest, response: Response): Received => {
  const { body, headers, status } = response
  // Only these redirects keep the method and the body.
  if ((status === 307 || status === 308) && headers["location"] !== undefined) return Exit.succeed(response)
  if (/^\d+$/.test(headers["grpc-status"] ?? "") && !succeeded(headers)) {
    return Exit.succeed(toFailure(response, headers))
  }
  if (status < 300) {
    const what = `a ${status} with ${headers["content-type"] ?? "no content type"}`
    return violated(request, new Violation(`the response is not ${dialect.name}, but ${what}${excerptOf(response)}`))
  }
  const code = codeOfHttpStatus(status)
  const error = dialect.name === "Connect" ? readObject(body) : undefined
  if (error !== undefined && isCode(error["code"])) {
    const split = withPrefixedTrailers(response)
    return Exit.succeed(toFailure(split, { ...split.trailers, ...toTrailers(readConnectError(error, code)) }))
  }
  // Cutting first could leave half of a secret, which nothing would recognise.
  const message = shorten(request.call.redact.text(`HTTP ${status}${excerptOf(response)}`), 1000)
  // A proxy's status says more than the code does, so it stays unless a stage above would act on it wrongly.
  const kept = code === "unavailable" || status < 400 ? undefined : status
  return Exit.succeed(toFailure(response, toTrailers({ code, message, details: [] }), kept))
}

/** A 200 of the right content type, whose body has been read. */
export const receiveWhole = (rpc: Rpc, request: PipelineRequest, response: Response): Received => {
  const { maxMessageBytes } = rpc
  if (!rpc.dialect.isFramed) {
    if (response.body.length > maxMessageBytes) return violated(request, tooLarge(maxMessageBytes))
    return Exit.succeed(withPrefixedTrailers(response))
  }
  const { maxResponseBytes } = request.call.settings
  const reader = new ReplyReader(rpc, response)
  reader.add(response.body)
  return andThen(reader.take(maxResponseBytes), (frames): Received => {
    if (frames.reduce((size, frame) => size + frame.length, 0) > maxResponseBytes) {
      return transportError(request, new Oversized(maxResponseBytes))
    }
    const trailers = reader.finish()
    if (trailers instanceof Violation) return violated(request, trailers)
    if (!succeeded(trailers)) return Exit.succeed(toFailure(response, trailers))
    const body = rpc.streamsReplies ? concat(frames) : frames[0]!.subarray(prefixBytes)
    return Exit.succeed({ ...response, trailers, body })
  })
}
