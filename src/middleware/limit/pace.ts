/**
 * The options of a rate limit, and the arithmetic that says when the next request may go. throttle.ts does the waiting.
 */
import type * as Duration from "effect/Duration"
import { atLeastOne, demand, millis } from "../../internal/options.js"
import { checkMaxQueue, type QueueOptions } from "./queue.js"

/** The options of a rate limit. */
export interface RateOptions extends QueueOptions {
  /** How many requests may go at once after a quiet time. Default: 1, which spaces all of them evenly. */
  readonly burst?: number | undefined
  /** The longest pause that a 429 can cause. Zero ignores the wait that it names. Default: 60 s. */
  readonly maxPause?: Duration.DurationInput | undefined
}

/** Checked options, in milliseconds. */
export interface Rate {
  /** The time from one request to the next. It may be a fraction. */
  readonly interval: number
  readonly burst: number
  readonly maxQueue: number
  readonly maxPause: number
}

/** Refuses a wait that is too long for a timer, which holds about 24 days. */
const bounded = (name: string, value: number): number => {
  demand(value < 2 ** 31, name, "must be at most 24 days")
  return value
}

export const checkRate = (requests: number, per: Duration.DurationInput, options: RateOptions): Rate => {
  const period = millis("per", per)
  demand(period !== Infinity, "per", "must be finite")
  return {
    interval: period / atLeastOne("requests", requests),
    burst: atLeastOne("burst", options.burst ?? 1),
    maxQueue: checkMaxQueue(options),
    maxPause: bounded("maxPause", millis("maxPause", options.maxPause ?? 60_000, "allowed"))
  }
}

/** No timer is exact. A request this few milliseconds late keeps the schedule, or high rates could not be reached. */
export const timerSlack = 2

/**
 * The schedule of a rate limit, by the generic cell rate algorithm. No slot is reserved ahead of time, so a caller that
 * gives up wastes none.
 */
export class Pace {
  /** When the next request would be due if there were no bursts. */
  private due = -Infinity
  private seen = -Infinity
  private readonly interval: number
  private readonly credit: number

  constructor({ burst, interval }: Rate) {
    this.interval = interval
    this.credit = (burst - 1) * interval
  }

  /** The whole milliseconds until a request may go. */
  wait(now: number): number {
    this.follow(now)
    // Allow for rounding errors in sums of fractions.
    return Math.max(0, Math.ceil(this.due - this.credit - now - 0.001))
  }

  /** Counts a request, where `wait` gave 0. */
  spend(now: number): void {
    this.due = (now - this.due > timerSlack ? now : this.due) + this.interval
  }

  /** Lets nothing go for `duration`, and leaves no burst saved up at its end. */
  pause(now: number, duration: number): void {
    this.follow(now)
    this.due = Math.max(this.due, now + duration + this.credit)
  }

  /** A clock that is set back must not stop the client for that long. */
  private follow(now: number): void {
    if (now < this.seen) this.due -= this.seen - now
    this.seen = now
  }
}
