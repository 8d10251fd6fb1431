/** The storage Layer for Redis. store.ts holds the values, leases.ts the locks, and watch.ts the change notices. */
import { KeyValueStore } from "@effect/platform/KeyValueStore"
import type { ConfigError } from "effect/ConfigError"
import * as Context from "effect/Context"
import type { DurationInput } from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { checkOptions } from "../internal/options.js"
import { isLost } from "../storage/errors.js"
import { Lock } from "../storage/Lock.js"
import { makeConnection } from "./connection.js"
import { makeLeases } from "./leases.js"
import { type ConnectionOptions, type CustomConnectionOptions, resolveConnection, timerMillis } from "./options.js"
import { makeStore } from "./store.js"
import { makeWatch } from "./watch.js"

interface LeaseOptions {
  /** How long a lock outlives a holder that has died or stalled. At least 100 ms. Default: 10 seconds. */
  readonly lease?: DurationInput | undefined
}

/** The options of `RedisStorage.layer`, with a `url`. */
export interface Options extends ConnectionOptions, LeaseOptions {}

/** The options of `RedisStorage.layer`, with a `connect` function that makes your own ioredis client. */
export interface ConnectOptions extends CustomConnectionOptions, LeaseOptions {}

/**
 * Provides a `KeyValueStore` and a `Lock` in Redis, which refuses the writes of a holder whose lease has run out.
 * It connects on first use, so it can be built while Redis is down. A bad option is a `ConfigError` naming it.
 */
export const layer = (options: Options | ConnectOptions): Layer.Layer<KeyValueStore | Lock, ConfigError> =>
  Layer.scopedContext(
    Effect.gen(function* () {
      const settings = yield* checkOptions(() => resolveConnection(options))
      const lease = yield* checkOptions(() => timerMillis("lease", options.lease ?? 10_000, 100))
      const connection = yield* makeConnection(settings)
      const { fence, withLock } = makeLeases(connection, lease)
      const watch = yield* makeWatch(settings)
      return Context.add(Context.make(KeyValueStore, makeStore(connection, fence)), Lock, {
        withLock,
        watch,
        isLost
      })
    })
  )
