import type { PlatformError } from "@effect/platform/Error"
import { KeyValueStore } from "@effect/platform/KeyValueStore"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { LoadingError } from "../core/errors.js"
import { deadline } from "../internal/deadline.js"
import { describe } from "../protocol/invalid.js"
import { Lock } from "./Lock.js"

/** A `KeyValueStore` and its `Lock`, whose every fault and stall is a `LoadingError` with reason `Storage`. */
export interface Storage {
  readonly read: (key: string) => Effect.Effect<string | undefined, LoadingError>
  readonly write: (key: string, text: string) => Effect.Effect<void, LoadingError>
  readonly remove: (key: string) => Effect.Effect<void, LoadingError>
  /** Waits for the lock for at most `patience` milliseconds. */
  readonly locked: <A, E>(
    name: string,
    patience: number,
    effect: Effect.Effect<A, E>
  ) => Effect.Effect<A, E | LoadingError>
  readonly watch: (key: string, listener: () => void) => Effect.Effect<void, never, Scope.Scope>
}

const stallAfter = 10_000

export const storageError = (detail: string, cause?: unknown): LoadingError =>
  new LoadingError({ reason: "Storage", detail, cause })

/** Whether a write failed as it does for a holder that has lost its lock. */
export const isFenced = ({ cause }: LoadingError): boolean =>
  /^(PermissionDenied|Busy)$/.test(String((cause as { code?: unknown } | undefined)?.code))

const failureTo =
  (action: string) =>
  (cause: PlatformError): LoadingError =>
    storageError(`cannot ${action}: ${describe(cause)}`, {
      message: describe(cause),
      code: "reason" in cause ? cause.reason : cause._tag
    })

const bounded = <A>(action: string, effect: Effect.Effect<A, PlatformError>): Effect.Effect<A, LoadingError> =>
  deadline(Effect.mapError(effect, failureTo(action)), stallAfter, () =>
    storageError(`cannot ${action}: the store gave no answer in ${stallAfter} ms`)
  )

export const makeStorage: Effect.Effect<Storage, never, KeyValueStore | Lock> = /* @__PURE__ */ Effect.zipWith(
  KeyValueStore,
  Lock,
  (store, lock): Storage => ({
    read: (key) => bounded(`read ${key}`, Effect.map(store.get(key), Option.getOrUndefined)),
    write: (key, text) => bounded(`write ${key}`, store.set(key, text)),
    remove: (key) => bounded(`remove ${key}`, store.remove(key)),
    watch: (key, listener) => lock.watch?.(key, listener) ?? Effect.void,
    locked: (name, patience, effect) =>
      Effect.clockWith((clock) => {
        let acquired = false
        const inside = Effect.suspend(() => ((acquired = true), Effect.either(effect)))
        const work = Effect.flatten(Effect.mapError(lock.withLock(name, inside), failureTo(`lock ${name}`)))
        const taken = (): LoadingError => storageError(`cannot lock ${name}: it was not free within ${patience} ms`)
        // A holder counts as always active, so only the wait is timed.
        return deadline(work, patience, taken, () => (acquired ? clock.unsafeCurrentTimeMillis() : -Infinity))
      })
  })
)
