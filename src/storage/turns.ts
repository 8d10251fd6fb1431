/**
 * Lets fibers take turns, in the order that they came. Effect's semaphore wakes every waiter on each release, so a burst
 * of N callers would cost N squared. Here a release wakes only the next one.
 */
import * as Effect from "effect/Effect"
import { PermitQueue } from "../internal/permitQueue.js"

export type InTurn = <A, E, R>(work: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>

/** Runs at most `atOnce` effects at a time. An interrupted fiber gives up its place, or passes its turn on. */
export const makeTurns = (atOnce: number = 1): InTurn => {
  const queue = new PermitQueue(atOnce, Infinity)
  return (work) =>
    Effect.acquireUseRelease(
      Effect.sync(() => queue.join()),
      ({ admitted }) => Effect.zipRight(admitted, work),
      ({ leave }) => Effect.sync(leave)
    )
}
