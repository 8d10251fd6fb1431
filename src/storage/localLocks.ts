/** Named locks among the fibers of one process, first come, first served. */
import * as Effect from "effect/Effect"
import { type InTurn, makeTurns } from "./turns.js"

export type WithLock = <A, E, R>(name: string, effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>

/** A name takes memory only while it is held or awaited. */
export const makeLocalLocks = (): WithLock => {
  const locks = new Map<string, { readonly inTurn: InTurn; users: number }>()
  return (name, effect) =>
    Effect.acquireUseRelease(
      Effect.sync(() => {
        const lock = locks.get(name) ?? { inTurn: makeTurns(), users: 0 }
        lock.users++
        locks.set(name, lock)
        return lock
      }),
      (lock) => lock.inTurn(effect),
      (lock) => Effect.sync(() => --lock.users === 0 && locks.delete(name))
    )
}
