/**
 * Middleware that stores the cookies of responses and sends them with later requests, in one jar for each user.
 *
 * In cookies/, handlers.ts is the middleware, jarName.ts says which jar is whose, cookie.ts parses and matches
 * cookies, and header.ts is shared with `Xsrf`. Jars are kept behind jarStore.ts, by memoryJarStore.ts or
 * persistedJarStore.ts. The other files serve the latter: records.ts has the stored format, pages.ts and jarIndex.ts
 * the index, and batches.ts and updates.ts group reads and writes.
 */
import type { KeyValueStore } from "@effect/platform/KeyValueStore"
import type * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"
import type { LoadingError } from "../core/errors.js"
import type { Client, Middleware } from "../core/Middleware.js"
import { checkOptions, count, nonEmpty } from "../internal/options.js"
import type { Lock } from "../storage/Lock.js"
import { makeStorage } from "../storage/storage.js"
import { makeHandlers } from "./cookies/handlers.js"
import type { JarStore } from "./cookies/jarStore.js"
import { memoryJarStore } from "./cookies/memoryJarStore.js"
import { persistedJarStore } from "./cookies/persistedJarStore.js"

/** Middleware that keeps cookies, in one jar for each identity. */
export interface CookieJar<out R = never> extends Middleware<R> {
  /** Empties every jar of the running clients that list this value. A response that is under way cannot refill one. */
  readonly clear: Effect.Effect<void, LoadingError>
}

/** The options of a cookie jar. */
export interface Options {
  /** The most jars of one client. Past it, the jar that has been idle longest is removed. Default: 1,000. */
  readonly maxJars?: number | undefined
}

const fromStore = <R>(
  options: Options,
  makeStore: (client: Client, maxJars: number) => Effect.Effect<JarStore, ConfigError.ConfigError, R>
): CookieJar<R> => {
  const running = new Set<CookieJar["clear"]>()
  return {
    clear: Effect.suspend(() => Effect.all([...running], { discard: true })),
    setUp: (client) =>
      Effect.gen(function* () {
        const maxJars = yield* checkOptions(() => count("maxJars", options.maxJars ?? 1000, 1))
        const { clear, ...handlers } = yield* makeHandlers(client, yield* makeStore(client, maxJars))
        yield* Effect.acquireRelease(
          Effect.sync(() => running.add(clear)),
          () => Effect.sync(() => running.delete(clear))
        )
        return handlers
      })
  }
}

/** Keeps cookies in memory, for as long as the client's Layer. Browsers keep cookies themselves and need no jar. */
export const make = (options: Options = {}): CookieJar =>
  fromStore(options, (_, maxJars) => Effect.succeed(memoryJarStore(maxJars)))

/** Keeps cookies, session cookies too, in a store that several processes may share. */
export const persisted = (
  options: Options & {
    /** Its place in the store. Default: `effect-networking/cookies/<the client's name>`. */
    readonly key?: string | undefined
  } = {}
): CookieJar<KeyValueStore | Lock> =>
  fromStore(options, (client, maxJars) =>
    Effect.gen(function* () {
      const key = yield* checkOptions(() => nonEmpty("key", options.key ?? `effect-networking/cookies/${client.name}`))
      return persistedJarStore(yield* makeStorage, key, maxJars, Runtime.runFork(yield* Effect.runtime()))
    })
  )
