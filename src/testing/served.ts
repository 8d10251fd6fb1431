/** What a stub's reply is made with, and what it becomes. */
import type * as Stream from "effect/Stream"
import type { HeaderRecord } from "../protocol/headers.js"

export interface ReplyOptions {
  /** Default: 200. */
  readonly status?: number | undefined
  readonly headers?: HeaderRecord | undefined
  /** Headers that come after the body. */
  readonly trailers?: HeaderRecord | undefined
}

/** What a transport hands back. */
export interface Served {
  readonly status: number
  readonly headers: HeaderRecord
  readonly chunks: Stream.Stream<Uint8Array, unknown>
  /** Complete once `chunks` has ended. */
  readonly trailers?: HeaderRecord | undefined
}
