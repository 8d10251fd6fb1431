/**
 * Finds out whether there is a connection by sending `HEAD` requests to a URL: at intervals, and after a call has
 * failed.
 */
import * as HttpClient from "@effect/platform/HttpClient"
import * as Clock from "effect/Clock"
import type * as ConfigError from "effect/ConfigError"
import * as Deferred from "effect/Deferred"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { checkOptions, millis, within } from "../../internal/options.js"
import { inBrowser } from "../../protocol/runtime.js"
import { parseHttpUrl } from "../../protocol/url.js"
import { type Connectivity, makeConnectivity } from "./service.js"

/** The options of a probe. */
export interface ProbeOptions {
  /** Gets a `HEAD` request. Any answer, whatever its status, means online. There is no default. */
  readonly url: string | URL
  /** The pause between probes while online. Default: 30 s. */
  readonly interval?: Duration.DurationInput | undefined
  /** The pause between probes while offline. Default: 5 s. */
  readonly offlineInterval?: Duration.DurationInput | undefined
  /** How long a probe waits for its answer. Default: 5 s. */
  readonly timeout?: Duration.DurationInput | undefined
}

/** The least time between probes, since every call that fails asks for one. */
const leastBetweenChecks = 1_000

export const makeProbe = (
  options: ProbeOptions
): Effect.Effect<Connectivity, ConfigError.ConfigError, HttpClient.HttpClient | Scope.Scope> =>
  Effect.gen(function* () {
    const { interval, offlineInterval, timeout, url } = yield* checkOptions(() => ({
      url: within("url", () => parseHttpUrl(options?.url ?? "http://", inBrowser() ? location.href : undefined)),
      interval: millis("interval", options.interval ?? 30_000),
      offlineInterval: millis("offlineInterval", options.offlineInterval ?? 5_000),
      timeout: millis("timeout", options.timeout ?? 5_000)
    }))
    const client = HttpClient.withScope(yield* HttpClient.HttpClient)
    const probe = Effect.scoped(client.head(url)).pipe(
      Effect.as(true),
      Effect.catchAll((error) => Effect.succeed(error._tag === "ResponseError")),
      Effect.catchAllDefect(() => Effect.succeed(false)),
      Effect.timeoutOption(timeout),
      Effect.map(Option.getOrElse(() => false)),
      Effect.interruptible,
      Effect.withTracerEnabled(false),
      Effect.locally(HttpClient.currentTracerPropagation, false)
    )
    const [service, set] = yield* makeConnectivity(yield* probe)
    const asked = Effect.unsafeMakeLatch()
    let verdict = yield* Deferred.make<boolean>()
    let checkedAt = -Infinity

    // One fiber makes every probe, so that none overlap.
    const round = Effect.gen(function* () {
      yield* Effect.timeoutOption(asked.await, (yield* service.online) ? interval : offlineInterval)
      const online = yield* probe
      yield* set(online)
      const given = verdict
      verdict = yield* Deferred.make<boolean>()
      yield* asked.close
      yield* Deferred.succeed(given, online)
    })
    yield* Effect.addFinalizer(() => Deferred.complete(verdict, service.online))
    yield* Effect.forkScoped(Effect.interruptible(Effect.forever(round)))

    let latest = verdict
    const check = Effect.gen(function* () {
      const now = yield* Clock.currentTimeMillis
      if (!(yield* service.online)) return false
      if (Math.abs(now - checkedAt) >= leastBetweenChecks) {
        checkedAt = now
        latest = verdict
        asked.unsafeOpen()
      }
      return yield* Effect.zipRight(Deferred.await(latest), service.online)
    })
    return { ...service, check }
  })
