/** The response that passes up a client's pipeline. It also carries what a stage has learned for those above it. */
import type * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { HeaderRecord } from "../protocol/headers.js"
import type { LoadingError } from "./errors.js"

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
  /** The headers that came after the body. Where that is a `stream`, this record is filled when it ends. */
  readonly trailers?: HeaderRecord | undefined
  /** The URL that answered. */
  readonly url: string
  /** The body. Empty where `stream` is present. */
  readonly body: Uint8Array
  /** True where `body` is only the start: reading stops at 64 KiB for a failure, and for a body nobody decodes. */
  readonly truncated?: boolean | undefined
  /** Each `Set-Cookie` line. */
  readonly setCookies?: ReadonlyArray<string> | undefined
  /** The status of each redirect that was followed, in order. It is 0 where a browser followed them out of sight. */
  readonly redirects?: ReadonlyArray<number> | undefined
  /** True where a redirect led through an origin that is not trusted, so that the last request had no credentials. */
  readonly credentialsWithheld?: boolean | undefined
  /** Reads a header of the request as it left, after auth and all middleware. Absent where no request left. */
  readonly sentHeader?: ((name: string) => string | undefined) | undefined
  /** What `HttpCache` did. Absent where it had no say. */
  readonly cache?: CacheOutcome | undefined
  /** Present on `NodeTransport`. */
  readonly timings?: Timings | undefined
  /** The unread body of a streamed call that succeeded. Run `release` if you drop the response. */
  readonly stream?:
    { readonly chunks: Stream.Stream<Uint8Array, LoadingError>; readonly release: Effect.Effect<void> } | undefined
}
