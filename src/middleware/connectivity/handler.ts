/**
 * What a try does while there is no connection: `failing` fails it at once, and `waiting` holds it until the connection
 * is back.
 */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { type Failure, LoadingError } from "../../core/errors.js"
import type { Handler } from "../../core/Middleware.js"
import type { Next, Request } from "../../core/request.js"
import { cutOff, isTransient } from "../../core/transient.js"
import type { Connectivity } from "./service.js"

/** A connection that keeps coming and going must not resend one try for ever. */
const maxResends = 10

const isCutOff = (error: Failure): error is LoadingError => isTransient(error, cutOff)

const offline = (request: Request, cause?: LoadingError): Effect.Effect<never, LoadingError> =>
  Effect.fail(
    new LoadingError({
      reason: "Offline",
      request,
      detail: cause === undefined ? "there is no connection" : "the connection was lost",
      cause,
      // An earlier try may have arrived.
      unsent: request.attempt === 1 && (cause?.unsent ?? true)
    })
  )

/** Fails a try that cannot leave, or that was cut off, with `Offline`. */
export const failing =
  ({ online, check = online }: Connectivity): Handler =>
  (request, next) =>
    Effect.flatMap(online, (isOnline) =>
      isOnline
        ? Effect.catchIf(next(request), isCutOff, (error) =>
            Effect.flatMap(check, (still) => (still ? Effect.fail(error) : offline(request, error)))
          )
        : offline(request)
    )

/** Holds a try until there is a connection, and sends it again where the connection was lost under it. */
export const waiting = (
  { changes, online, check = online }: Connectivity,
  maxQueue: number
): Effect.Effect<Handler, never, Scope.Scope> =>
  Effect.gen(function* () {
    let waiters = 0
    let drops = 0
    const closed = Effect.unsafeMakeLatch()
    yield* Effect.addFinalizer(() => closed.open)
    const countDrops = Stream.runForEach(changes, (isOnline) => Effect.sync(() => (drops += isOnline ? 0 : 1)))
    yield* Effect.forkScoped(Effect.interruptible(countDrops))
    const back = Stream.runDrain(Stream.takeUntil(changes, (isOnline) => isOnline))

    const wait = (request: Request, unsent: boolean): Effect.Effect<void, LoadingError> =>
      Effect.acquireUseRelease(
        Effect.sync(() => ++waiters),
        (place) => {
          const giveUp = (reason: LoadingError["reason"], detail: string): Effect.Effect<never, LoadingError> =>
            Effect.fail(new LoadingError({ reason, request, detail, unsent }))
          if (place > maxQueue) return giveUp("Overloaded", `${maxQueue} calls are waiting for the connection`)
          const ended = Effect.flatMap(closed.await, () => giveUp("Offline", "the client's Layer is closed"))
          return Effect.raceFirst(Effect.interruptible(back), Effect.interruptible(ended))
        },
        () => Effect.sync(() => waiters--)
      )

    const send = (request: Request, next: Next, resends: number): ReturnType<Next> =>
      Effect.gen(function* () {
        if (!(yield* online)) yield* wait(request, resends === 0 && request.attempt === 1)
        const { call } = request
        const dropsBefore = drops
        const mayResend = call.limits.retry && resends < maxResends
        return yield* Effect.catchIf(next(request), isCutOff, (error) =>
          Effect.flatMap(check, (still) =>
            mayResend && call.mayResend(request, error) && (!still || drops !== dropsBefore)
              ? send(request, next, resends + 1)
              : Effect.fail(error)
          )
        )
      })
    return (request, next) => send(request, next, 0)
  })
