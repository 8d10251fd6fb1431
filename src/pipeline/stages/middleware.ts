/** The border between the fixed stages and code that sees only the public `Request`, as middleware and auth do. */
import * as Effect from "effect/Effect"
import { LoadingError, namingRequest } from "../../core/errors.js"
import type { Handler } from "../../core/Middleware.js"
import type { Next } from "../../core/request.js"
import { isPipelineRequest, type Send } from "../callState.js"

const detail =
  "a middleware passed on a request without the `call` that it was given. Pass a copy: next({ ...request, headers })"

/** The rest of the pipeline, for code that may hand it any request. */
export const toNext =
  (next: Send): Next =>
  (request) =>
    isPipelineRequest(request) ? next(request) : Effect.fail(new LoadingError({ reason: "InvalidRequest", detail }))

export const runMiddleware =
  (handler: Handler) =>
  (send: Send): Send => {
    const next = toNext(send)
    // Middleware may build `next(request)` early and run it late, or twice. Each run must start afresh.
    const lazyNext: Next = (request) => Effect.suspend(() => next(request))
    return (request) => handler(request, lazyNext)
  }

/** Middleware may fail with an error that knows no request, such as that of a store behind it. */
export const nameErrors =
  (next: Send): Send =>
  (request) =>
    Effect.mapError(next(request), (error) => namingRequest(request, error))
