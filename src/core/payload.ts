/** The forms that the body of a request can take, and what each tells about itself. */
import type * as Stream from "effect/Stream"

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

export const isSource = (value: unknown): value is Source =>
  typeof value === "object" && value !== null && "stream" in value && !(value instanceof Blob)

export const lengthOf = (body: Payload): number | undefined => (body instanceof Blob ? body.size : body.length)

/** Whether the body can be sent a second time, whole. */
export const isReplayable = (body: Payload | undefined): boolean => !isSource(body) || body.replayable === true
