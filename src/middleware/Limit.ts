/**
 * Middleware that limits how many tries run at once (limit/permits.ts) or how often they start (limit/throttle.ts, on
 * the schedule of limit/pace.ts). Tries past a limit wait in a bounded queue (limit/queue.ts).
 */
import type * as Duration from "effect/Duration"
import * as Middleware from "../core/Middleware.js"
import { atLeastOne, checkOptions, within } from "../internal/options.js"
import { checkRate, type RateOptions } from "./limit/pace.js"
import { limitConcurrency } from "./limit/permits.js"
import { checkMaxQueue, type QueueOptions } from "./limit/queue.js"
import { localSlots, throttle } from "./limit/throttle.js"

export type { QueueOptions } from "./limit/queue.js"
export type { RateOptions } from "./limit/pace.js"

/**
 * Runs at most `permits` tries at once, in order of arrival. A streamed response counts until it ends.
 *
 * @example
 * ```ts
 * import { ApiClient, Limit } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * const MoviesLive = Movies.layer({
 *   baseUrl: "https://api.example.com",
 *   middleware: [Limit.concurrency(8)]
 * })
 * ```
 */
export const concurrency = (permits: number, options: QueueOptions = {}): Middleware.Middleware =>
  Middleware.scoped(() =>
    checkOptions(() =>
      within("Limit.concurrency", () => ({
        attempt: limitConcurrency(atLeastOne("permits", permits), checkMaxQueue(options))
      }))
    )
  )

/**
 * Spreads `requests` evenly over each `per`, in order of arrival. Retries, redirects and replays count. A 429 that
 * names a wait pauses the whole client.
 *
 * @example
 * ```ts
 * import { ApiClient, Limit } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * const MoviesLive = Movies.layer({
 *   baseUrl: "https://api.example.com",
 *   middleware: [Limit.rate(10, "1 second")]
 * })
 * ```
 */
export const rate = (requests: number, per: Duration.DurationInput, options: RateOptions = {}): Middleware.Middleware =>
  Middleware.scoped(() =>
    checkOptions(() => {
      const checked = within("Limit.rate", () => checkRate(requests, per, options))
      return throttle(checked, localSlots(checked))
    })
  )
