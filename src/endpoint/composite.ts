/**
 * The decoders that hold other decoders: `byStatus` and `withHeaders`. Each asks for a `Reader` of what it holds and wraps
 * that reader's values, so envelopes, errors and streams work inside it as they do without it.
 */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import { type CallError, DecodingError, LoadingError } from "../core/errors.js"
import type { Request } from "../core/request.js"
import type { Response } from "../core/response.js"
import { demand, within } from "../internal/options.js"
import { concat } from "../protocol/bytes.js"
import { Invalid } from "../protocol/invalid.js"
import { type Composite, type CustomSpec, type DecoderSpec, toDecoderSpec } from "./codec.js"
import type { DecodeChunks, Reader } from "./reader.js"
import { andThen, type AnySchema, astOf, branch, decoderOf, encodedNames, isSchema } from "./schema.js"

type Digit = 0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9
type ToNumber<Text> = Text extends `${infer N extends number}` ? N : never

/** The statuses that one key stands for. They are spelled out, since `number` would keep a union from narrowing. */
type Covered<Key> = Key extends `${infer First}${"xx" | "XX"}`
  ? ToNumber<`${First}${Digit}${Digit}`>
  : ToNumber<`${Key & (string | number)}`>

/** A key of a `byStatus` table. */
export type StatusKey = number | `${number}` | `${1 | 2 | 3 | 4 | 5}${"xx" | "XX"}` | "default"

/** The statuses that reach `Key`, in a table that has `Keys`. */
export type StatusOf<Key, Keys> = Key extends "default"
  ? Exclude<Covered<`${Exclude<Digit, 0>}xx`>, Covered<Keys>>
  : Key extends `${string}${"xx" | "XX"}`
    ? Exclude<Covered<Key>, Covered<Extract<Keys, number | `${number}`>>>
    : Covered<Key>

/** The entry for a status: its own, else that of its hundred, else the default. */
export const entryFor = <A>(table: ReadonlyMap<string, A>, status: number): A | undefined =>
  table.get(`${status}`) ?? table.get(`${Math.floor(status / 100)}xx`) ?? table.get("default")

/** Reads a streamed body for a decoder that needs all of it. */
const whole = (reader: Reader, ...[chunks, response, request]: Parameters<DecodeChunks>): ReturnType<DecodeChunks> =>
  Effect.suspend(() => {
    const limit = request.call.limits.maxResponseBytes
    const read: Array<Uint8Array> = []
    let size = 0
    const gather = Stream.runForEach(chunks, (chunk) =>
      (size += chunk.length) > limit
        ? Effect.fail(
            new LoadingError({ reason: "TooLarge", request, detail: `the body has more than ${limit} bytes` })
          )
        : Effect.succeed(read.push(chunk))
    )
    return Effect.flatMap(reader.ignoresBody ? Effect.void : gather, () =>
      reader.decode(request, { ...response, stream: undefined, body: concat(read) })
    )
  })

/** Streams values of the type that `decode` gives: pieces of text or bytes, lists of one event, or one whole value. */
const piecesOf = (spec: DecoderSpec, reader: Reader): DecodeChunks => {
  const { decodeChunks } = reader
  if (decodeChunks === undefined) return (...source) => whole(reader, ...source)
  const isList = spec.kind === "custom" && spec.decodeChunks === undefined && spec.composite === undefined
  return isList ? (...source) => Stream.map(decodeChunks(...source), (item) => [item]) : decodeChunks
}

const undecodable = (
  request: Request,
  response: Response,
  { message, path }: Invalid
): Effect.Effect<never, CallError> => Effect.fail(new DecodingError({ request, response, detail: message, path }))

const compositeSpec = (composite: () => Composite, adapt: CustomSpec["adapt"]): CustomSpec => ({
  kind: "custom",
  accept: undefined,
  decode: () => Either.left(new Invalid("an event has no status or headers to decode")),
  encode: undefined,
  composite,
  adapt
})

export const byStatusSpec = (table: object): CustomSpec => {
  const composite = (): Composite =>
    within("Decoder.byStatus", () => {
      const entries = Object.entries(table ?? {}).map(([key, decoder]) => {
        demand(/^([1-9]\d\d|[1-5](xx|XX)|default)$/.test(key), key, 'must be a status, such as 404, "4xx" or "default"')
        return [key.toLowerCase(), toDecoderSpec(key, decoder)] as const
      })
      if (entries.length === 0) throw new Invalid("needs at least one status")
      return { parts: new Map(entries) }
    })
  return compositeSpec(composite, (outer, readerOf) => {
    const branches = new Map(
      Array.from(composite().parts, ([key, spec]) => {
        const reader = readerOf(spec)
        return [key, { reader, pieces: piecesOf(spec, reader) }]
      })
    )
    const unlisted = (request: Request, response: Response): Effect.Effect<never, CallError> =>
      outer.isSuccess(response.status) && !outer.isUnauthorized(response)
        ? undecodable(request, response, new Invalid("Decoder.byStatus has no entry for this status"))
        : outer.fail(request, response)
    return {
      ...outer,
      ignoresBody: [...branches.values()].every(({ reader }) => reader.ignoresBody),
      decode: (request, response) => {
        const { status } = response
        const found = entryFor(branches, status)
        if (found === undefined) return unlisted(request, response)
        return andThen(found.reader.decode(request, response), (body) => Either.right({ status, body }))
      },
      decodeChunks: (chunks, response, request) => {
        const { status } = response
        const found = entryFor(branches, status)
        if (found === undefined) return unlisted(request, response)
        return Stream.map(found.pieces(chunks, response, request), (body) => ({ status, body }))
      }
    }
  })
}

export const withHeadersSpec = (schema: AnySchema, decoder: unknown): CustomSpec => {
  const composite = (): Required<Composite> =>
    within("Decoder.withHeaders", () => {
      demand(isSchema(schema), "headers", "must be a schema")
      return { headers: astOf(schema), parts: new Map([["default", toDecoderSpec("body", decoder)]]) }
    })
  return compositeSpec(composite, (_, readerOf) => {
    const { headers: ast, parts } = composite()
    const spec = parts.get("default")!
    const reader = readerOf(spec)
    const pieces = piecesOf(spec, reader)
    const decode = decoderOf(ast)
    const capitalized = encodedNames(ast).filter((name) => name !== name.toLowerCase())
    const headersOf = (request: Request, response: Response): Effect.Effect<unknown, CallError> => {
      const headers = { ...response.headers }
      for (const name of capitalized) {
        const value = headers[name.toLowerCase()]
        if (value !== undefined) headers[name] = value
      }
      return branch<unknown, Invalid, unknown, CallError>(
        decode(headers),
        ({ message, path }) => undecodable(request, response, new Invalid(message, ["headers", ...path])),
        Either.right
      )
    }
    return {
      ...reader,
      decode: (request, response) =>
        andThen(reader.decode(request, response), (body) =>
          andThen(headersOf(request, response), (headers) => Either.right({ headers, body }))
        ),
      // A decoder that reads the whole body may find a failure in it, which says more than a missing header does.
      decodeChunks:
        reader.decodeChunks === undefined
          ? undefined
          : (chunks, response, request) =>
              Stream.flatMap(headersOf(request, response), (headers) =>
                Stream.map(pieces(chunks, response, request), (body) => ({ headers, body }))
              )
    }
  })
}
