/** One method as the parts of this folder and the stubs see it. These types need no Protobuf library. */
import type { HeaderRecord } from "../protocol/headers.js"
import type { Code } from "./codes.js"

/** A detail as `google.protobuf.Any` holds it. */
export interface PackedDetail {
  readonly typeUrl: string
  readonly value: Uint8Array
}

/** A failure on the wire. */
export interface Status {
  readonly code: Code
  readonly message: string
  readonly details: ReadonlyArray<PackedDetail>
}

/** What differs between the protocols. Connect has one dialect for unary calls and one for streams. */
export interface Dialect {
  readonly name: "gRPC" | "gRPC-Web" | "Connect"
  readonly contentType: string
  /** The content types of a response. */
  readonly answers: RegExp
  /** Sent with every request. */
  readonly headers: HeaderRecord
  readonly timeoutHeader: string
  readonly formatTimeout: (millis: number) => string
  /** The header that names how messages are packed. */
  readonly encodingHeader: string
  /** Absent where messages have no frames, and HTTP itself negotiates and unpacks. */
  readonly acceptEncodingHeader: string | undefined
  readonly isFramed: boolean
  /** Present where the outcome is the last frame of the body. `read` gives gRPC's trailers, or throws a `Violation`. */
  readonly end?: { readonly flag: number; readonly read: (content: Uint8Array) => HeaderRecord }
}

/** Both throw for a value that does not fit. */
export interface Codec {
  readonly encode: (value: unknown) => Uint8Array
  readonly decode: (bytes: Uint8Array) => unknown
}

export interface Rpc {
  readonly dialect: Dialect
  readonly streamsRequests: boolean
  readonly streamsReplies: boolean
  readonly maxMessageBytes: number
  readonly compresses: boolean
  readonly request: Codec
  readonly reply: Codec
  /** Throws for a detail of a type that the service does not list. */
  readonly packDetail: (detail: unknown) => PackedDetail
  readonly unpackDetail: (detail: PackedDetail) => unknown
  readonly toTrailers: (status: Status | undefined) => HeaderRecord
}
