/** The types of endpoints: the options that declare one, and how its input, value and errors follow from them. */
import type * as Types from "effect/Types"
import type { EndpointInfo, Method } from "../core/call.js"
import type { Overrides } from "../core/overrides.js"
import type { Response } from "../core/response.js"
import type { KeyPath } from "../protocol/json.js"
import type { ArrayStyle, FieldStyles } from "../protocol/query.js"
import type { Body, Decoder, Spec } from "./codec.js"
import type { AnySchema } from "./schema.js"

/** A request that can be made: it takes `Input`, gives `A`, has failure bodies of type `E`, and needs `R`. */
export interface Endpoint<in out Input, out A, out E = never, out R = never> extends EndpointInfo {
  readonly [Spec]: {
    readonly _Input?: Types.Invariant<Input>
    readonly _A?: Types.Covariant<A>
    readonly _E?: Types.Covariant<E>
    readonly _R?: Types.Covariant<R>
  }
}

/** Any endpoint. */
export interface Any extends EndpointInfo {
  readonly [Spec]: unknown
}

/** The parts of a call's input. */
export type AnyInput = { readonly [Part in "url" | "params" | "query" | "headers" | "body"]?: unknown }

/** The input that an endpoint takes. */
export type Input<T extends Any> = T extends Endpoint<infer I, unknown, unknown, unknown> ? I : never

/** The value that an endpoint gives. */
export type Success<T extends Any> = T extends Endpoint<infer _I, infer A, unknown, unknown> ? A : never

/** The JSON that an API wraps around each result. It does not apply to text, bytes or a custom decoder. */
export interface Envelope {
  /** The keys that lead to the result. */
  readonly at?: KeyPath | undefined
  /** Members that mark a success, such as `{ ok: true }`. Another value in one is an `ApiError`. `Stub.ok` adds them. */
  readonly success?: Readonly<Record<string, string | number | boolean | null>> | undefined
  /** Whether the body of a successful status reports a failure, which makes it an `ApiError`. */
  readonly isFailure?: ((body: Readonly<Record<string, unknown>>) => boolean) | undefined
}

/** What an API can declare once, and each endpoint can override. */
export interface SharedOptions<E> extends Overrides {
  /** A schema for the JSON body of a failed call, or a `Decoder`. */
  readonly error?: E
  /** `false` takes an endpoint out of its API's envelope. */
  readonly envelope?: Envelope | false | undefined
  /** `false` for a public endpoint: no credential is fetched, awaited or sent. */
  readonly auth?: boolean | undefined
  /** Whether the request is safe to resend. `"key"` sends one `Idempotency-Key` on every try. Default: by method. */
  readonly idempotent?: boolean | "key" | undefined
  /** Headers that are the same in every call, such as an API's version. An endpoint's are added over its API's. */
  readonly fixedHeaders?: Readonly<Record<string, string | number | boolean | undefined>> | undefined
  /** How arrays in the query are written. `Body.form` has an option of its own. Default: `"repeat"`. */
  readonly arrayStyle?: ArrayStyle | undefined
  /** Statuses that count as success beside 2xx. */
  readonly successStatuses?: ReadonlyArray<number> | undefined
  /** Responses that mean what a 401 does, for servers that report an expired token otherwise. */
  readonly isUnauthorized?: ((response: Pick<Response, "status" | "headers" | "body">) => boolean) | undefined
}

export interface Options<P, Q, H, B, S, E> extends SharedOptions<E> {
  /** A schema with one field for each `:name`, `{name}` or `{+name}` in the path. */
  readonly params?: P
  /** A schema of the query. `undefined` and `null` are left out. */
  readonly query?: Q
  /** How single fields of the query are written. */
  readonly queryStyles?: FieldStyles<Q extends AnySchema<unknown, infer Fields> ? Fields : never> | undefined
  /** A schema of the headers that a call gives. */
  readonly headers?: H
  /** A schema for JSON, or a `Body`. */
  readonly body?: B
  /** A schema for JSON, or a `Decoder`. Left out, the body is ignored and the call gives `void`. */
  readonly success?: S
}

type Split<Text> = Text extends `${infer Head}${infer Rest}` ? Head | Split<Rest> : never
type WordCharacter = Split<"abcdefghijklmnopqrstuvwxyz"> | Split<"ABCDEFGHIJKLMNOPQRSTUVWXYZ"> | Split<"0123456789_">

type LeadingWord<Text, Word extends string = ""> = Text extends `${infer Head extends WordCharacter}${infer Rest}`
  ? LeadingWord<Rest, `${Word}${Head}`>
  : Word

type Placeholders<Path> = Path extends `${string}/:${infer Rest}`
  ? Exclude<LeadingWord<Rest>, ""> | Placeholders<Rest>
  : never

/** What stands between braces without its `+`, `.`, `;` or `*`, unless a field has just that name. */
type Bare<Name, Fields> = Name extends `+${infer Rest}`
  ? Rest
  : Name extends keyof Fields
    ? Name
    : Name extends `${"." | ";"}${infer Rest}`
      ? Rest extends `${infer Inner}*`
        ? Inner
        : Rest
      : Name extends `${infer Inner}*`
        ? Inner
        : Name

/** What stands between braces. */
type Braced<Path, Found = never> = Path extends `${string}{${infer Name}}${infer Rest}`
  ? Name extends `${string}{${infer Inner}`
    ? Braced<`{${Inner}}${Rest}`, Found>
    : Braced<Rest, Found | (Name extends "" | `${string}/${string}` ? never : Name)>
  : Found

