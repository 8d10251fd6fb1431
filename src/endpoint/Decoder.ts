/** The formats of a response's body. Each says what to ask for in `Accept`, and how bytes become a value. */
import type * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import type { Response } from "../core/response.js"
import { utf8 } from "../protocol/bytes.js"
import { decodeText, makeTextReader } from "../protocol/charset.js"
import { parseExact } from "../protocol/exactJson.js"
import { type KeyPath, toKeys } from "../protocol/json.js"
import { type CustomSpec, type Decoder, type JsonSpec, seal } from "./codec.js"
import { byStatusSpec, type StatusKey, type StatusOf, withHeadersSpec } from "./composite.js"
import type { DecodeChunks } from "./reader.js"
import { type AnySchema, astOf, guarded } from "./schema.js"

export type { Decoder } from "./codec.js"

/**
 * JSON, as a bare schema gives, with options.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { Decoder, Endpoint } from "effect-networking"
 *
 * // Gives the list in { "data": { "genres": ["Drama"] } }.
 * const getGenres = Endpoint.get("/genres", {
 *   success: Decoder.json(Schema.Array(Schema.String), { at: "data.genres" })
 * })
 * ```
 */
export const json = <A, R>(
  schema: AnySchema<A, unknown, R>,
  options?: {
    /** Decode only what these keys lead to: `"data.items"`, or a list where a key holds a dot. */
    readonly at?: KeyPath | undefined
    /** Hand integers past 2^53 to the schema as `bigint`, exactly. Smaller ones stay numbers. Default: false. */
    readonly bigint?: boolean | undefined
  }
): Decoder<A, R> =>
  seal({
    kind: "json",
    ast: astOf(schema),
    at: toKeys(options?.at),
    parse: options?.bigint ? parseExact : undefined
  } satisfies JsonSpec)

/** A format of your own. Whatever `decode` fails with, or throws, is a `DecodingError`. */
export const make = <A, R = never>(options: {
  /** The `Accept` header to send. */
  readonly accept?: string | undefined
  readonly decode: (body: Uint8Array, response: Pick<Response, "status" | "headers">) => Effect.Effect<A, unknown, R>
  /** The inverse of `decode`. Only `Stub.ok` needs it. */
  readonly encode?: ((value: A) => Uint8Array) | undefined
}): Decoder<A, R> => {
  const { accept, decode, encode } = options
  return seal({
    kind: "custom",
    accept,
    decode: (response) => guarded(() => decode(response.body, response)),
    encode: encode && ((value) => guarded(() => Either.right(encode(value as A))))
  } satisfies CustomSpec)
}

const textChunks: DecodeChunks = (chunks, { headers }) =>
  Stream.suspend(() => {
    const read = makeTextReader(headers["content-type"])
    return Stream.concat(chunks, Stream.succeed(undefined)).pipe(
      Stream.mapEffect((chunk) => guarded(() => Either.right(read(chunk)))),
      Stream.filter((piece) => piece !== "")
    )
  })

/**
 * Text, by its byte-order mark, else its declared charset, else as UTF-8. Streamed, it comes in pieces.
 *
 * @example
 * ```ts
 * import { Decoder, Endpoint } from "effect-networking"
 *
 * const getReadme = Endpoint.get("/readme", { success: Decoder.text })
 * ```
 */
export const text: Decoder<string> = /* @__PURE__ */ seal({
  kind: "custom",
  accept: undefined,
  // A long failure may be cut inside a character, which the reader of chunks holds back.
  decode: ({ body, headers: { "content-type": type }, truncated }) =>
    guarded(() => Either.right(truncated ? makeTextReader(type)(body) : decodeText(body, type))),
  decodeChunks: textChunks,
  encode: (value) => Either.right(utf8(value as string))
} satisfies CustomSpec)

/** The bytes of the body, in an array that no other caller shares. Streamed, they come in chunks. */
export const bytes: Decoder<Uint8Array> = /* @__PURE__ */ seal({
  kind: "custom",
  accept: undefined,
  decode: ({ body }) => Either.right(new Uint8Array(body)),
  decodeChunks: (chunks, { stream }) => (stream ? chunks : Stream.map(chunks, (shared) => new Uint8Array(shared))),
  encode: (value) => Either.right(value as Uint8Array)
} satisfies CustomSpec)

type Part = AnySchema | Decoder<unknown, unknown>
type ValueOf<D> = D extends AnySchema ? D["Type"] : D extends Decoder<infer A, unknown> ? A : void
type NeedsOf<D> = D extends AnySchema ? D["Context"] : D extends Decoder<unknown, infer R> ? R : never

/**
 * A schema or `Decoder` for each status, as `success` or as `error`. A status takes its own entry, else that of its hundred
 * (`"4xx"`), else `"default"`. A status that `success` lists by number counts as a success.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { Decoder, Endpoint } from "effect-networking"
 *
 * // The body of an ApiError is then an Option of { status, body }, which `status` narrows.
 * const addReview = Endpoint.post("/reviews", {
 *   error: Decoder.byStatus({
 *     422: Schema.Struct({ fields: Schema.Array(Schema.String) }),
 *     "5xx": Decoder.text
 *   })
 * })
 * ```
 */
export const byStatus = <Table extends { readonly [Key in keyof Table]: Key extends StatusKey ? Part : never }>(
  table: Table
): Decoder<
  {
    [Key in keyof Table]: { readonly status: StatusOf<Key, keyof Table>; readonly body: ValueOf<Table[Key]> }
  }[keyof Table],
  NeedsOf<Table[keyof Table]>
> => seal(byStatusSpec(table))

/**
 * Decodes the response's headers, by lower-case name, beside its body. Without `body`, the body is ignored.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { Decoder, Endpoint } from "effect-networking"
 *
 * // A call gives { headers: { etag }, body: { name } }.
 * const getProfile = Endpoint.get("/profile", {
 *   success: Decoder.withHeaders(
 *     Schema.Struct({ etag: Schema.String }),
 *     Schema.Struct({ name: Schema.String })
 *   )
 * })
 * ```
 */
export const withHeaders = <
  H,
  I extends { readonly [Name in keyof I]: string | undefined },
  R,
  Body extends Part | undefined = undefined
>(
  headers: AnySchema<H, I & object, R>,
  body?: Body
): Decoder<{ readonly headers: H; readonly body: ValueOf<Body> }, R | NeedsOf<Body>> =>
  seal(withHeadersSpec(headers, body))

const void_: Decoder<void> = /* @__PURE__ */ seal({ kind: "void" })

export {
  /** Ignores the body, as leaving `success` out does. */
  void_ as void
}
