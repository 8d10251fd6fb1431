/**
 * What the event formats share. `listSpec` turns a format into a decoder, `split` runs its parser over the chunks, and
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
import { successReader } from "../../endpoint/decode.js"
import { successOf } from "../../endpoint/definition.js"
import type { Reader } from "../../endpoint/reader.js"
import { encoderOf, guarded, type Step } from "../../endpoint/schema.js"
import { count, within } from "../../internal/options.js"
import { noBytes } from "../../protocol/bytes.js"
import { Invalid } from "../../protocol/invalid.js"
import { nestAt } from "../../protocol/json.js"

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
  body: Uint8Array,
  detail: string,
  path: ReadonlyArray<PropertyKey> = []
): DecodingError => new DecodingError({ request, response: { ...response, body }, detail, path })

export const hasType = ({ response }: Pick<EventResponse, "response">, type: RegExp): boolean =>
  type.test((response.headers["content-type"] ?? "").split(";")[0]!.trim().toLowerCase())

/** Calls `splitter` with each chunk, then with `undefined`. Items that it yields before an error are still emitted. */
export const split = <A>(
  source: EventResponse,
  splitter: (chunk: Uint8Array | undefined) => Generator<A, CallError | void>
): Stream.Stream<A, CallError> =>
  // The sign-in page of a portal or a proxy, which would otherwise pass for a stream with no events.
  hasType(source, /^text\/html$/)
    ? Stream.fail(undecodable(source, source.response.body, "the body is an HTML page, not a stream of events"))
    : Stream.flatMap(Stream.concat(source.chunks, Stream.succeed(undefined)), (chunk) => {
        const items: Array<A> = []
        const steps = splitter(chunk)
        let step = steps.next()
        for (; !step.done; step = steps.next()) items.push(step.value)
        const good = Stream.fromChunk(Chunk.unsafeFromArray(items))
        return step.value ? Stream.concat(good, Stream.fail(step.value)) : good
      })

/** Decodes and encodes the data of one event. */
export interface DataCodec {
  readonly isJson: boolean
  readonly decode: (
    source: EventResponse,
    data: Uint8Array,
    path: Array<PropertyKey>
  ) => Effect.Effect<unknown, DecodingError>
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
  return {
    isJson: spec.kind === "json",
    decode: (source, body, path) =>
      Effect.mapError(read({ ...source.response, headers: {}, stream: undefined, body }), (error) =>
        undecodable(source, body, error.message.replace(/^the body( \(no content type\))?/, "the data"), [
          ...path,
          ...error.path
        ])
      ),
    encode: encoderFor(spec)
  }
}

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
