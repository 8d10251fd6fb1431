/**
 * Decides whether a download goes on after its body has failed, and how long it waits first.
 *
 * Each new connection is a call with retries of its own, which are not counted here.
 */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { InnerRequest } from "../../client/innerClient.js"
import type { LoadingError } from "../../core/errors.js"
import { cutOff, isTransient } from "../../core/transient.js"
import type { Backoff } from "../../internal/backoff.js"
import { backoffOf, mostRetries } from "../../pipeline/retryPolicy.js"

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
  let backoff: Backoff<LoadingError> | undefined
  return (request, error, bytes) =>
    Effect.gen(function* () {
      const { call } = request
      const policy = call.settings.retry
      if (bytes > furthest) [furthest, failures, backoff] = [bytes, 0, undefined]
      const allowed = failures++ < mostRetries(policy) && call.mayResend(request)
      if (!isTransient(error, cutOff) || !allowed || policy.while?.(error) === false) return yield* Effect.fail(error)
      const delay = yield* (backoff ??= backoffOf(policy)).next(error)
      return delay !== undefined && (yield* Clock.currentTimeMillis) + delay < call.limits.endsAt ? delay : yield* error
    })
}
