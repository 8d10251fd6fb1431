/** Sends a failed try again after a backoff, where that is safe and the call's policy and the client's budget allow it. */
import * as Effect from "effect/Effect"
import type { ApiError, LoadingError } from "../../core/errors.js"
import { isReplayable } from "../../core/payload.js"
import type { Response } from "../../core/response.js"
import { cutOff, isTransient } from "../../core/transient.js"
import type { Backoff } from "../../internal/backoff.js"
import { serverWait } from "../../protocol/serverWait.js"
import type { PipelineRequest, Send } from "../callState.js"
import { backoffOf, mostRetries } from "../retryPolicy.js"
import { RetryBudget } from "./retryBudget.js"

type Retried = LoadingError | ApiError

/** After any other redirect, the first server may have acted on the request. */
const onlyMovedOn = ({ redirects = [] }: Response): boolean => redirects.every((status) => status >= 307)

const isRetried = (request: PipelineRequest, response: Response): boolean => {
  const { call } = request
  const { anyMethodStatuses, statuses, when } = call.settings.retry
  const { status } = response
  if (!call.isSuccess(status)) {
    if (anyMethodStatuses.includes(status) && (onlyMovedOn(response) || call.mayResend(request)))
      return isReplayable(request.body)
    if (statuses.includes(status)) return call.mayResend(request)
  }
  try {
    return when !== undefined && call.mayResend(request) && when(response)
  } catch {
    // The test met a body that it did not expect, such as a proxy's HTML. Decoding will say what is wrong with it.
    return false
  }
}

/** The call's own error is that of its last try, so nothing else says why it was tried less often than asked. */
const warnOfBudget = (client: string): Effect.Effect<void> =>
  Effect.logWarning(`${client}: calls fail early because the retry budget is spent. Raise retry.budget to allow more`)

/** One loop for each call, with one counter for transport errors, timeouts and statuses. */
export const retry = (next: Send): Send => {
  const budget = new RetryBudget()

  const attempt = (request: PipelineRequest, earlier?: Backoff<Retried>): ReturnType<Send> => {
    const { call } = request
    const policy = call.settings.retry
    if (request.attempt > mostRetries(policy) || !isReplayable(request.body)) return next(request)

    const lastStart = (): number => Math.max(call.endsAt, call.sharedUntil)

    /** A wait that is only likely does not end the call where it is too long. The backoff then decides alone. */
    const waitAfter = (response: Response): number => {
      const now = call.clock.unsafeCurrentTimeMillis()
      const { isFirm, millis } = serverWait(response, now) ?? { isFirm: true, millis: 0 }
      return isFirm || (millis <= policy.maxRetryAfter && now + millis < lastStart()) ? millis : 0
    }

    const retryOr = (giveUp: ReturnType<Send>, error: Retried, response?: Response): ReturnType<Send> => {
      const asked = response === undefined ? 0 : waitAfter(response)
      if (asked > policy.maxRetryAfter || policy.while?.(error) === false) return giveUp
      const backoff = earlier ?? backoffOf(policy)
      return Effect.flatMap(backoff.next(error, asked), (delay) => {
        const now = call.clock.unsafeCurrentTimeMillis()
        // The server's own answer says more than the timeout that waiting would end in.
        if (delay === undefined || now + delay >= lastStart()) return giveUp
        if (!budget.take(now, policy.budget))
          return budget.shouldReport(now) ? Effect.zipRight(warnOfBudget(call.client), giveUp) : giveUp
        const pause = delay > 0 ? Effect.sleep(delay) : Effect.void
        return Effect.flatMap(response?.stream ? Effect.zipRight(response.stream.release, pause) : pause, () => {
          call.countRetry()
          return attempt({ ...request, attempt: request.attempt + 1 }, backoff)
        })
      })
    }

    return Effect.matchEffect(next(request), {
      onSuccess: (response) =>
        isRetried(request, response)
          ? Effect.flatMap(call.rules.previewError(request, response), (error) =>
              retryOr(Effect.succeed(response), error, response)
            )
          : Effect.succeed(response),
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
