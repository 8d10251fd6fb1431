/**
 * How sessions, caches, cookie jars and outboxes use a store. `Storage` joins a `KeyValueStore` and its `Lock`
 * (Lock.ts), adds timeouts, and turns their errors into `LoadingError`s. record.ts reads and writes the versioned JSON
 * that is kept there. errors.ts, localLocks.ts, turns.ts and pause.ts are the parts that the Node, browser and Redis
 * stores share.
 */
import type { PlatformError } from "@effect/platform/Error"
import { KeyValueStore } from "@effect/platform/KeyValueStore"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { LoadingError } from "../core/errors.js"
import { deadline } from "../internal/deadline.js"
import { describe } from "../protocol/invalid.js"
import { Lock } from "./Lock.js"

/** A `KeyValueStore` and its `Lock`, in which every failure and timeout is a `LoadingError` with reason `Storage`. */
export interface Storage {
  readonly read: (key: string) => Effect.Effect<string | undefined, LoadingError>
  readonly write: (key: string, text: string) => Effect.Effect<void, LoadingError>
  readonly remove: (key: string) => Effect.Effect<void, LoadingError>
  /** Waits for the lock for at most `lockTimeout` milliseconds. */
  readonly locked: <A, E>(
    name: string,
    lockTimeout: number,
    effect: Effect.Effect<A, E>
  ) => Effect.Effect<A, E | LoadingError>
  readonly watch: (key: string, listener: () => void) => Effect.Effect<void, never, Scope.Scope>
}

const operationTimeout = 10_000

export const storageError = (detail: string, cause?: unknown): LoadingError =>
  new LoadingError({ reason: "Storage", detail, cause })

const lockLost = "LockLost"

/** Whether a write was refused because its fiber has lost a lock, as the `Lock` reports it. */
export const isFenced = ({ cause }: LoadingError): boolean => cause?.name === lockLost

const codeOf = (error: PlatformError): string => ("reason" in error ? error.reason : error._tag)

/** The documented default of `Lock.isLost`. A user's own Lock that lacks that member relies on it. */
const isLostByDefault = (error: PlatformError): boolean => ["PermissionDenied", "Busy"].includes(codeOf(error))

/** A `LoadingError` keeps only the name, code and message of its cause, so the name is what marks a lost lock. */
const failureTo =
  (action: string, isLost?: Lock["isLost"]) =>
  (cause: PlatformError): LoadingError =>
    storageError(`cannot ${action}: ${describe(cause)}`, {
      name: isLost?.(cause) ? lockLost : undefined,
      message: describe(cause),
      code: codeOf(cause)
    })

const bounded = <A>(
  action: string,
  effect: Effect.Effect<A, PlatformError>,
  isLost?: Lock["isLost"]
): Effect.Effect<A, LoadingError> =>
  deadline(Effect.mapError(effect, failureTo(action, isLost)), operationTimeout, () =>
    storageError(`cannot ${action}: the store gave no answer in ${operationTimeout} ms`)
  )

const isLostIn =
  (lock: Lock) =>
  (error: PlatformError): boolean =>
    lock.isLost?.(error) ?? isLostByDefault(error)

export const makeStorage: Effect.Effect<Storage, never, KeyValueStore | Lock> = /* @__PURE__ */ Effect.zipWith(
  KeyValueStore,
  Lock,
  (store, lock): Storage => ({
    read: (key) => bounded(`read ${key}`, Effect.map(store.get(key), Option.getOrUndefined)),
    write: (key, text) => bounded(`write ${key}`, store.set(key, text), isLostIn(lock)),
    remove: (key) => bounded(`remove ${key}`, store.remove(key), isLostIn(lock)),
    watch: (key, listener) => lock.watch?.(key, listener) ?? Effect.void,
    locked: (name, lockTimeout, effect) =>
      Effect.clockWith((clock) => {
        let acquired = false
        const inside = Effect.suspend(() => ((acquired = true), Effect.either(effect)))
        const work = Effect.flatten(Effect.mapError(lock.withLock(name, inside), failureTo(`lock ${name}`)))
        const taken = (): LoadingError => storageError(`cannot lock ${name}: it was not free within ${lockTimeout} ms`)
        // Once the lock is held, the deadline keeps moving, so only the wait can time out.
        return deadline(work, lockTimeout, taken, () => (acquired ? clock.unsafeCurrentTimeMillis() : -Infinity))
      })
  })
)
