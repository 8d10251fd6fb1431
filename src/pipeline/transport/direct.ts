import type * as Effect from "effect/Effect"
import { stateOf } from "../callState.js"
import type { LoadingError } from "../../core/errors.js"
import type { Request, Response } from "../../core/request.js"

/**
 * The key of a shortcut that a transport may offer on its `HttpClient`. Any combinator makes a new client without it,
 * so the shortcut never skips something that a user added.
 */
export const Direct: unique symbol = Symbol.for("effect-networking/Direct")

/** One buffered exchange, which ends by itself at the call's `attemptEndsAt`. */
export type Direct = (request: Request) => Effect.Effect<Response, LoadingError>

/** Whether nothing about a request is streamed. */
export const isBuffered = (request: Request): boolean =>
  request.call.scope === undefined &&
  (request.body === undefined ||
    (request.body instanceof Uint8Array && stateOf(request).options?.onUploadProgress === undefined))
