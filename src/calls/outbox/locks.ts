/**
 * The locks of an outbox. Its own lock, named as its key, guards each change. Each owner also has a sender's lock, which
 * is always taken first. Every release uses the same names.
 */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { LoadingError } from "../../core/errors.js"
import { deadline } from "../../internal/deadline.js"
import { type Storage, storageError } from "../../storage/storage.js"
import { makeTurns } from "../../storage/turns.js"

/** Outlasts the lease of a holder that has died. */
export const lockTimeout = 60_000
/** This process sends nothing while a move waits for a sender, so it gives up sooner. */
const moveTimeout = 15_000

export const senderLock = (key: string, owner: string): string => `${key}/sender/${owner}`

/** Runs work under the outbox's own lock. Fibers ask one at a time, and time out only if none of them makes progress. */
export const makeLocked = (
  storage: Storage,
  key: string
): (<A>(work: Effect.Effect<A, LoadingError>) => Effect.Effect<A, LoadingError>) => {
  const inTurn = makeTurns()
  const notFree = (): LoadingError => storageError(`cannot lock ${key}: it was not free within ${lockTimeout} ms`)
  let lastSuccess = -Infinity
  return (work) =>
    Effect.clockWith((clock) => {
      let acquired = false
      const inside = Effect.suspend(() => {
        acquired = true
        return Effect.tap(work, () => void (lastSuccess = clock.unsafeCurrentTimeMillis()))
      })
      return deadline(inTurn(storage.locked(key, Infinity, inside)), lockTimeout, notFree, () =>
        acquired ? clock.unsafeCurrentTimeMillis() : lastSuccess
      )
    })
}

/** Holds a sender's lock until the scope closes, in a fiber of its own, since a write checks each lock around it. */
export const holdSenderLock = (
  storage: Storage,
  key: string,
  owner: string
): Effect.Effect<void, LoadingError, Scope.Scope> =>
  Effect.gen(function* () {
    const held = yield* Deferred.make<void, LoadingError>()
    const hold = Effect.zipRight(Deferred.succeed(held, undefined), Effect.never)
    const holding = storage.locked(senderLock(key, owner), moveTimeout, hold)
    yield* Effect.forkScoped(Effect.interruptible(Effect.intoDeferred(holding, held)))
    yield* Deferred.await(held)
  })
