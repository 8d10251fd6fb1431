/** The options of a service, and how the type of each endpoint follows from the generated description of its method. */
import type { DescMessage, DescMethod, DescService, MessageInitShape, MessageShape } from "@bufbuild/protobuf"
import type { Any } from "@bufbuild/protobuf/wkt"
import type * as Stream from "effect/Stream"
import type * as Types from "effect/Types"
import type { Overrides } from "../core/overrides.js"
import type { Spec } from "../endpoint/codec.js"
import type { Endpoint, SharedOptions } from "../endpoint/types.js"
import type { Code } from "./codes.js"
import type { Protocol } from "./dialects.js"

/** The body of an `ApiError` or an `UnauthorizedError`. Tell the details apart by their `$typeName`. */
export interface Failure<out Detail = never> {
  readonly code: Code
  readonly message: string
  /** Decoded where the service's `details` list their type, and otherwise as they came. */
  readonly details: ReadonlyArray<Detail | Any>
}

/** What a service sets for all its methods, and `methods` for one. */
export interface MethodOptions extends Overrides, Pick<SharedOptions<never>, "auth" | "fixedHeaders"> {
  /** Whether a call is safe to resend. Default: true where the method has an `idempotency_level`. */
  readonly idempotent?: boolean | "key" | undefined
  /** Failures that mean what `unauthenticated` does, for a server that reports an expired token otherwise. */
  readonly isUnauthorized?: ((failure: Pick<Failure, "code" | "message">) => boolean) | undefined
  /** Packs the messages that are sent. Packed replies are always read. Default: `false`. */
  readonly compression?: "gzip" | false | undefined
  /** The most bytes of one reply, packed or unpacked. Default: 4 MiB. */
  readonly maxMessageBytes?: number | undefined
  /** Whether running a Stream of requests again gives the same messages, so that it can be resent. Default: false. */
  readonly replayable?: boolean | undefined
}

/** The options of `Grpc.service`. */
export interface Options<
  Name extends PropertyKey = string,
  Detail extends DescMessage = DescMessage
> extends MethodOptions {
  /** Default: `"grpc"`, which needs `NodeTransport`. The other two work on any transport. */
  readonly protocol?: Protocol | undefined
  /** The schemas of the error details to decode, such as `ErrorInfoSchema`. */
  readonly details?: ReadonlyArray<Detail> | undefined
  /** Options for single methods, over those of the service. */
  readonly methods?: { readonly [K in Name]?: MethodOptions | undefined } | undefined
}

type DeepReadonly<T> = T extends Uint8Array | string | number | bigint | boolean | null | undefined
  ? T
  : T extends ReadonlyArray<infer Item>
    ? ReadonlyArray<DeepReadonly<Item>>
    : { readonly [K in keyof T]: DeepReadonly<T[K]> }

/** A message, or a plain object with any of its fields. */
export type Init<Schema extends DescMessage> = DeepReadonly<MessageInitShape<Schema>>

type InputOf<M extends DescMethod> = M["methodKind"] extends "client_streaming" | "bidi_streaming"
  ? { readonly body: Stream.Stream<Init<M["input"]>, unknown> }
  : keyof MessageShape<M["input"]> extends "$typeName" | "$unknown"
    ? { readonly body?: Init<M["input"]> }
    : { readonly body: Init<M["input"]> }

type StreamsReplies = { readonly methodKind: "server_streaming" | "bidi_streaming" }

/** What a stub's Stream of replies may fail with. */
type StubbedFailure<Detail> = Pick<Failure, "code"> & Partial<Failure<Detail>>

/** The endpoint of one method. `Plain` is what `Stub.ok` takes for it. */
export interface Method<in out Input, out A, out E, out Plain> extends Endpoint<Input, A, E> {
  readonly [Spec]: Endpoint<Input, A, E>[typeof Spec] & { readonly _Plain?: Types.Covariant<Plain> }
}

/** An endpoint for each method of a service, by the name that the generated code gives it. */
export type Service<S extends DescService, Detail = never> = {
  readonly [Name in keyof S["method"]]: Method<
    InputOf<S["method"][Name]>,
    S["method"][Name] extends StreamsReplies
      ? ReadonlyArray<MessageShape<S["method"][Name]["output"]>>
      : MessageShape<S["method"][Name]["output"]>,
    Failure<Detail>,
    S["method"][Name] extends StreamsReplies
      ? | ReadonlyArray<Init<S["method"][Name]["output"]>>
        | Stream.Stream<Init<S["method"][Name]["output"]>, StubbedFailure<Detail>>
      : Init<S["method"][Name]["output"]>
  >
}
