/**
 * A rate limit that processes share through Redis. It is the ordinary throttle, but takes its slots from
 * sharedSlots.ts, which runs the script in rateScript.ts.
 */
import type { DurationInput } from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Middleware from "../core/Middleware.js"
import { checkOptions, oneOf, within } from "../internal/options.js"
import { checkRate, type RateOptions } from "../middleware/limit/pace.js"
import { throttle } from "../middleware/limit/throttle.js"
import { makeConnection } from "./connection.js"
import { checkName, type ConnectionOptions, type CustomConnectionOptions, resolveConnection } from "./options.js"
import { sharedSlots } from "./sharedSlots.js"

interface SharedRateOptions extends RateOptions {
  /** Clients with the same key share one limit. It is stored as it is. Default: the origin of the base URL. */
  readonly key?: string | undefined
  /** Without Redis, fail with a `Storage` error, or let each process have the whole rate. Default: `"fail"`. */
  readonly whenDown?: "fail" | "local" | undefined
}

/** The options of `RedisLimit.rate`, with a `url`. */
export interface Options extends ConnectionOptions, SharedRateOptions {}

/** The options of `RedisLimit.rate`, with a `connect` function that makes your own ioredis client. */
export interface ConnectOptions extends CustomConnectionOptions, SharedRateOptions {}

/** `Limit.rate` for many processes together: they share the rate and each 429's pause, on Redis's clock. */
export const rate = (requests: number, per: DurationInput, options: Options | ConnectOptions): Middleware.Middleware =>
  Middleware.scoped((client) =>
    Effect.gen(function* () {
      const { checked, key, settings, whenDown } = yield* checkOptions(() =>
        within("RedisLimit.rate", () => {
          const { key = client.origin, whenDown = "fail" } = options ?? {}
          checkName("key", key)
          oneOf("whenDown", whenDown, ["fail", "local"])
          const settings = resolveConnection({ ...options })
          return { key, whenDown, settings, checked: checkRate(requests, per, options) }
        })
      )
      return throttle(checked, sharedSlots(yield* makeConnection(settings), key, checked, whenDown))
    })
  )
