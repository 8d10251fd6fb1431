/** The `retry` option after its checks. Each level's options are laid over the policy of the level above. */
import * as Schedule from "effect/Schedule"
import type { ApiError, LoadingError } from "../core/errors.js"
import type { RetryOptions } from "../core/overrides.js"
import { Backoff, defaultBackoff } from "../internal/backoff.js"
import { checkStatuses, count, millis, optionalFunction, optionalSchedule, within } from "../internal/options.js"
import { Invalid } from "../protocol/invalid.js"

/** Checked options. `times` and `schedule` stay open, since the default of the first depends on the second. */
export interface RetryPolicy extends Pick<RetryOptions, "times" | "schedule" | "when" | "while"> {
  readonly enabled: boolean
  readonly statuses: ReadonlyArray<number>
  readonly anyMethodStatuses: ReadonlyArray<number>
  readonly maxRetryAfter: number
  readonly budget: { readonly minimum: number; readonly ratio: number }
}

export const defaultRetry: RetryPolicy = {
  enabled: true,
  statuses: [408, 429, 500, 502, 503, 504],
  anyMethodStatuses: [],
  maxRetryAfter: 60_000,
  budget: { minimum: 10, ratio: 0.2 }
}

/** Two, unless the user has a schedule of their own and no `times`: it then decides alone, as in `Effect.retry`. */
export const mostRetries = ({ enabled, schedule, times }: RetryPolicy): number =>
  enabled ? (times ?? (schedule === undefined ? 2 : Infinity)) : 0

export const backoffOf = ({ schedule }: RetryPolicy): Backoff<LoadingError | ApiError> =>
  new Backoff(schedule ?? defaultBackoff)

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
    optionalSchedule("schedule", schedule)
    optionalFunction("when", options.when)
    optionalFunction("while", options.while)
    return {
      enabled: true,
      times: times === undefined ? undefined : count("times", times),
      schedule,
      statuses: checkStatuses("statuses", statuses),
      anyMethodStatuses: checkStatuses("anyMethodStatuses", options.anyMethodStatuses ?? base.anyMethodStatuses),
      when: options.when ?? base.when,
      while: options.while ?? base.while,
      maxRetryAfter:
        maxRetryAfter === undefined ? base.maxRetryAfter : millis("maxRetryAfter", maxRetryAfter, "allowed"),
      budget: within("budget", () => overrideBudget(base.budget, options.budget))
    }
  })
}
