/** `Effect.onExit` for a plain function, in fewer steps of the fiber. It serves the span and the built-in middleware. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { type AnyFiber, currentFiber } from "./fiber.js"

/** What to run, and the function that hears how it ended. */
type Watched<A, E> = readonly [effect: Effect.Effect<A, E>, listener: (exit: Exit.Exit<A, E>) => void]

/** Calls `start`, runs its effect, and tells its listener of the exit. No interruption can come between these. */
export const watchExit = <A, E>(start: (fiber: AnyFiber) => Watched<A, E>): Effect.Effect<A, E> =>
  Effect.uninterruptibleMask((restore) => {
    const [effect, listener] = start(currentFiber())
    const end = (exit: Exit.Exit<A, E>): Effect.Effect<A, E> => (listener(exit), exit)
    return Effect.matchCauseEffect(restore(effect), {
      onFailure: (cause) => end(Exit.failCause(cause)),
      onSuccess: (value) => end(Exit.succeed(value))
    })
  })
