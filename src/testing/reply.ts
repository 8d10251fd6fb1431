/** The replies that a stub can give: values, errors, raw bytes, streams, network faults and waits. */
import * as Deferred from "effect/Deferred"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type * as Types from "effect/Types"
import { Spec } from "../endpoint/codec.js"
import type { Any } from "../endpoint/types.js"
import type { Code } from "../grpc/codes.js"
import { makeDeferred } from "../internal/fiber.js"
import { utf8 } from "../protocol/bytes.js"
import { type Content, encodeError, encodeSuccess } from "./encodeReply.js"
import { rpcOf, serveFailure, serveMessages } from "./grpcReply.js"
import type { ReplyOptions, Served } from "./served.js"

/** Fails with what a socket would. */
export type Serve = (endpoint: Any) => Effect.Effect<Served, Error>

/** One answer of a stub, for an endpoint that gives `A` and has failure bodies of type `E`. */
export interface Reply<out A = never, out E = never> {
  readonly [Spec]: { readonly _A?: Types.Covariant<A>; readonly _E?: Types.Covariant<E>; readonly serve: Serve }
}

/** A reply that waits for the test. */
export interface Held<out A = never, out E = never> extends Reply<A, E> {
  /** Waits until a request has reached the reply. */
  readonly arrived: Effect.Effect<void>
  /** Lets the reply go, to those that wait and to all later requests. */
  readonly release: Effect.Effect<void>
}

export const replyOf = (serve: Serve): Reply => ({ [Spec]: { serve } })

const toBytes = (content: Uint8Array | string): Uint8Array => (typeof content === "string" ? utf8(content) : content)

const served = (body: Uint8Array, options: ReplyOptions = {}): Served => ({
  status: options.status ?? 200,
  headers: {
    "content-length": `${body.length}`,
    ...options.headers
  },
  chunks: body.length === 0 ? Stream.empty : Stream.succeed(body),
  trailers: options.trailers
})

const servedContent = ({ body, headers, status }: Content, options: ReplyOptions | undefined): Served =>
  served(body, { status, headers: { ...headers, ...options?.headers }, trailers: options?.trailers })

/**
 * A success, encoded by the endpoint's schema and put in its envelope. A gRPC method takes a plain message, or where it
 * streams its replies, a list of them or a Stream that may fail with `{ code, message }`.
 */
export const ok: {
  (): Reply<void>
  <const A>(value: A, options?: ReplyOptions): Reply<A>
} = (value?: unknown, options?: ReplyOptions): Reply =>
  replyOf((endpoint) => {
    const rpc = rpcOf(endpoint)
    return rpc === undefined
      ? Effect.map(encodeSuccess(endpoint, value, options?.status), (content) => servedContent(content, options))
      : Effect.sync(() => serveMessages(endpoint, rpc, value, options))
  })

type ErrorOptions = Pick<ReplyOptions, "headers" | "trailers">

/** A failure with a body, encoded by the endpoint's `error`. For a gRPC method, give its code and message. */
export const error: {
  <Detail = never>(
    code: Code,
    message?: string,
    options?: ErrorOptions & { readonly details?: ReadonlyArray<Detail> | undefined }
  ): Reply<never, { readonly code: Code; readonly message: string; readonly details: ReadonlyArray<Detail> }>
  <const E>(status: number, body: E, options?: ErrorOptions): Reply<never, E>
} = (status: number | Code, body?: unknown, options?: ErrorOptions & { readonly details?: unknown }): Reply =>
  replyOf((endpoint) => {
    if (typeof status === "string") {
      const failure = { code: status, message: body, details: options?.details }
      return Effect.sync(() => serveFailure(endpoint, failure, undefined, options))
    }
    return rpcOf(endpoint) === undefined
      ? Effect.map(encodeError(endpoint, body, status), (content) => servedContent(content, options))
      : Effect.sync(() => serveFailure(endpoint, body, status, options))
  })

/** Exactly these bytes, or this text as UTF-8. */
export const raw = (body: Uint8Array | string, options?: ReplyOptions): Reply =>
  replyOf(() => Effect.succeed(served(toBytes(body), options)))

/** A status with no body. */
export const status = (code: number, options?: Pick<ReplyOptions, "headers">): Reply =>
  raw("", { ...options, status: code })

/** A body in chunks. Where the stream fails, the connection breaks. */
export const stream = (chunks: Stream.Stream<Uint8Array | string, unknown>, options?: ReplyOptions): Reply =>
  replyOf(() =>
    Effect.succeed({
      status: options?.status ?? 200,
      headers: options?.headers ?? {},
      chunks: Stream.map(chunks, toBytes),
      trailers: options?.trailers
    })
  )

const faults = {
  refused: ["ECONNREFUSED", "the connection was refused"],
  reset: ["ECONNRESET", "the connection was reset"],
  tls: ["CERT_HAS_EXPIRED", "the certificate has expired"]
} as const

/** The error that a socket gives for a fault. */
export const faultError = (kind: keyof typeof faults): Error =>
  Object.assign(new Error(faults[kind][1]), { code: faults[kind][0] })

/** No response: the connection is refused, is reset after the request was sent (the default), or fails in TLS. */
export const fault = (kind: "refused" | "reset" | "tls" = "reset"): Reply =>
  replyOf(() => Effect.fail(faultError(kind)))

const after = (wait: Effect.Effect<unknown>, reply: Reply<unknown, unknown>): Reply =>
  replyOf((endpoint) => Effect.zipRight(wait, reply[Spec].serve(endpoint)))

/** A reply after a delay on the Clock. */
export const delay = <A = never, E = never>(reply: Reply<A, E>, duration: Duration.DurationInput): Reply<A, E> =>
  after(Effect.sleep(duration), reply)

/** A reply that waits until the test runs its `release`. */
export const hold = <A = never, E = never>(reply: Reply<A, E>): Held<A, E> => {
  const arrived = makeDeferred<void>()
  const released = makeDeferred<void>()
  return {
    ...after(Effect.zipRight(Deferred.succeed(arrived, undefined), released), reply),
    arrived: Deferred.await(arrived),
    release: Effect.asVoid(Deferred.succeed(released, undefined))
  }
}
