import type * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type { HeaderRecord } from "../protocol/headers.js"
import type { Redactor } from "../protocol/redaction.js"
import type { DecodingError, LoadingError, UnauthorizedError } from "./errors.js"

export type Method = "GET" | "POST" | "PUT" | "PATCH" | "DELETE" | "HEAD" | "OPTIONS"

/** Bytes that are produced while they are sent. */
export interface Source {
  readonly stream: Stream.Stream<Uint8Array, unknown>
  /** The exact number of bytes, sent as `Content-Length`. */
  readonly length?: number | undefined
  /** Whether running `stream` again gives the same bytes, so that the request can be resent. Default: false. */
  readonly replayable?: boolean | undefined
  /** The media type. Default: `application/octet-stream`. */
  readonly type?: string | undefined
  /** The file name in a multipart body. */
  readonly name?: string | undefined
}

/** The body of a request. */
export type Payload = Uint8Array | Blob | Source

/** What every endpoint tells about itself. */
export interface EndpointInfo {
  readonly method: Method
  /** The path template, such as `/movie/:id`. */
  readonly path: string
  /** False for a public endpoint. */
  readonly auth: boolean
  /** Whether the request is safe to resend, by its method or by the endpoint's option. */
  readonly idempotent: boolean | "key"
}

/** What all the requests of one call share. */
export interface Call {
  /** The name of the client's tag. */
  readonly client: string
  readonly endpoint: EndpointInfo
  /** Who makes the call. Key all that calls share by it. It may be the credential itself: hash it to store it. */
  readonly identity: Effect.Effect<Redacted.Redacted<string>, Failure>
  /** Hides this call's secrets in what you print. */
  readonly redact: Redactor
  /** Names a secret, such as a signing key, so that it is hidden wherever this call would print or record it. */
  addSecret(value: string | Redacted.Redacted<string>): void
  /** Present where the response is streamed. It closes when the stream ends. */
  readonly scope: Scope.Scope | undefined
}

/** A request as middleware sees it. To change it, pass on a copy: `next({ ...request, headers })`. */
export interface Request {
  readonly method: Method
  /** Absolute and encoded. */
  readonly url: string
  /** By lower-case name. Credentials are present at the wire stage only. */
  readonly headers: HeaderRecord
  readonly body: Payload | undefined
  /** 1 for the first try, 2 for the first retry. */
  readonly attempt: number
  readonly call: Call
}

/** Where the time of one exchange went, in milliseconds. A step that did not happen took 0. */
export interface Timings {
  readonly dns: number
  readonly connect: number
  readonly tls: number
  /** From the start of the exchange until the response's headers. */
  readonly firstByte: number
  /** From the start of the exchange until the end of the body. `undefined` while the body is still coming. */
  readonly total: number | undefined
  /** Whether the connection had carried a request before. */
  readonly reused: boolean
}

/** A stored response that was fresh, stale but allowed, or confirmed by the server; or none that could be used. */
export type CacheOutcome = "hit" | "stale" | "revalidated" | "miss"

/** A response as middleware sees it, whatever its status. Its body is decompressed. */
export interface Response {
  readonly status: number
  /** By lower-case name. */
  readonly headers: HeaderRecord
  /** The URL that answered. */
  readonly url: string
  /** The body. Empty where `stream` is present. */
  readonly body: Uint8Array
  /** True where `body` is only the start: reading stops at 64 KiB for a failure, and for a body nobody decodes. */
  readonly truncated?: boolean | undefined
  /** Each `Set-Cookie` line. */
  readonly setCookies?: ReadonlyArray<string> | undefined
  /** What `HttpCache` did. Absent where it had no say. */
  readonly cache?: CacheOutcome | undefined
  /** Present on `NodeTransport`. */
  readonly timings?: Timings | undefined
  /** The unread body of a streamed call that succeeded. Run `release` if you drop the response. */
  readonly stream?:
    { readonly chunks: Stream.Stream<Uint8Array, LoadingError>; readonly release: Effect.Effect<void> } | undefined
}

/** How a handler fails. A bad status is not a failure yet: it is judged after the last middleware. */
export type Failure = LoadingError | DecodingError | UnauthorizedError<never>

/** The rest of the pipeline. */
export type Next = (request: Request) => Effect.Effect<Response, Failure>

export const isSource = (value: unknown): value is Source =>
  typeof value === "object" && value !== null && "stream" in value && !(value instanceof Blob)

export const lengthOf = (body: Payload): number | undefined => (body instanceof Blob ? body.size : body.length)

/** Whether the body can be sent a second time, whole. */
export const isReplayable = (body: Payload | undefined): boolean => !isSource(body) || body.replayable === true

/** A copy of the request with one more header. Written out, since a spread that adds a key is several times slower. */
export const withHeader = (request: Request, name: string, value: string): Request => {
  const { attempt, body, call, method, url } = request
  const headers: Record<string, string> = Object.assign({}, request.headers)
  headers[name] = value
  return { method, url, headers, body, attempt, call }
}
