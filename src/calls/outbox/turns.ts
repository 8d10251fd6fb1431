/**
 * Lets fibers take turns, in the order that they came. Effect's semaphore wakes every waiter each time that it is free,
 * so a burst of writes would cost the square of their number.
 */
import * as Effect from "effect/Effect"
import { PermitQueue } from "../../internal/permitQueue.js"

export type InTurn = <A, E>(work: Effect.Effect<A, E>) => Effect.Effect<A, E>

export const makeTurns = (): InTurn => {
  const queue = new PermitQueue(1, Infinity)
  return (work) =>
    Effect.acquireUseRelease(
      Effect.sync(() => queue.join()),
      ({ admitted }) => Effect.zipRight(admitted, work),
      ({ leave }) => Effect.sync(leave)
    )
}
