/**
 * The handlers of a rate limit: tries queue up and take a slot each. The schedule of slots is behind `Slots`, so it can
 * be in this process or in Redis.
 */
import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { Call } from "../../core/call.js"
import type { LoadingError } from "../../core/errors.js"
import type { Handlers } from "../../core/Middleware.js"
import type { Request } from "../../core/request.js"
import type { Response } from "../../core/response.js"
import { PermitQueue } from "../../internal/permitQueue.js"
import { serverWait } from "../../protocol/serverWait.js"
import { originOf } from "../../protocol/url.js"
import { Pace, type Rate } from "./pace.js"
import { overloaded } from "./queue.js"

/** Where a rate limit keeps its schedule. One try at a time asks it. */
export interface Slots {
  /** The clock that its waits are on. Default: that of the call. */
  readonly clock?: Clock.Clock
  /** Takes a slot and gives 0, or gives the milliseconds after which to ask again. */
  readonly take: (request: Request, now: number) => Effect.Effect<number, LoadingError>
  readonly pause: (duration: number, now: number) => Effect.Effect<void>
}

export const localSlots = (rate: Rate): Slots => {
  const pace = new Pace(rate)
  return {
    take: (_, now) => {
      const wait = pace.wait(now)
      if (wait === 0) pace.spend(now)
      return Effect.succeed(wait)
    },
    pause: (duration, now) => Effect.sync(() => pace.pause(now, duration))
  }
}

/** The slot that a try took, for its first exchange. */
interface Ticket {
  readonly origin: string
  readonly expires: number
  /** How many pauses there had been. */
  readonly pauses: number
  used: boolean
}

/**
 * A try waits at the attempt stage, where its timeout has not started. The server counts exchanges, though, so the wire
 * stage takes another slot for a redirect, for a replay, and for a try that was held up since, as by a token refresh.
 */
export const throttle = (rate: Rate, slots: Slots): Handlers => {
  const { burst, interval, maxPause, maxQueue } = rate
  // Up to `burst` tries can go at once, and those do not count against `maxQueue`.
  const openRoom = maxQueue + burst - 1
  const queue = new PermitQueue(1, openRoom)
  const tickets = new WeakMap<Call, Ticket>()
  let pauses = 0

  const onClock = <A, E>(run: (clock: Clock.Clock) => Effect.Effect<A, E>): Effect.Effect<A, E> =>
    slots.clock === undefined ? Effect.clockWith(run) : run(slots.clock)
  const refuse = (request: Request): Effect.Effect<never, LoadingError> =>
    Effect.fail(overloaded(request, "rate", maxQueue))

  /**
   * Waits for a slot. Only the first in the queue sleeps, and it asks again on waking, so no burst follows a pause or a
   * late timer.
   */
  const waitForSlot = (request: Request, clock: Clock.Clock, urgent: boolean): Effect.Effect<void, LoadingError> =>
    Effect.flatMap(slots.take(request, clock.unsafeCurrentTimeMillis()), (wait) => {
      if (wait === 0) return Effect.sync(() => queue.resize(openRoom))
      queue.resize(Math.max(0, urgent ? maxQueue : maxQueue - 1))
      if (maxQueue === 0 && !urgent) return refuse(request)
      const sleep = clock.sleep(Duration.millis(Math.min(wait, 2 ** 31 - 1)))
      return Effect.flatMap(sleep, () => waitForSlot(request, clock, urgent))
    })

  const takeSlot = (request: Request, clock: Clock.Clock, urgent: boolean): Effect.Effect<void, LoadingError> =>
    Effect.uninterruptibleMask((restore) => {
      const place = queue.join(urgent)
      const turn = Effect.flatMap(place.admitted, (admitted) =>
        admitted ? waitForSlot(request, clock, urgent) : refuse(request)
      )
      return Effect.ensuring(restore(turn), Effect.sync(place.leave))
    })

  const obeyRetryAfter = (clock: Clock.Clock, response: Response): Effect.Effect<void> => {
    const { headers, status } = response
    // GitHub reports a spent limit with a 403.
    const isLimited = status === 429 || (status === 403 && headers["x-ratelimit-remaining"] === "0")
    const duration = isLimited
      ? Math.min(serverWait(response, clock.unsafeCurrentTimeMillis())?.millis ?? 0, maxPause)
      : 0
    if (duration === 0) return Effect.void
    pauses++
    return slots.pause(duration, clock.unsafeCurrentTimeMillis())
  }

  return {
    attempt: (request, next) =>
      onClock((clock) =>
        Effect.flatMap(takeSlot(request, clock, false), () => {
          // At a high rate, the way down to the wire can by itself take longer than the interval.
          const expires = clock.unsafeCurrentTimeMillis() + Math.max(interval, 50)
          tickets.set(request.call, { origin: originOf(request.url), expires, pauses, used: false })
          return next(request)
        })
      ),
    wire: (request, next) =>
      onClock((clock) => {
        const ticket = tickets.get(request.call)
        if (ticket === undefined || (ticket.used && originOf(request.url) !== ticket.origin)) return next(request)
        const valid = !ticket.used && ticket.pauses === pauses && clock.unsafeCurrentTimeMillis() < ticket.expires
        ticket.used = true
        const exchange = Effect.tap(next(request), (response) => obeyRetryAfter(clock, response))
        return valid ? exchange : Effect.zipRight(takeSlot(request, clock, true), exchange)
      })
  }
}
