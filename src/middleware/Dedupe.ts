import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Redacted from "effect/Redacted"
import * as Scope from "effect/Scope"
import type { Call } from "../core/call.js"
import type { Failure } from "../core/errors.js"
import * as Middleware from "../core/Middleware.js"
import type { Next, Request } from "../core/request.js"
import type { Response } from "../core/response.js"
import { makeDeferred } from "../internal/fiber.js"
import { sharing } from "../pipeline/sharing.js"
import { currentMode } from "./cache/mode.js"

type Outcome = Exit.Exit<Response, Failure>

/** One exchange and the callers that wait for it. It runs as the call that started it. */
interface Flight {
  readonly call: Call
  readonly outcome: Deferred.Deferred<Outcome>
  fiber: Fiber.Fiber<unknown> | undefined
  callers: number
}

/** Gives a text that is equal for two requests only where one response, or one error, is right for both. */
const makeKeyOf = (): ((request: Request, identity: string, cacheMode: string) => string) => {
  const ids = new WeakMap<object, number>()
  let count = 0
  // Functions and schedules have no equality but their own.
  const byReference = (_: string, value: unknown): unknown => {
    if (typeof value === "bigint" || value === Infinity) return String(value)
    if (Object(value) !== value || Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype) {
      return value
    }
    if (!ids.has(value as object)) ids.set(value as object, count++)
    return ids.get(value as object)
  }
  return (request, identity, cacheMode) => {
    const headers = Object.entries(request.headers).sort(([a], [b]) => (a < b ? -1 : 1))
    const parts = [identity, cacheMode, request.method, request.url, headers, sharing.termsOf(request.call)]
    return JSON.stringify(parts, byReference)
  }
}

/** False for what came of the first caller's own fiber or credentials, and so says nothing about the request. */
const isForAll = ({ call }: Flight, outcome: Outcome): boolean => {
  if (!call.shareable) return false
  if (outcome._tag === "Success") return true
  if (Cause.isInterrupted(outcome.cause) || Cause.isDie(outcome.cause)) return false
  const isFromProvider = (error: Failure): boolean => error._tag !== "LoadingError" || error.reason === "RefreshFailed"
  return !(sharing.fetchesOwnCredential(call) && [...Cause.failures(outcome.cause)].some(isFromProvider))
}

const copyOf = (response: Response): Response => ({
  ...response,
  headers: { ...response.headers },
  body: new Uint8Array(response.body),
  setCookies: response.setCookies?.slice(),
  timings: response.timings && { ...response.timings }
})

/** Equal GET, HEAD and OPTIONS requests in flight share one exchange, which lives as long as any caller wants it. */
export const make = (): Middleware.Middleware =>
  Middleware.scoped((client) =>
    Effect.gen(function* () {
      /** The flights that may still be joined. */
      const flights = new Map<string, Flight>()
      const keyOf = makeKeyOf()
      const closeAll = Effect.sync(() => flights.clear())
      yield* client.onSignOut(() => closeAll)

      const share = (key: string, request: Request, next: Next): ReturnType<Next> =>
        Effect.uninterruptibleMask((restore) => {
          const { call } = request
          const joined = flights.get(key)
          const flight = joined ?? { call, outcome: makeDeferred(), fiber: undefined, callers: 0 }
          flights.set(key, flight)
          flight.callers++
          sharing.join(flight.call, call)
          const close = (): void => void (flights.get(key) === flight && flights.delete(key))

          const start = Effect.exit(Effect.interruptible(next(request))).pipe(
            Effect.flatMap((outcome) => (close(), Deferred.succeed(flight.outcome, outcome))),
            Effect.forkDaemon,
            Effect.map((fiber) => void (flight.fiber = fiber))
          )
          const leave = (): Effect.Effect<unknown> =>
            --flight.callers > 0 ? Effect.void : (close(), Fiber.interrupt(flight.fiber!))
          const take = (outcome: Outcome): ReturnType<Next> => {
            const isLast = --flight.callers === 0
            if (joined !== undefined) {
              if (!isForAll(flight, outcome)) return restore(next(request))
              sharing.handOver(flight.call, call)
            }
            return outcome._tag === "Failure" || isLast ? outcome : Effect.succeed(copyOf(outcome.value))
          }
          return Effect.matchCauseEffect(
            Effect.zipRight(joined === undefined ? start : Effect.void, restore(Deferred.await(flight.outcome))),
            { onSuccess: take, onFailure: (cause) => Effect.zipRight(leave(), Effect.failCause(cause)) }
          )
        })

      /** A read from before a write, or from while it ran, may show the old state. */
      const write = (request: Request, next: Next): ReturnType<Next> => {
        const { scope } = request.call
        const watchStream = scope === undefined ? Effect.void : Scope.addFinalizer(scope, closeAll)
        return closeAll.pipe(Effect.zipRight(watchStream), Effect.zipRight(next(request)), Effect.ensuring(closeAll))
      }

      return {
        call: (request, next) => {
          if (!/^(GET|HEAD|OPTIONS)$/.test(request.method)) return write(request, next)
          if (request.call.scope !== undefined || request.body !== undefined) return next(request)
          return Effect.matchEffect(request.call.identity, {
            onSuccess: (identity) =>
              Effect.flatMap(currentMode.get, (mode) =>
                share(keyOf(request, Redacted.value(identity), mode), request, next)
              ),
            onFailure: (error) => (request.call.usesAuth(request) ? Effect.fail(error) : next(request))
          })
        }
      } satisfies Middleware.Handlers
    })
  )
