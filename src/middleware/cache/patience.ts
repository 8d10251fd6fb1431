import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { deadline } from "../../core/deadline.js"
import type { LoadingError } from "../../core/errors.js"

/** How long a call waits for the store. */
const patience = 2_000

/** Runs work on a store. Gives `undefined` where it fails or is slow. */
export type Patiently = <A>(work: Effect.Effect<A, LoadingError>) => Effect.Effect<A | undefined>

/**
 * Slow work goes on in the scope without its caller, and no more is started until it has ended, so a stalled store
 * delays few calls. The first fault after a success is logged.
 */
export const makePatience = (scope: Scope.Scope): Patiently => {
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
          deadline(Fiber.await(fiber), patience, () => "late"),
          {
            onSuccess: (exit) => (exit._tag === "Success" ? exit.value : undefined),
            onFailure: () => {
              late.add(fiber)
              fiber.addObserver(() => late.delete(fiber))
              return undefined
            }
          }
        )
      )
    })
}
