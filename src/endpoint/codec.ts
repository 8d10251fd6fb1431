/** What is inside a `Body` and a `Decoder`. Users see only their type parameters, so the rest is free to change. */
import * as Either from "effect/Either"
import type * as Types from "effect/Types"
import type { Payload } from "../core/payload.js"
import type { Response } from "../core/response.js"
import { utf8 } from "../protocol/bytes.js"
import { Invalid } from "../protocol/invalid.js"
import { isJsonData, type JsonOptions, stringifyJson } from "../protocol/json.js"
import type { StyleOf } from "../protocol/query.js"
import { toPlain } from "./plain.js"
import type { DecodeChunks, Reader } from "./reader.js"
import { type AnySchema, astOf, guarded, isSchema, type SchemaTree, type Step } from "./schema.js"

/** The key under which endpoints, bodies and decoders keep what only this package reads. */
export const Spec: unique symbol = Symbol.for("effect-networking/Spec")

/** A body on its way out. */
export interface Serialized {
  readonly payload: Payload
  readonly contentType: string
  /** Present for a multipart body, whose content type must name it. */
  readonly boundary?: string | undefined
}

export interface BodySpec {
  readonly kind: "json" | "form" | "other"
  /** The schema that encodes the value before `serialize` sees it. */
  readonly ast: SchemaTree | undefined
  readonly serialize: Step<unknown, Serialized>
  /** True for JSON with no content type of its own, which goes under the client's or the API's kind of JSON. */
  readonly takesJsonType?: boolean | undefined
  /** The styles of a form, for a stub to read it by. Throws `Invalid`. */
  readonly styles?: (() => StyleOf) | undefined
  /** Whether a sent body is one of these. A stub asks where endpoints share a method and a path. */
  readonly recognizes?: ((text: string) => boolean) | undefined
}

/** How a value of type `A` becomes the body of a request. */
export interface Body<in out A, out R = never> {
  readonly [Spec]: { readonly _body?: Types.Invariant<A>; readonly _R?: Types.Covariant<R> }
}

interface Adapting {
  /** For a format with a say in more than the value of a success. Runs once for an endpoint, and may throw `Invalid`. */
  readonly adapt?: ((reader: Reader, readerOf: (inner: DecoderSpec) => Reader) => Reader) | undefined
}

/** What `Decoder.byStatus` or `Decoder.withHeaders` holds. */
export interface Composite {
  /** The decoders of the body, by status, `"4xx"` or `"default"`. */
  readonly parts: ReadonlyMap<string, DecoderSpec>
  /** Present for `withHeaders`, whose one part is the default. */
  readonly headers?: SchemaTree
}

export interface JsonSpec extends Adapting {
  readonly kind: "json"
  readonly ast: SchemaTree
  readonly at: ReadonlyArray<string | number>
  readonly parse?: JsonOptions["parse"]
}

export interface CustomSpec extends Adapting {
  readonly kind: "custom"
  readonly accept: string | undefined
  readonly decode: Step<Response>
  /** Present where values can be made before the body is whole. Where `decode` gives a list, this gives its items. */
  readonly decodeChunks?: DecodeChunks | undefined
  /** The inverse, with which a stub answers. */
  readonly encode: Step<unknown, Uint8Array> | undefined
  /** Present for a decoder that holds others. Throws `Invalid` for a bad declaration. */
  readonly composite?: (() => Composite) | undefined
}

export type DecoderSpec = JsonSpec | CustomSpec | { readonly kind: "void" }

/** How the body of a response becomes a value of type `A`. */
export interface Decoder<out A, out R = never> {
  readonly [Spec]: { readonly _decoded?: Types.Covariant<A>; readonly _R?: Types.Covariant<R> }
}

// The public types show only what they are generic in. These two functions are the one way in and out of them.
export const seal = <Public extends { readonly [Spec]: unknown }>(spec: object): Public =>
  ({ [Spec]: spec }) as unknown as Public

export const unseal = <Hidden>(value: { readonly [Spec]: unknown }): Hidden => value[Spec] as Hidden

/** Reads the option `name`, which is a schema, a `Decoder` or left out. Throws `Invalid`. */
export const toDecoderSpec = (name: string, value: unknown): DecoderSpec => {
  if (value === undefined) return { kind: "void" }
  if (isSchema(value)) {
    const ast = astOf(value)
    return ast._tag === "VoidKeyword" ? { kind: "void" } : { kind: "json", ast, at: [] }
  }
  const spec = unseal<DecoderSpec | undefined>(Object(value))
  if (spec?.kind === undefined || "serialize" in spec) throw new Invalid("must be a schema or a Decoder", [name])
  return spec
}

/** The decoders that read a body, at any depth, each with the key of the `byStatus` tables around it. */
export const partsOf = (spec: DecoderSpec, key: string = "default"): Array<readonly [string, DecoderSpec]> =>
  spec.kind === "custom" && spec.composite
    ? [...spec.composite().parts].flatMap(([own, part]) => partsOf(part, own === "default" ? key : own))
    : [[key, spec]]

export const toJsonBytes = (value: unknown, part: string): Uint8Array =>
  utf8(isJsonData(value) ? JSON.stringify(value ?? null) : stringifyJson(toPlain(value, part, "json"), [part]))

export const jsonBody = (schema: AnySchema, type?: string): BodySpec => ({
  takesJsonType: type === undefined,
  kind: "json",
  ast: astOf(schema),
  serialize: (value) =>
    guarded(() => Either.right({ payload: toJsonBytes(value, "body"), contentType: type ?? "application/json" }))
})
