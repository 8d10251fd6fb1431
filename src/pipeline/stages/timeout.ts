/** The two timeouts: one for the whole call, and one for each try, from when it may leave until its body is read. */
import type * as Effect from "effect/Effect"
import type { LoadingError } from "../../core/errors.js"
import { deadline } from "../../internal/deadline.js"
import { liveClock } from "../../internal/fiber.js"
import type { PipelineRequest, Send } from "../callState.js"
import { isBuffered } from "../transport/direct.js"
import { attemptTimedOut, callTimedOut } from "../transport/transportError.js"

export const totalTimeout = <A, E>(
  request: PipelineRequest,
  work: Effect.Effect<A, E>
): Effect.Effect<A, E | LoadingError> => deadline(work, request.call.settings.totalTimeout, () => callTimedOut(request))

/** A deadline costs a fiber, unless all that lies below it is a transport that can keep the time by itself. */
export const attemptTimeout =
  (transportKeepsTime: boolean) =>
  (next: Send): Send =>
  (request) => {
    const { call } = request
    const { timeout } = call.settings
    const delegated = transportKeepsTime && call.clock === liveClock && isBuffered(request)
    call.delegateTimeout(delegated ? Date.now() + timeout : Infinity)
    return delegated
      ? next(request)
      : deadline(
          next(request),
          timeout,
          () => attemptTimedOut(request),
          () => call.uploadMovedAt
        )
  }
