/**
 * The body of an `HttpClientResponse`, where a wrapper of the `HttpClient` may have read it first. The platform has no
 * way to ask about that, and its Node clients then give an empty stream as if it were the body. So this file, and no
 * other, looks at the fields of the stock responses. A response that lacks them is read as it is.
 */
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { UnusableHttpClient } from "./transportError.js"

interface NodeStream {
  readonly readableDidRead?: boolean
  readonly readableAborted?: boolean
  readonly errored?: unknown
}

interface Fields {
  readonly original?: Fields
  /** A `Response` of `fetch`, a message of `node:http`, or undici's answer. */
  readonly source?: NodeStream & { readonly body?: NodeStream }
  /** Where each kind of response keeps a body that was read. */
  readonly buffered?: Effect.Effect<Uint8Array, unknown>
  readonly arrayBufferBody?: Effect.Effect<ArrayBuffer, unknown>
  readonly textBody?: Effect.Effect<string, unknown>
  readonly textEffect?: Effect.Effect<string, unknown>
}

type Bytes = Stream.Stream<Uint8Array, unknown>

const fieldsOf = (response: HttpClientResponse): Fields => {
  let fields = response as Fields
  while (fields.original !== undefined) fields = fields.original
  return fields
}

/** Whether `response` stands for this very response of `fetch`, and no wrapper has put another in its place. */
export const wraps = (response: HttpClientResponse, fetched: Response): boolean =>
  (fieldsOf(response).source as unknown) === fetched

const spent = (how: string): Bytes =>
  Stream.fail(new UnusableHttpClient(`the HttpClient has read the body ${how}. Use a wire middleware to read bodies`))

/** Decoding loses a byte-order mark, and turns what is not UTF-8 into U+FFFD. */
const fromText = (text: string, statedLength: string | undefined): Bytes => {
  const bytes = new TextEncoder().encode(text)
  const exact = statedLength === undefined ? !text.includes("\ufffd") : Number(statedLength) === bytes.length
  return exact ? Stream.succeed(bytes) : spent("as text, which changed its bytes")
}

/** What is left for a second reader, or `undefined` where there was no first. */
const afterFirstReader = (response: HttpClientResponse): Bytes | undefined => {
  const { arrayBufferBody, buffered, source, textBody, textEffect } = fieldsOf(response)
  if (buffered !== undefined) return buffered
  const isWeb = source instanceof Response
  const node: NodeStream | undefined = source?.body ?? source
  if (isWeb ? source.bodyUsed : node?.readableDidRead) {
    if (arrayBufferBody !== undefined) return Stream.map(arrayBufferBody, (buffer) => new Uint8Array(buffer))
    const text = textBody ?? textEffect
    if (text === undefined) return spent("and not kept it")
    return Stream.flatMap(text, (read) => fromText(read, response.headers["content-length"]))
  }
  // The connection was cut while a wrapper held the response.
  return node?.readableAborted ? Stream.fail(node.errored ?? new Error("the body was cut short")) : undefined
}

/** The bytes of a response's body. */
export const bytesOf = (response: HttpClientResponse): Bytes =>
  Stream.suspend(
    () =>
      afterFirstReader(response) ??
      Stream.catchAll(response.stream, (error) => (error.reason === "EmptyBody" ? Stream.empty : Stream.fail(error)))
  )

/** A response has no method to drop it, but its stream aborts the request when it is interrupted. */
export const abort = (response: HttpClientResponse): Effect.Effect<void> =>
  Effect.scoped(
    Effect.zipRight(
      Effect.forkScoped(Effect.interruptible(Effect.exit(Stream.runDrain(response.stream)))),
      Effect.yieldNow()
    )
  )
