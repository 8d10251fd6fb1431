/** Keeps a failing or stalled store from failing or holding up calls, and lets concurrent calls share work on it. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import type { LoadingError } from "../../../core/errors.js"
import { deadline } from "../../../internal/deadline.js"
import { makeDeferred, onEnd } from "../../../internal/fiber.js"

/** How long a call waits for the store. */
const storeTimeout = 2_000

/** Runs work on a store. Gives `undefined` where it fails or is slow. */
export type StoreGuard = <A>(work: Effect.Effect<A, LoadingError>) => Effect.Effect<A | undefined>

/**
 * Slow work goes on in the scope without its caller, and no more is started until it has ended, so a stalled store
 * delays few calls. The first fault after a success is logged.
 */
export const makeStoreGuard = (scope: Scope.Scope): StoreGuard => {
  const late = new Set<unknown>()
  let failing = false
  return (work) =>
    Effect.suspend(() => {
      if (late.size > 0) return Effect.succeed(undefined)
      const quiet = Effect.matchCauseEffect(work, {
        onSuccess: (value) => Effect.sync(() => ((failing = false), value)),
        onFailure: (cause) => {
          const log = failing ? Effect.void : Effect.logWarning("HttpCache goes on without its store", cause)
          failing = true
          return Effect.as(log, undefined)
        }
      })
      return Effect.flatMap(Effect.forkIn(Effect.interruptible(quiet), scope), (fiber) =>
        Effect.match(
          deadline(Fiber.await(fiber), storeTimeout, () => "late"),
          {
            onSuccess: (exit) => (exit._tag === "Success" ? exit.value : undefined),
            onFailure: () => {
              late.add(fiber)
              onEnd(fiber, () => late.delete(fiber))
              return undefined
            }
          }
        )
      )
    })
}

/**
 * Runs `work` in rounds, one at a time. All who ask before a round starts share it, so the round that a caller gets
 * always starts after the caller asked. The guard's time counts from the round's first caller.
 */
export const inRounds = <A>(
  work: Effect.Effect<A, LoadingError>,
  guard: StoreGuard,
  scope: Scope.Scope
): Effect.Effect<A | undefined> => {
  const inTurn = Effect.unsafeMakeSemaphore(1).withPermits(1)
  let next: Deferred.Deferred<A | undefined> | undefined
  return Effect.uninterruptibleMask((restore) => {
    if (next !== undefined) return restore(Deferred.await(next))
    const round = (next = makeDeferred<A | undefined>())
    const close = (): void => {
      if (next === round) next = undefined
    }
    const run = guard(inTurn(Effect.suspend(() => (close(), work))))
    return Effect.flatMap(Effect.forkIn(Effect.interruptible(run), scope), (fiber) => {
      onEnd(fiber, (exit) => {
        close()
        Deferred.unsafeDone(round, Effect.succeed(exit._tag === "Success" ? exit.value : undefined))
      })
      return restore(Deferred.await(round))
    })
  })
}
