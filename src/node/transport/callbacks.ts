/**
 * The callback interface between the Effect side of the transport and its connections. `StartRequest` takes a request
 * and a `Receiver` for the response, and gives a `RequestHandle` to resume or abort it.
 */
import type { Readable } from "node:stream"
import type { Timings } from "../../core/response.js"
import type { CallState, TransportNeeds } from "../../pipeline/callState.js"
import type { HeaderRecord } from "../../protocol/headers.js"

export interface Outgoing {
  readonly method: string
  /** Absolute, normalised, and without a fragment. */
  readonly url: string
  /** By lower-case name. */
  readonly headers: HeaderRecord
  readonly body: Uint8Array | Readable | undefined
  /** Gives a streamed body again from its start. Absent where it can be read only once. */
  readonly rebuildBody?: (() => Readable) | undefined
  /** Whether the response's body is wanted as it was sent, with any `Content-Encoding` left in place. */
  readonly undecoded?: boolean | undefined
  /** Present where an ApiClient sends the request. */
  readonly call?: CallState | undefined
}

/** Undefined for plain HTTP. */
export const needsOf = ({ call }: Outgoing): TransportNeeds | undefined => call?.rules.binding?.needs

export interface ResponseHead {
  readonly status: number
  /** By lower-case name, in Latin-1. Where the body is decompressed, its coding and length are left out. */
  readonly headers: Record<string, string>
  readonly setCookies: ReadonlyArray<string>
  /** Its `total` is filled in before `onEnd`. */
  readonly timings: Timings
}

/** Hears of one transaction. After `onEnd`, `onError` or an abort it hears nothing more. */
export interface Receiver {
  onHead(head: ResponseHead): void
  /** A decompressed chunk, which the receiver may keep. `false` pauses the body until `resume`. */
  onChunk(chunk: Uint8Array): boolean
  /** `trailers` is absent where there were none. */
  onEnd(trailers?: HeaderRecord): void
  onError(cause: unknown): void
}

export interface RequestHandle {
  resume(): void
  /** Gives the transaction up at once, whether it is queued, connecting, or under way. */
  abort(): void
}

/** Starts one transaction. It has callbacks and no Effect, since it is on the path of every request. It never throws. */
export type StartRequest = (request: Outgoing, receiver: Receiver) => RequestHandle
