/** `Lock.withLock` on the Web Locks API. Each fiber carries the locks that it holds, so that a write can check them. */
import type { PlatformError } from "@effect/platform/Error"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import { makeDeferred, makeFiberLocal } from "../internal/fiber.js"
import { markLockLost, systemError } from "../storage/errors.js"
import type { Lock } from "../storage/Lock.js"
import { fromThrown } from "./faults.js"

export interface WebLocks {
  readonly withLock: Lock["withLock"]
  /** Fails if the fiber runs under a lock that has been taken from it. */
  readonly stillHeld: (method: string) => Effect.Effect<void, PlatformError>
}

interface Claim {
  readonly name: string
  readonly granted: Effect.Effect<void, PlatformError>
  /** Leaves the queue, or gives the lock up. */
  readonly release: () => void
  lost: boolean
}

const claimLock = (database: string, name: string): Claim => {
  const granted = makeDeferred<void, PlatformError>()
  const waiting = new AbortController()
  let letGo: (() => void) | undefined
  const claim: Claim = { name, granted, lost: false, release: () => (letGo ? letGo() : waiting.abort()) }
  const hold = (): Promise<void> =>
    new Promise((resolve) => {
      // The browser may grant the lock just after the fiber has stopped waiting.
      if (waiting.signal.aborted) return resolve()
      letGo = resolve
      Deferred.unsafeDone(granted, Effect.void)
    })
  // JSON keeps the two names apart whatever they hold, and the prefix avoids the reserved leading "-".
  const request = async (): Promise<unknown> =>
    navigator.locks.request(`effect-networking:${JSON.stringify([database, name])}`, { signal: waiting.signal }, hold)
  request().catch((thrown) => {
    claim.lost = true
    Deferred.unsafeDone(granted, Effect.fail(fromThrown("withLock", thrown)))
  })
  return claim
}

/** Locks among the tabs and workers of an origin. The browser frees those of a tab that closes or crashes. */
export const makeWebLocks = (database: string): WebLocks => {
  const held = makeFiberLocal<ReadonlyArray<Claim>>([])
  return {
    withLock: (name, effect) =>
      Effect.acquireUseRelease(
        Effect.sync(() => claimLock(database, name)),
        (claim) =>
          Effect.zipRight(
            claim.granted,
            held.within(effect, (outer) => [...outer, claim])
          ),
        (claim) => Effect.sync(claim.release)
      ),
    stillHeld: (method) =>
      Effect.flatMap(held.get, (claims) => {
        const lost = claims.find((claim) => claim.lost)
        return lost
          ? Effect.fail(markLockLost(systemError(method, "Busy", `the lock ${lost.name} was taken from its holder`)))
          : Effect.void
      })
  }
}
