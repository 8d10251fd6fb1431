/** Takes the slots of a rate limit from Redis, and decides what happens while Redis is down. */
import type { SystemError } from "@effect/platform/Error"
import * as Effect from "effect/Effect"
import { LoadingError } from "../core/errors.js"
import type { Request } from "../core/request.js"
import { liveClock } from "../internal/fiber.js"
import { Pace, type Rate } from "../middleware/limit/pace.js"
import type { Slots } from "../middleware/limit/throttle.js"
import type { Connection } from "./connection.js"
import { rateScript } from "./rateScript.js"

/** How long Redis is not asked again after a failure. Otherwise each queued request would wait for its own timeout. */
const restAfterFailure = { fail: 1000, local: 5000 }

/** The process also paces itself locally, so that it keeps to the rate and to pauses while Redis is down. */
export const sharedSlots = (connection: Connection, key: string, rate: Rate, whenDown: "fail" | "local"): Slots => {
  const own = new Pace(rate)
  let outage: { readonly error: SystemError; readonly at: number } | undefined
  /** Since when this process has been waiting for its next slot, on Redis's clock. */
  let since = "0"

  const ask = (pause: number): Effect.Effect<readonly [wait: string, since: string], SystemError> => {
    if (outage !== undefined && performance.now() - outage.at < restAfterFailure[whenDown]) {
      return Effect.fail(outage.error)
    }
    const args = [rate.interval, (rate.burst - 1) * rate.interval, pause, since]
    return Effect.tapError(
      connection.run(
        "rate",
        (client, layout) => client.eval(rateScript, 1, layout.rate(key), ...args) as Promise<[string, string]>
      ),
      (error) =>
        Effect.suspend(() => {
          outage = { error, at: performance.now() }
          const loss = whenDown === "local" ? "holds for this process alone" : "lets no request through"
          return Effect.logWarning(`The shared rate limit ${loss}: ${error.description}`)
        })
    )
  }

  const take = (request: Request, now: number): Effect.Effect<number, LoadingError> => {
    const ownWait = own.wait(now)
    if (ownWait > 0) return Effect.succeed(ownWait)
    const granted = (at: number): Effect.Effect<number> => {
      since = "0"
      own.spend(at)
      return Effect.succeed(0)
    }
    return Effect.matchEffect(ask(0), {
      onSuccess: ([wait, waitingSince]) => {
        since = waitingSince
        return wait === "0" ? granted(now) : Effect.succeed(Number(wait))
      },
      onFailure: (cause) => {
        if (whenDown === "local") return granted(liveClock.unsafeCurrentTimeMillis())
        const detail = `the shared rate limit cannot be read: ${cause.description}`
        return Effect.fail(new LoadingError({ reason: "Storage", request, cause, detail }))
      }
    })
  }

  return {
    clock: liveClock,
    take,
    pause: (duration, now) =>
      Effect.suspend(() => {
        own.pause(now, duration)
        // The caller must get the server's response even if the pause cannot be shared with other processes.
        return Effect.ignore(ask(duration))
      })
  }
}
