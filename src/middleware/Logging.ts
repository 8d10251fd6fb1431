/**
 * Middleware that logs requests and what became of them. This file decides when to log. In logging/, entries.ts and
 * bodies.ts make a redacted entry, formats.ts prints it, and options.ts checks the options.
 */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as LogLevel from "effect/LogLevel"
import type { Call } from "../core/call.js"
import type { Failure } from "../core/errors.js"
import { type Handler, type Handlers, type Middleware, scoped } from "../core/Middleware.js"
import type { Next, Request } from "../core/request.js"
import type { Response } from "../core/response.js"
import { clockOf, minimumLogLevel, usesDefaultLogger, withFiber } from "../internal/fiber.js"
import { checkOptions } from "../internal/options.js"
import { failureEntry, type LogEntry, requestEntry, responseEntry } from "./logging/entries.js"
import { annotations, block, headline } from "./logging/formats.js"
import { checkSettings, type Options, type Settings } from "./logging/options.js"

export type { Options } from "./logging/options.js"

/** What has been logged of one call, so that each stage adds only what the stages below it did not see. */
interface Logged {
  /** The last request that reached the wire. */
  sent?: Request
  failure?: unknown
}

type Outcome = Exit.Exit<Response, Failure>

const handlers = (settings: Settings): Handlers => {
  const { format, level } = settings
  const loggedByCall = new WeakMap<Call, Logged>()

  const log = (entry: LogEntry, escaped: boolean = false): Effect.Effect<void> =>
    format === "structured"
      ? Effect.annotateLogs(Effect.logWithLevel(level, headline(entry)), annotations(entry))
      : // The default logger's closing quote must not end up on the line that is copied.
        Effect.logWithLevel(level, block(entry) + (escaped && entry.curl !== undefined ? "\n" : ""))

  const logFailure = (
    request: Request,
    logged: Logged,
    cause: Cause.Cause<Failure>,
    ms: number
  ): Effect.Effect<void> => {
    const failure = Cause.isInterruptedOnly(cause) ? "interrupted" : Cause.squash(cause)
    if (logged.failure === failure) return Effect.void
    logged.failure = failure
    return Effect.flatMap(Clock.currentTimeMillis, (now) => log(failureEntry(settings, request, cause, ms, now)))
  }

  /** A stage that reports how the rest of the pipeline ended, and does nothing while the level is off. */
  const stage =
    (
      report: (request: Request, logged: Logged, exit: Outcome, ms: number) => Effect.Effect<void>,
      announce?: (request: Request, logged: Logged, escaped: boolean) => Effect.Effect<void>
    ): Handler =>
    (request, next) =>
      withFiber((fiber): ReturnType<Next> => {
        if (LogLevel.greaterThan(minimumLogLevel(fiber), level)) return next(request)
        const logged = loggedByCall.get(request.call) ?? {}
        loggedByCall.set(request.call, logged)
        const clock = clockOf(fiber)
        const escaped = usesDefaultLogger(fiber)
        return Effect.flatMap(announce?.(request, logged, escaped) ?? Effect.void, () => {
          const start = clock.unsafeCurrentTimeMillis()
          return Effect.onExit(next(request), (exit) =>
            report(request, logged, exit, Math.max(0, Math.round(clock.unsafeCurrentTimeMillis() - start)))
          )
        })
      })

  return {
    call: stage((request, logged, exit, ms) => {
      if (exit._tag === "Failure") return logFailure(logged.sent ?? request, logged, exit.cause, ms)
      const { cache = "miss" } = exit.value
      if (cache === "miss" && logged.sent !== undefined) return Effect.void
      return log(responseEntry(settings, request, exit.value, ms, cache === "miss" ? "not sent" : `cache ${cache}`))
    }),
    attempt: stage((request, logged, exit, ms) =>
      exit._tag === "Failure" ? logFailure(request, logged, exit.cause, ms) : Effect.void
    ),
    wire: stage(
      (request, logged, exit, ms) => {
        if (exit._tag === "Success") return log(responseEntry(settings, request, exit.value, ms))
        // At the wire stage a timeout looks like any other interruption, so it is left to the attempt stage to log.
        return Cause.isInterruptedOnly(exit.cause) ? Effect.void : logFailure(request, logged, exit.cause, ms)
      },
      (request, logged, escaped) => {
        logged.sent = request
        logged.failure = undefined
        return log(requestEntry(settings, request, escaped), escaped)
      }
    )
  }
}

/**
 * Logs each request, and its response, failure or interruption, through Effect's Logger. Secrets are redacted.
 *
 * @example
 * ```ts
 * import { ApiClient, Logging } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * // Also prints bodies, and a cURL command for each request.
 * const MoviesLive = Movies.layer({
 *   baseUrl: "https://api.example.com",
 *   middleware: [Logging.make({ bodies: true, curl: true })]
 * })
 * ```
 */
export const make = (options: Options = {}): Middleware =>
  scoped(() => checkOptions(() => handlers(checkSettings(options))))
