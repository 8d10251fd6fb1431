/**
 * Turns a `Schedule` into the delays of one series of tries. The retry stage, downloads, events and sockets all wait by
 * it. It is the only file that steps a Schedule by hand, which Effect 4 does in another way.
 */
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import * as Schedule from "effect/Schedule"
import * as ScheduleIntervals from "effect/ScheduleIntervals"

/** 200 ms doubling, spread by a fifth either way so that clients do not return in step, and at most 10 s. */
export const defaultBackoff: Schedule.Schedule<unknown> = /* @__PURE__ */ Schedule.addDelayEffect(
  Schedule.forever,
  (retries) => Effect.map(Random.next, (random) => Math.min(200 * 2 ** retries * (0.8 + 0.4 * random), 10_000))
)

/** The longest wait that a server can ask of a stream, a socket or an outbox. One wrong number must not stop it for good. */
export const longestAskedWait = 3_600_000

export class Backoff<In> {
  private state: unknown

  constructor(private readonly schedule: Schedule.Schedule<unknown, In>) {
    this.state = schedule.initial
  }

  /** The milliseconds until the next try and no less than `floor`, or `undefined` once the schedule has ended. */
  next(input: In, floor: number = 0): Effect.Effect<number | undefined> {
    return Effect.clockWith((clock) => {
      const now = clock.unsafeCurrentTimeMillis()
      return Effect.map(this.schedule.step(now, input, this.state), ([state, , decision]) => {
        this.state = state
        // Whole milliseconds, since TestClock throws when asked for the nanoseconds of a fractional time.
        return decision._tag === "Done"
          ? undefined
          : Math.ceil(Math.max(0, floor, ScheduleIntervals.start(decision.intervals) - now))
      })
    })
  }
}
