/** The types of endpoints: the options that declare one, and how its input, value and errors follow from them. */
import type * as Types from "effect/Types"
import type { EndpointInfo } from "../core/call.js"
import type { Overrides } from "../core/overrides.js"
import type { Response } from "../core/response.js"
import type { KeyPath } from "../protocol/json.js"
import type { ArrayStyle } from "../protocol/query.js"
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
export type AnyInput = { readonly [Part in "params" | "query" | "headers" | "body"]?: unknown }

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
  /** How arrays in the query are written. Default: `"repeat"`. */
  readonly arrayStyle?: ArrayStyle | undefined
  /** Statuses that count as success beside 2xx. */
  readonly successStatuses?: ReadonlyArray<number> | undefined
  /** Responses that mean what a 401 does, for servers that report an expired token otherwise. */
  readonly isUnauthorized?: ((response: Pick<Response, "status" | "headers" | "body">) => boolean) | undefined
}

export interface Options<P, Q, H, B, S, E> extends SharedOptions<E> {
  /** A schema with one field for each `:name` in the path. */
  readonly params?: P
  /** A schema of the query. `undefined` and `null` are left out. */
  readonly query?: Q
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

type BeforeQuery<Path> = Path extends `${infer Before}?${string}` ? Before : Path

type RequiredKeys<T> = { [K in keyof T]-?: undefined extends T[K] ? never : null extends T[K] ? never : K }[keyof T]

type Match<Path, Names, Fields> = [Exclude<Names, RequiredKeys<Fields>>] extends [never]
  ? [Exclude<keyof Fields, Names>] extends [never]
    ? Path
    : `the path has no :${Exclude<keyof Fields, Names> & string}`
  : `params needs a required field "${Exclude<Names, RequiredKeys<Fields>> & string}"`

/** The path itself where it agrees with `params`, and otherwise a sentence that the compiler's error will show. */
type CheckedPath<Prefix extends string, Path extends string, P> = string extends Path | Prefix
  ? Path
  : Match<Path, Placeholders<BeforeQuery<`/${Prefix}/${Path}`>>, P extends AnySchema ? P["Encoded"] : unknown>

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

type InputOf<P, Q, H, B> = Flatten<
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

/** The endpoint constructors of one API. */
export interface Api<Prefix extends string, E extends AnyDecoder> {
  readonly get: Constructor<Prefix, E, undefined>
  readonly head: Constructor<Prefix, E, undefined>
  readonly post: Constructor<Prefix, E>
  readonly put: Constructor<Prefix, E>
  readonly patch: Constructor<Prefix, E>
  readonly delete: Constructor<Prefix, E>
  readonly options: Constructor<Prefix, E>
}
