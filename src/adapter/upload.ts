/**
 * Turns the bodies of `fetch` and of the platform into the pipeline's. A stream can be read only once, so its start is
 * kept while it is sent, and the request can be resent for as long as all of it has been kept.
 */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Source } from "../core/payload.js"
import type { Serialized } from "../endpoint/codec.js"
import { encodeMultipart } from "../endpoint/multipart.js"
import { uuid } from "../internal/uuid.js"
import { concat, utf8 } from "../protocol/bytes.js"
import { Invalid } from "../protocol/invalid.js"
import { ReadAhead, weightOf } from "./readAhead.js"

/** A body as its caller gave it. */
export type GivenBody =
  | Serialized
  | { readonly form: FormData }
  | {
      readonly stream: Stream.Stream<unknown, unknown>
      readonly length?: number | undefined
      /** Whether the stream may only stand for bytes that are in memory, as that of a `Request` does. */
      readonly mayBeReady?: boolean
    }

const binary = "application/octet-stream"

export const fromReadable = (body: ReadableStream<unknown>): Stream.Stream<unknown, unknown> =>
  Stream.fromReadableStream({ evaluate: () => body, onError: (error) => error })

/** Reads any value as `fetch` reads its `body`. Bytes are copied, since a retry must not see later changes to them. */
export const fromBodyInit = (body: unknown): GivenBody => {
  if (ArrayBuffer.isView(body)) {
    return { payload: new Uint8Array(body.buffer, body.byteOffset, body.byteLength).slice(), contentType: binary }
  }
  if (body instanceof ArrayBuffer) return fromBodyInit(new Uint8Array(body))
  if (body instanceof Blob) return { payload: body, contentType: body.type || binary }
  if (body instanceof FormData) return { form: body }
  if (body instanceof URLSearchParams) {
    return { payload: utf8(String(body)), contentType: "application/x-www-form-urlencoded;charset=UTF-8" }
  }
  if (body instanceof ReadableStream) return { stream: fromReadable(body) }
  if (Symbol.asyncIterator in Object(body)) {
    return { stream: Stream.fromAsyncIterable(body as AsyncIterable<unknown>, (error) => error) }
  }
  // The forms and files of a polyfill, which would otherwise be sent as "[object FormData]".
  const kind: unknown = Object(body)[Symbol.toStringTag]
  if (kind === "FormData" || kind === "Blob" || kind === "File") {
    throw new Invalid(`must be the runtime's own ${kind}, not a polyfill's`, ["body"])
  }
  return { payload: utf8(String(body)), contentType: "text/plain;charset=UTF-8" }
}

/** A copy, since the producer may fill the same buffer again. */
const toBytes = (chunk: unknown): Effect.Effect<Uint8Array, Invalid> =>
  chunk instanceof Uint8Array
    ? Effect.succeed(new Uint8Array(chunk))
    : typeof chunk === "string"
      ? Effect.succeed(utf8(chunk))
      : Effect.fail(new Invalid("the stream gave neither bytes nor a string"))

/** A source that gives what it has kept, and then reads on. */
const replaying = (ahead: ReadAhead<unknown>, length: number | undefined, maxBytes: number): Source => {
  let kept: Array<Uint8Array> = []
  let count = 0
  let size = 0
  const stream = Stream.suspend(() => {
    let position = 0
    const pull: ReadAhead<unknown>["pull"] = Effect.flatMap(
      Effect.suspend(() => ahead.ready(() => position < count)),
      () => {
        const isBehind = position < count
        if (isBehind && size > maxBytes) {
          return Effect.fail(Option.some(new Invalid(`a stream of more than ${maxBytes} bytes cannot be sent again`)))
        }
        const chunks = isBehind ? kept.slice(position) : ahead.take()
        if (chunks.length === 0) return ahead.outcome === undefined ? pull : ahead.end
        if (!isBehind) {
          for (const chunk of chunks) size += (kept.push(chunk), weightOf(chunk))
          if (size > maxBytes) kept = []
          count += chunks.length
        }
        position = count
        ahead.resume()
        return Effect.succeed(Chunk.unsafeFromArray(chunks))
      }
    )
    return Stream.repeatEffectChunkOption(pull)
  })
  return {
    stream,
    length,
    get replayable() {
      return size <= maxBytes
    }
  }
}

const streamingAhead = 65_536

/** A stream is read until the scope closes. `length` is the one that the headers state. */
export const serialize = (
  body: GivenBody,
  method: string,
  stated: number | undefined,
  maxReplayBytes: number,
  scope: Scope.Scope
): Effect.Effect<Serialized, Invalid> => {
  if ("payload" in body) return Effect.succeed(body)
  if ("form" in body) {
    return Effect.tryMap(uuid, {
      try: (id) => encodeMultipart(body.form, `boundary-${id}`),
      catch: (thrown) => thrown as Invalid
    })
  }
  return Effect.gen(function* () {
    const length = body.length ?? stated
    // Many servers refuse a body with no length, and the transports send one only for POST, PUT, PATCH and the like.
    const millis = length !== undefined ? 0 : !method.startsWith("P") ? Infinity : body.mayBeReady ? 1000 : 0
    const ahead = new ReadAhead<unknown>(millis > 0 ? Math.max(maxReplayBytes, streamingAhead) : streamingAhead)
    yield* Effect.forkIn(Effect.interruptible(ahead.fill(Stream.mapEffect(body.stream, toBytes))), scope)
    if (millis > 0) yield* ahead.settle(millis)
    if (millis > 0 && ahead.outcome?._tag === "Success") return { payload: concat(ahead.take()), contentType: binary }
    ahead.limit = streamingAhead
    return { payload: replaying(ahead, length, maxReplayBytes), contentType: binary }
  })
}
