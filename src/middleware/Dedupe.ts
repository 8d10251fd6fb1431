/**
 * Middleware that sends equal reads once while they are in flight. The first caller's request runs in a fiber of its
 * own, and later callers wait for its outcome. It is the only middleware that needs more than the public `Call`, and
 * gets that from pipeline/sharing.ts.
 */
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
interface SharedRequest {
  readonly call: Call
  readonly outcome: Deferred.Deferred<Outcome>
  fiber: Fiber.Fiber<unknown> | undefined
  callers: number
}

/** Gives a text that is equal for two requests only where one response, or one error, is right for both. */
const makeKeyOf = (): ((request: Request, identity: string, cacheMode: string) => string) => {
  const ids = new WeakMap<object, number>()
  let count = 0
  // Functions and schedules can only be compared by reference, so each gets a number.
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

/**
 * Whether the other callers may have this outcome. They may not where it is private or a stream, or was caused by the first
 * caller's own fiber or credential.
 */
const isForAllCallers = ({ call }: SharedRequest, outcome: Outcome): boolean => {
  if (!call.shareable) return false
  if (outcome._tag === "Success") return outcome.value.stream === undefined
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
      /** The shared requests that a caller may still join, by key. */
      const joinable = new Map<string, SharedRequest>()
      const keyOf = makeKeyOf()
      const closeAll = Effect.sync(() => joinable.clear())
      yield* client.onSignOut(() => closeAll)

      const share = (key: string, request: Request, next: Next): ReturnType<Next> =>
        Effect.uninterruptibleMask((restore) => {
          const { call } = request
          const joined = joinable.get(key)
          const shared = joined ?? { call, outcome: makeDeferred(), fiber: undefined, callers: 0 }
          joinable.set(key, shared)
          shared.callers++
          sharing.join(shared.call, call)
          const close = (): void => void (joinable.get(key) === shared && joinable.delete(key))

          const start = Effect.exit(Effect.interruptible(next(request))).pipe(
            Effect.flatMap((outcome) => (close(), Deferred.succeed(shared.outcome, outcome))),
            Effect.forkDaemon,
            Effect.map((fiber) => void (shared.fiber = fiber))
          )
          const leave = (): Effect.Effect<unknown> =>
            --shared.callers > 0 ? Effect.void : (close(), Fiber.interrupt(shared.fiber!))
          const take = (outcome: Outcome): ReturnType<Next> => {
            const isLast = --shared.callers === 0
            if (joined !== undefined) {
              if (!isForAllCallers(shared, outcome)) return restore(next(request))
              sharing.handOver(shared.call, call)
            }
            return outcome._tag === "Failure" || isLast ? outcome : Effect.succeed(copyOf(outcome.value))
          }
          return Effect.matchCauseEffect(
            Effect.zipRight(joined === undefined ? start : Effect.void, restore(Deferred.await(shared.outcome))),
            { onSuccess: take, onFailure: (cause) => Effect.zipRight(leave(), Effect.failCause(cause)) }
          )
        })

      /**
       * Runs a write. No later caller may join a read that began before it ended, since that read may show the old
       * state.
       */
      const write = (request: Request, next: Next): ReturnType<Next> => {
        const { scope } = request.call
        const watchStream = scope === undefined ? Effect.void : Scope.addFinalizer(scope, closeAll)
        return closeAll.pipe(Effect.zipRight(watchStream), Effect.zipRight(next(request)), Effect.ensuring(closeAll))
      }

      return {
        call: (request, next) => {
          if (!/^(GET|HEAD|OPTIONS)$/.test(request.method)) return write(request, next)
          if (!request.call.mayBeWhole || request.body !== undefined) return next(request)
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
