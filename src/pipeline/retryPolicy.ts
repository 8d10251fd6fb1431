import type * as Duration from "effect/Duration"
import * as Schedule from "effect/Schedule"
import { count, Invalid } from "../protocol/invalid.js"
import type { ApiError, LoadingError } from "../core/errors.js"
import { millis, within } from "../internal/options.js"

/** When and how often a failed try is sent again. A call's fields beat its endpoint's, which beat the client's. */
export interface RetryOptions {
  /** The most retries of one call. Default: 2, or as many as your own `schedule` allows. */
  readonly times?: number | undefined
  /** The delays. Its input is the error of the try. Default: 200 ms doubling, jittered, at most 10 s. */
  readonly schedule?: Schedule.Schedule<unknown, LoadingError | ApiError> | undefined
  /** The statuses to retry. Default: 408, 429, 500, 502, 503 and 504. */
  readonly statuses?: ReadonlyArray<number> | undefined
  /** Retry only while this holds. It cannot make an unsafe request resendable. */
  readonly while?: ((error: LoadingError | ApiError) => boolean) | undefined
  /** The longest `Retry-After` to wait for. Past it the call fails at once. Default: 60 s. */
  readonly maxRetryAfter?: Duration.DurationInput | undefined
  /** Over 10 s a client makes at most `minimum` retries (10) plus `ratio` (0.2) of its calls. `false` lifts that. */
  readonly budget?: false | { readonly minimum?: number | undefined; readonly ratio?: number | undefined } | undefined
}

/** Checked options. `times` and `schedule` stay open, since the default of the first depends on the second. */
export interface RetryPolicy extends Pick<RetryOptions, "times" | "schedule" | "while"> {
  readonly enabled: boolean
  readonly statuses: ReadonlyArray<number>
  readonly maxRetryAfter: number
  readonly budget: { readonly minimum: number; readonly ratio: number }
}

export const defaultRetry: RetryPolicy = {
  enabled: true,
  statuses: [408, 429, 500, 502, 503, 504],
  maxRetryAfter: 60_000,
  budget: { minimum: 10, ratio: 0.2 }
}

export const checkStatuses = (name: string, statuses: ReadonlyArray<number>): ReadonlyArray<number> => {
  if (Array.isArray(statuses) && statuses.every((code) => Number.isInteger(code) && code >= 100 && code <= 599)) {
    return statuses
  }
  throw new Invalid("must be a list of HTTP statuses", [name])
}

const overrideBudget = (base: RetryPolicy["budget"], budget: RetryOptions["budget"]): RetryPolicy["budget"] => {
  if (budget === false) return { ...base, minimum: Infinity }
  const { minimum = base.minimum, ratio = base.ratio } = budget ?? {}
  if (!(Number.isFinite(ratio) && ratio >= 0)) throw new Invalid("must be a number, at least 0", ["ratio"])
  return { minimum: count("minimum", minimum), ratio }
}

/** Lays one level's `retry` option over the policy of the level above. */
export const overrideRetry = (base: RetryPolicy, options: RetryOptions | false | undefined): RetryPolicy => {
  if (options === undefined) return base
  if (options === false) return { ...base, enabled: false }
  return within("retry", () => {
    if (typeof options !== "object" || options === null || Schedule.isSchedule(options)) {
      throw new Invalid("must be false, or options such as { times, schedule }")
    }
    const { maxRetryAfter, schedule = base.schedule, statuses = base.statuses, times = base.times } = options
    if (schedule !== undefined && !Schedule.isSchedule(schedule)) throw new Invalid("must be a Schedule", ["schedule"])
    if (options.while !== undefined && typeof options.while !== "function")
      throw new Invalid("must be a function", ["while"])
    return {
      enabled: true,
      times: times === undefined ? undefined : count("times", times),
      schedule,
      statuses: checkStatuses("statuses", statuses),
      while: options.while ?? base.while,
      maxRetryAfter:
        maxRetryAfter === undefined ? base.maxRetryAfter : millis("maxRetryAfter", maxRetryAfter, "allowed"),
      budget: within("budget", () => overrideBudget(base.budget, options.budget))
    }
  })
}
