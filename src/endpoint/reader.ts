/** How the responses of one endpoint are judged and decoded. `decode.ts` builds a `Reader` from its declaration. */
import type * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { ApiError, CallError, LoadingError } from "../core/errors.js"
import type { Request } from "../core/request.js"
import type { Response } from "../core/response.js"
import type { Invalid } from "../protocol/invalid.js"

/** What the pipeline needs to know of an endpoint's responses. */
export interface Rules {
  readonly isSuccess: (status: number) => boolean
  /** The statuses that count as success beside 2xx. */
  readonly successStatuses: ReadonlyArray<number>
  /** Whether the server turned the credentials down. */
  readonly isUnauthorized: (response: Response) => boolean
  /** Whether the body of a success goes unread. */
  readonly ignoresBody: boolean
  /** The error that a response would be, for a retry to judge. An `error` schema that needs services is not run. */
  readonly previewError: (request: Request, response: Response) => Effect.Effect<ApiError>
}

/** What a reader asks of a call, beyond the public `Call`. */
export interface Withholding {
  /** Whether the client has a credential for this call, and kept it from the server that answered. */
  withheldCredential(response: Response): boolean
}

export type DecodeChunks = (
  chunks: Stream.Stream<Uint8Array, LoadingError>,
  response: Response,
  request: Request
) => Stream.Stream<unknown, CallError | Invalid>

/** The way from a response to an endpoint's value, or to one of the four errors. */
export interface Reader extends Rules {
  /** The error for a response that is not a success. */
  readonly fail: (request: Request, response: Response) => Effect.Effect<never, CallError>
  readonly decode: (request: Request, response: Response) => Effect.Effect<unknown, CallError>
  readonly decodeChunks: DecodeChunks | undefined
}
