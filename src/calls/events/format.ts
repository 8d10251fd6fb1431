/**
 * What the event formats share. `listSpec` turns a format into a decoder, and
 * `dataCodec` decodes the data of one event.
 */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import type { Opened } from "../../client/stream.js"
import { type CallError, DecodingError, LoadingError } from "../../core/errors.js"
import type { Request } from "../../core/request.js"
import { type CustomSpec, type DecoderSpec, toJsonBytes } from "../../endpoint/codec.js"
import { jsonReader, successReader } from "../../endpoint/decode.js"
import { successOf } from "../../endpoint/definition.js"
import type { Reader } from "../../endpoint/reader.js"
import { encoderOf, guarded, type Step } from "../../endpoint/schema.js"
import { count, within } from "../../internal/options.js"
import { noBytes } from "../../protocol/bytes.js"
import { Invalid } from "../../protocol/invalid.js"
import { nestAt } from "../../protocol/json.js"
import { bytesOf, type Data } from "./lines.js"

/** A response whose body is a series of events. */
export interface EventResponse extends Pick<Opened, "chunks" | "response"> {
  readonly request: Request
}

/** Checks the `maxEventBytes` option. */
export const eventLimit = (bytes: number = 8_388_608): number => count("maxEventBytes", bytes, 1)

export const tooLarge = ({ request }: EventResponse, limit: number): LoadingError =>
  new LoadingError({ reason: "TooLarge", request, detail: `an event has more than ${limit} bytes` })

export const cutOff = ({ request }: EventResponse, where: string): LoadingError =>
  new LoadingError({ reason: "Transport", request, detail: `the stream ended ${where}` })

/** The error for one bad event, whose bytes are its excerpt. */
export const undecodable = (
  { request, response }: EventResponse,
  data: Data,
  detail: string,
  path: ReadonlyArray<PropertyKey> = []
): DecodingError => new DecodingError({ request, response: { ...response, body: bytesOf(data) }, detail, path })

export const hasType = ({ response }: Pick<EventResponse, "response">, type: RegExp): boolean =>
  type.test((response.headers["content-type"] ?? "").split(";")[0]!.trim().toLowerCase())

/** Decodes and encodes the data of one event. */
export interface DataCodec {
  readonly isJson: boolean
  readonly decode: (source: EventResponse, data: Data) => Effect.Effect<unknown, Invalid>
  readonly encode: Step<unknown, Uint8Array>
}

const encoderFor = (spec: DecoderSpec): DataCodec["encode"] => {
  if (spec.kind === "void") return () => Either.right(noBytes)
  if (spec.kind === "custom") return spec.encode ?? (() => Either.left(new Invalid("its decoder has no `encode`")))
  return (value) =>
    Effect.flatMap(encoderOf(spec.ast)(value), (json) =>
      guarded(() => Either.right(toJsonBytes(nestAt(json, spec.at), "value")))
    )
}

/** Treats an event's data as a body of its own, so that every schema and `Decoder` applies. Throws `Invalid`. */
export const dataCodec = (success: unknown): DataCodec => {
  const spec = successOf({ success })
  const read = successReader(spec)
  const readText = spec.kind === "json" && jsonReader(spec)
  return {
    isJson: spec.kind === "json",
    decode: (source, data) =>
      readText && typeof data === "string"
        ? readText(data.charCodeAt(0) === 0xfeff ? data.slice(1) : data)
        : read({ ...source.response, headers: {}, stream: undefined, body: bytesOf(data) }),
    encode: encoderFor(spec)
  }
}

/** The error for data that a `DataCodec` refused. `at` is the place of the data in the stream. */
export const badData = (source: EventResponse, data: Data, error: Invalid, at: Array<PropertyKey>): DecodingError =>
  undecodable(source, data, error.message.replace(/^the body( \(no content type\))?/, "the data"), [
    ...at,
    ...error.path
  ])

export interface ListFormat {
  readonly read: (source: EventResponse, reader: Reader) => Stream.Stream<unknown, CallError>
  readonly write: (items: ReadonlyArray<never>) => Effect.Effect<Uint8Array, Invalid>
}

/** The decoder of a list that arrives item by item. `prepare` runs on first use, so that declaring never throws. */
export const listSpec = (accept: string, prepare: () => ListFormat): CustomSpec => ({
  kind: "custom",
  accept,
  decode: () => Either.left(new Invalid("a stream of events cannot be the data of an event")),
  encode: (items) => guarded(() => prepare().write(items as ReadonlyArray<never>)),
  adapt: (reader) => {
    const { read } = within("success", prepare)
    return {
      ...reader,
      decodeChunks: (chunks, response, request) => read({ chunks, request, response }, reader),
      decode: (request, response) =>
        reader.isSuccess(response.status) && !reader.isUnauthorized(response)
          ? Effect.map(
              Stream.runCollect(read({ chunks: Stream.succeed(response.body), request, response }, reader)),
              Chunk.toArray
            )
          : reader.fail(request, response)
    }
  }
})
