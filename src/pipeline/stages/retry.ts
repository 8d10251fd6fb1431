/** Sends a failed try again after a backoff, where that is safe and the call's policy and the client's budget allow it. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import * as ScheduleIntervals from "effect/ScheduleIntervals"
import type { ApiError, Failure, LoadingError } from "../../core/errors.js"
import { isReplayable } from "../../core/payload.js"
import type { Response } from "../../core/response.js"
import type { PipelineRequest, Send } from "../callState.js"
import { RetryBudget } from "./retryBudget.js"

type Backoff = Schedule.Schedule<unknown, LoadingError | ApiError>

/** 200 ms doubling, spread by a fifth either way so that clients do not return in step, and at most 10 s. */
export const backoff: Backoff = /* @__PURE__ */ Schedule.exponential(200).pipe(
  Schedule.jittered,
  Schedule.modifyDelay((_, delay) => Duration.min(delay, 10_000))
)

/** The retry stage of one client: one loop, with one counter for transport errors, timeouts and statuses. */
export const retry = (next: Send): Send => {
  const budget = new RetryBudget()

  const attempt = (request: PipelineRequest, scheduleState?: { readonly value: unknown }): ReturnType<Send> => {
    const { call } = request
    const policy = call.settings.retry
    const schedule = policy.schedule ?? backoff
    const times = policy.times ?? (policy.schedule === undefined ? 2 : Infinity)
    if (!policy.enabled || request.attempt > times || !isReplayable(request.body)) return next(request)

    const retryOr = (giveUp: Effect.Effect<Response, Failure>, error: LoadingError | ApiError): ReturnType<Send> => {
      const floor =
        error._tag === "ApiError" && Option.isSome(error.retryAfter) ? Duration.toMillis(error.retryAfter.value) : 0
      if (floor > policy.maxRetryAfter || policy.while?.(error) === false) return giveUp
      const now = call.clock.unsafeCurrentTimeMillis()
      const step = schedule.step(now, error, scheduleState === undefined ? schedule.initial : scheduleState.value)
      return Effect.flatMap(step, ([value, , decision]) => {
        if (decision._tag === "Done") return giveUp
        // Whole milliseconds, since TestClock throws when asked for the nanoseconds of a fractional time.
        const delay = Math.ceil(Math.max(floor, ScheduleIntervals.start(decision.intervals) - now))
        // The server's own answer says more than the timeout that waiting would end in.
        if (now + delay >= Math.max(call.endsAt, call.sharedUntil) || !budget.take(now, policy.budget)) return giveUp
        return Effect.flatMap(delay > 0 ? Effect.sleep(delay) : Effect.void, () => {
          call.countRetry()
          return attempt({ ...request, attempt: request.attempt + 1 }, { value })
        })
      })
    }

    return Effect.matchEffect(next(request), {
      onSuccess: (response) =>
        call.isSuccess(response.status) || !call.mayResend(request) || !policy.statuses.includes(response.status)
          ? Effect.succeed(response)
          : retryOr(
              Effect.succeed(response),
              call.rules.previewError(request, response, call.clock.unsafeCurrentTimeMillis())
            ),
      onFailure: (error) =>
        error._tag === "LoadingError" &&
        (error.reason === "Transport" || error.reason === "Timeout") &&
        call.mayResend(request, error)
          ? retryOr(Effect.fail(error), error)
          : Effect.fail(error)
    })
  }

  return (request) => {
    budget.countCall(request.call.clock.unsafeCurrentTimeMillis())
    return attempt(request)
  }
}
