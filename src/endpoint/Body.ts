/** The formats of a request's body. Each pairs a schema with a way to turn the encoded value into bytes. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { Source } from "../core/payload.js"
import { uuid } from "../internal/uuid.js"
import { utf8 } from "../protocol/bytes.js"
import { Invalid } from "../protocol/invalid.js"
import { type ArrayStyle, encodeQuery, type FieldStyles, type StyleOf, toStyleOf } from "../protocol/query.js"
import { type Body, type BodySpec, jsonBody, seal, type Serialized, unseal } from "./codec.js"
import { encodeMultipart } from "./multipart.js"
import { isFileContent, toPlain } from "./plain.js"
import { andThen, type AnySchema, astOf, guarded } from "./schema.js"

export type { Source } from "../core/payload.js"
export type { Body } from "./codec.js"

const binary = "application/octet-stream"

const bodyOf = <A, R>(kind: BodySpec["kind"], schema: AnySchema, write: (encoded: never) => Serialized): Body<A, R> =>
  seal({
    kind,
    ast: astOf(schema),
    serialize: (encoded) => guarded(() => Either.right(write(encoded as never)))
  } satisfies BodySpec)

/** JSON, as a bare schema gives, with a content type of your choice such as `application/merge-patch+json`. */
export const json = <A, R>(
  schema: AnySchema<A, unknown, R>,
  options?: { readonly contentType?: string | undefined }
): Body<A, R> => seal(jsonBody(schema, options?.contentType))

/**
 * `application/x-www-form-urlencoded`, written as a query is. The endpoint's `arrayStyle` does not apply to it.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { Body, Endpoint } from "effect-networking"
 *
 * // Sends email=ada%40example.com&topics=films&topics=books
 * const subscribe = Endpoint.post("/subscribe", {
 *   body: Body.form(Schema.Struct({ email: Schema.String, topics: Schema.Array(Schema.String) }))
 * })
 * ```
 */
export const form = <A, R, Fields extends object = object>(
  schema: AnySchema<A, Fields | undefined, R>,
  options?: {
    /** How arrays are written. Default: `"repeat"`. */
    readonly arrayStyle?: ArrayStyle | undefined
    /** How single fields are written. */
    readonly styles?: FieldStyles<NoInfer<Fields>> | undefined
  }
): Body<A, R> => {
  let checked: StyleOf | undefined
  const styles = (): StyleOf => (checked ??= toStyleOf(options?.arrayStyle, options?.styles, "styles"))
  const write = (fields: object): Serialized => ({
    payload: utf8(encodeQuery(toPlain(fields, "body"), styles(), "body")),
    contentType: "application/x-www-form-urlencoded"
  })
  return seal({ ...unseal<BodySpec>(bodyOf("form", schema, write)), styles } satisfies BodySpec)
}

/**
 * `multipart/form-data`. An array repeats its field, and `Body.File` is a file. An object becomes a JSON part, or parts
 * such as `user[avatar]` where it holds a file. `Schema.instanceOf(FormData)` sends a `FormData` whole.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { ApiClient, Body, Endpoint } from "effect-networking"
 *
 * const addPoster = Endpoint.post("/posters", {
 *   body: Body.multipart(Schema.Struct({ title: Schema.String, image: Body.File }))
 * })
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const upload = (image: File) => Movies.call(addPoster, { body: { title: "Front", image } })
 * ```
 */
export const multipart = <A, R, Fields extends object = object>(
  schema: AnySchema<A, Fields | undefined, R>,
  options?: {
    /** Fields to write as a form would, with a text part for each pair, such as `filter[year]`. */
    readonly styles?: FieldStyles<NoInfer<Fields>> | undefined
  }
): Body<A, R> =>
  seal({
    kind: "other",
    ast: astOf(schema),
    serialize: (given) =>
      Effect.flatMap(uuid, (id) =>
        guarded(() => {
          const fields = given instanceof FormData ? given : (toPlain(given, "body", "multipart") as object)
          return Either.right(encodeMultipart(fields, `boundary-${id}`, options?.styles))
        })
      )
  } satisfies BodySpec)

/** The schema of a file in a multipart body: a `File`, a `Blob` or a `Source`. */
export const File: Schema.Schema<Blob | Source> = /* @__PURE__ */ Schema.declare(
  (value): value is Blob | Source => isFileContent(value) && !(value instanceof Uint8Array),
  { identifier: "File | Blob | Source" }
)

/** A string, as UTF-8 `text/plain`. */
export const text: Body<string> = /* @__PURE__ */ bodyOf("other", Schema.String, (value: string) => ({
  payload: utf8(value),
  contentType: "text/plain; charset=utf-8"
}))

/** Bytes, as `application/octet-stream`. */
export const bytes: Body<Uint8Array> = /* @__PURE__ */ bodyOf(
  "other",
  Schema.Uint8ArrayFromSelf,
  (payload: Uint8Array) => ({ payload, contentType: binary })
)

/** A `File`, a `Blob` or a `Source`, read while it is sent, under its own `type`. */
export const stream: Body<Blob | Source> = /* @__PURE__ */ bodyOf("other", File, (payload: Blob | Source) => ({
  payload,
  contentType: payload.type || binary
}))

/** A format of your own. Whatever `encode` fails with, or throws, is an `InvalidRequest`. */
export const make = <A, R = never>(options: {
  readonly contentType: string
  readonly encode: (value: A) => Effect.Effect<Uint8Array | string, unknown, R>
}): Body<A, R> =>
  seal({
    kind: "other",
    ast: undefined,
    serialize: (value) =>
      andThen(
        guarded(() => options.encode(value as A)),
        (content): Either.Either<Serialized, Invalid> => {
          const payload = typeof content === "string" ? utf8(content) : content
          return payload instanceof Uint8Array
            ? Either.right({ payload, contentType: options.contentType })
            : Either.left(new Invalid("the encoder gave neither bytes nor a string", ["body"]))
        }
      )
  } satisfies BodySpec)
