/** The fast path: a buffered call goes straight to a transport of ours, with no Stream, promise or second fiber. */
import type * as Effect from "effect/Effect"
import type { LoadingError } from "../../core/errors.js"
import type { Response } from "../../core/response.js"
import type { PipelineRequest } from "../callState.js"

/**
 * The key of a shortcut that a transport may offer on its `HttpClient`. Any combinator makes a new client without it,
 * so the shortcut never skips something that a user added.
 */
export const Direct: unique symbol = Symbol.for("effect-networking/Direct")

/** One buffered exchange, which ends by itself at the call's `attemptEndsAt`. */
export type Direct = (request: PipelineRequest) => Effect.Effect<Response, LoadingError>

/** Whether nothing about a request is streamed. */
export const isBuffered = (request: PipelineRequest): boolean =>
  request.call.scope === undefined &&
  (request.body === undefined ||
    (request.body instanceof Uint8Array && request.call.options?.onUploadProgress === undefined))
