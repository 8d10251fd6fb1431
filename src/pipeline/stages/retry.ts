/** Sends a failed try again after a backoff, where that is safe and the call's policy and the client's budget allow it. */
import * as Effect from "effect/Effect"
import type { ApiError, LoadingError } from "../../core/errors.js"
import { isReplayable } from "../../core/payload.js"
import { askedWait, cutOff, isTransient } from "../../core/transient.js"
import type { Backoff } from "../../internal/backoff.js"
import type { PipelineRequest, Send } from "../callState.js"
import { backoffOf, mostRetries } from "../retryPolicy.js"
import { RetryBudget } from "./retryBudget.js"

type Retried = LoadingError | ApiError

/** One loop for each call, with one counter for transport errors, timeouts and statuses. */
export const retry = (next: Send): Send => {
  const budget = new RetryBudget()

  const attempt = (request: PipelineRequest, earlier?: Backoff<Retried>): ReturnType<Send> => {
    const { call } = request
    const policy = call.settings.retry
    if (request.attempt > mostRetries(policy) || !isReplayable(request.body)) return next(request)

    const retryOr = (giveUp: ReturnType<Send>, error: Retried): ReturnType<Send> => {
      const asked = askedWait(error)
      if (asked > policy.maxRetryAfter || policy.while?.(error) === false) return giveUp
      const backoff = earlier ?? backoffOf(policy)
      return Effect.flatMap(backoff.next(error, asked), (delay) => {
        const now = call.clock.unsafeCurrentTimeMillis()
        // The server's own answer says more than the timeout that waiting would end in.
        if (delay === undefined || now + delay >= Math.max(call.endsAt, call.sharedUntil)) return giveUp
        if (!budget.take(now, policy.budget)) return giveUp
        return Effect.flatMap(delay > 0 ? Effect.sleep(delay) : Effect.void, () => {
          call.countRetry()
          return attempt({ ...request, attempt: request.attempt + 1 }, backoff)
        })
      })
    }

    return Effect.matchEffect(next(request), {
      onSuccess: (response) =>
        call.isSuccess(response.status) || !call.mayResend(request) || !policy.statuses.includes(response.status)
          ? Effect.succeed(response)
          : Effect.flatMap(call.rules.previewError(request, response), (error) =>
              retryOr(Effect.succeed(response), error)
            ),
      onFailure: (error) =>
        isTransient(error, cutOff) && call.mayResend(request, error)
          ? retryOr(Effect.fail(error), error)
          : Effect.fail(error)
    })
  }

  return (request) => {
    budget.countCall(request.call.clock.unsafeCurrentTimeMillis())
    return attempt(request)
  }
}
