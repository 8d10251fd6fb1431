import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import * as ScheduleIntervals from "effect/ScheduleIntervals"
import type { InnerRequest } from "../../client/innerClient.js"
import type { LoadingError } from "../../core/errors.js"
import { backoff } from "../../pipeline/stages/retry.js"

/** Gives the milliseconds to wait before going on after a body failed at `bytes`, or fails with that error. */
export type ResumeBackoff = (
  request: InnerRequest,
  error: LoadingError,
  bytes: number
) => Effect.Effect<number, LoadingError>

/** Follows the call's retry policy. Only getting further than ever resets it, so starting over cannot go on for ever. */
export const makeResumeBackoff = (): ResumeBackoff => {
  let furthest = 0
  let failures = 0
  let state: unknown
  return (request, error, bytes) =>
    Effect.gen(function* () {
      const { call } = request
      const policy = call.settings.retry
      if (bytes > furthest) [furthest, failures] = [bytes, 0]
      const passing = error.reason === "Transport" || error.reason === "Timeout"
      const allowed = policy.enabled && failures < (policy.times ?? (policy.schedule ? Infinity : 2))
      const safe = call.mayResend(request)
      if (!passing || !allowed || !safe || policy.while?.(error) === false) return yield* error
      const schedule: Schedule.Schedule<unknown, LoadingError> = policy.schedule ?? backoff
      const now = yield* Clock.currentTimeMillis
      const [next, , decision] = yield* schedule.step(now, error, failures++ === 0 ? schedule.initial : state)
      state = next
      if (decision._tag === "Done") return yield* error
      const delay = Math.ceil(Math.max(0, ScheduleIntervals.start(decision.intervals) - now))
      return now + delay < call.limits.endsAt ? delay : yield* error
    })
}
