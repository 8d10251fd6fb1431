/**
 * The `Lock` service: named locks and change notices for a `KeyValueStore`. The Node, browser and Redis stores provide
 * it, and so can a user's own store.
 */
import type { PlatformError } from "@effect/platform/Error"
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { makeLocalLocks } from "./localLocks.js"

/** Named locks among all who share one `KeyValueStore`. */
export interface Lock {
  /**
   * Runs `effect` as the only holder of `name`. The wait can be interrupted. The lock is not reentrant.
   * A holder that loses its lock is not interrupted, since it may be receiving a rotated token; its writes fail.
   */
  readonly withLock: <A, E, R>(name: string, effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E | PlatformError, R>
  /** Calls `listener` whenever `key` may have changed in the store, from now until the scope closes. */
  readonly watch?: ((key: string, listener: () => void) => Effect.Effect<void, never, Scope.Scope>) | undefined
  /**
   * Whether a write failed with `error` because its fiber has lost a lock, so that trying again under that lock is
   * useless. Default: true for the reasons `PermissionDenied` and `Busy`.
   *
   * A session asks this when it cannot store refreshed tokens. After an ordinary fault it keeps the lock and tries again
   * for about 3 seconds, so that no other process spends the old refresh token. After a lost lock it asks for the lock
   * again.
   */
  readonly isLost?: ((error: PlatformError) => boolean) | undefined
}

/** The service. The storage Layers provide it beside their `KeyValueStore`. */
export const Lock: Context.Tag<Lock, Lock> = /* @__PURE__ */ Context.GenericTag<Lock>("effect-networking/Lock")

/** Locks within this process, for tests and for a store that no other process uses. */
export const layerMemory: Layer.Layer<Lock> = /* @__PURE__ */ Layer.sync(Lock, () => ({
  withLock: makeLocalLocks(),
  isLost: () => false
}))