/**
 * Braces are plain text in a path that needs none of them, since its `:names` use all of `params`. In any other path,
 * braces with an unknown name are taken for a mistake.
 */
type NamesOf<Path, Fields> = [Exclude<keyof Fields, Placeholders<Path>>] extends [never]
  ? Placeholders<Path>
  : Placeholders<Path> | Bare<Braced<Path>, Fields>

type BeforeQuery<Path> = Path extends `${infer Before}?${string}` ? Before : Path

type RequiredKeys<T> = { [K in keyof T]-?: undefined extends T[K] ? never : null extends T[K] ? never : K }[keyof T]

type NotInPath<Name extends string> = Name extends unknown ? `the path has no :${Name} or {${Name}}` : never

type Match<Path, Names, Fields> = [Exclude<Names, RequiredKeys<Fields>>] extends [never]
  ? [Exclude<keyof Fields, Names>] extends [never]
    ? Path
    : NotInPath<Exclude<keyof Fields, Names> & string>
  : `params needs a required field "${Exclude<Names, RequiredKeys<Fields>> & string}"`

type EncodedOf<P> = P extends AnySchema ? P["Encoded"] : unknown

/** The path itself where it agrees with `params`, and otherwise a sentence that the compiler's error will show. */
type CheckedPath<Prefix extends string, Path extends string, P> = string extends Path | Prefix
  ? Path
  : Match<Path, NamesOf<BeforeQuery<`/${Prefix}/${Path}`>, EncodedOf<P>>, EncodedOf<P>>

type TypeOf<T, Otherwise> = T extends AnySchema ? T["Type"] : T extends Decoder<infer A, unknown> ? A : Otherwise

type BodyOf<B> = B extends AnySchema ? B["Type"] : B extends Body<infer A, unknown> ? A : never

type ContextOf<T> = T extends AnySchema
  ? T["Context"]
  : T extends { readonly [Spec]: { readonly _R?: Types.Covariant<infer R> } }
    ? R
    : never

/** A part may be left out where `Empty` would do for it. */
type Part<Key extends string, Declared, Value, Empty> = [Declared] extends [undefined]
  ? unknown
  : Empty extends Value
    ? { readonly [K in Key]?: Value }
    : { readonly [K in Key]: Value }

type Flatten<T> = unknown extends T ? Record<string, never> : { [K in keyof T]: T[K] } & {}

type InputOf<P, Q, H, B, More = unknown> = Flatten<
  More &
    Part<"params", P, TypeOf<P, never>, {}> &
    Part<"query", Q, TypeOf<Q, never>, {}> &
    Part<"headers", H, TypeOf<H, never>, {}> &
    Part<"body", B, BodyOf<B>, undefined>
>

/** An object with named members. Only an array has `Symbol.unscopables`. */
type Fields = AnySchema<unknown, object & { readonly [Symbol.unscopables]?: never }> | undefined

/** The markers of bodies, decoders and endpoints are all optional, so each kind must rule out the others' markers. */
type Without<Marker extends string> = {
  readonly [Spec]: { readonly [K in Marker]?: never } & { readonly _R?: unknown }
}

type AnyBody = AnySchema | Without<"_decoded" | "_A"> | undefined
export type AnyDecoder = AnySchema | Without<"_body" | "_A"> | undefined

/** Declares an endpoint of one method. */
export type Constructor<Prefix extends string, SharedError extends AnyDecoder, Bodies = AnyBody> = <
  Path extends string,
  P extends Fields = undefined,
  Q extends Fields = undefined,
  H extends Fields = undefined,
  B extends Bodies | undefined = undefined,
  S extends AnyDecoder = undefined,
  E extends AnyDecoder = SharedError
>(
  path: CheckedPath<Prefix, Path, P>,
  options?: Options<P, Q, H, B, S, E>
) => Endpoint<InputOf<P, Q, H, B>, TypeOf<S, void>, TypeOf<E, never>, ContextOf<P | Q | H | B | S | E>>

/** Declares an endpoint whose input has a `url`. */
export type LinkConstructor<SharedError extends AnyDecoder> = <
  M extends Method,
  Q extends Fields = undefined,
  H extends Fields = undefined,
  B extends (M extends "GET" | "HEAD" ? undefined : AnyBody) | undefined = undefined,
  S extends AnyDecoder = undefined,
  E extends AnyDecoder = SharedError
>(
  method: M,
  options?: Options<undefined, Q, H, B, S, E>
) => Endpoint<
  InputOf<undefined, Q, H, B, { readonly url: string | URL }>,
  TypeOf<S, void>,
  TypeOf<E, never>,
  ContextOf<Q | H | B | S | E>
>

/** The endpoint constructors of one API. */
export interface Api<Prefix extends string, E extends AnyDecoder> {
  /** Declares a GET endpoint. */
  readonly get: Constructor<Prefix, E, undefined>
  /** Declares a HEAD endpoint. */
  readonly head: Constructor<Prefix, E, undefined>
  /** Declares a POST endpoint. It is not resent unless it is `idempotent`. */
  readonly post: Constructor<Prefix, E>
  /** Declares a PUT endpoint. */
  readonly put: Constructor<Prefix, E>
  /** Declares a PATCH endpoint. It is not resent unless it is `idempotent`. */
  readonly patch: Constructor<Prefix, E>
  /** Declares a DELETE endpoint. */
  readonly delete: Constructor<Prefix, E>
  /** Declares an OPTIONS endpoint. */
  readonly options: Constructor<Prefix, E>
  /** A link has no path, so the API's `prefix` does not apply. */
  readonly link: LinkConstructor<E>
}
