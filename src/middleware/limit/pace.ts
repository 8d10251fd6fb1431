import type * as Duration from "effect/Duration"
import { atLeastOne, millis } from "../../internal/options.js"
import { Invalid } from "../../protocol/invalid.js"
import { checkMaxQueue, type QueueOptions } from "./queue.js"

/** The options of a rate limit. */
export interface RateOptions extends QueueOptions {
  /** How many requests may go at once after a quiet time. Default: 1, which spaces all of them evenly. */
  readonly burst?: number | undefined
  /** The longest pause that a 429's `Retry-After` can cause. Zero ignores the header. Default: 60 s. */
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

/** A wait that a timer can keep: past 24 days it would never end. */
const bounded = (name: string, value: number): number => {
  if (value < 2 ** 31) return value
  throw new Invalid("must be at most 24 days", [name])
}

export const checkRate = (requests: number, per: Duration.DurationInput, options: RateOptions): Rate => {
  const period = millis("per", per)
  if (period === Infinity) throw new Invalid("must be finite", ["per"])
  return {
    interval: period / atLeastOne("requests", requests),
    burst: atLeastOne("burst", options.burst ?? 1),
    maxQueue: checkMaxQueue(options),
    maxPause: bounded("maxPause", millis("maxPause", options.maxPause ?? 60_000, "allowed"))
  }
}

/** No timer is exact. A request this few milliseconds late keeps the schedule, or high rates could not be reached. */
export const timerSlack = 2

/** The schedule of a rate limit, by the generic cell rate algorithm. Nothing is booked ahead, so nothing can leak. */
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
    // Sums of fractions come out a little over.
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
