/**
 * The `KeyValueStore` on IndexedDB. A write first checks that its fiber has lost no lock, and is announced to watchers
 * once it completes.
 */
import type { PlatformError } from "@effect/platform/Error"
import * as KeyValueStore from "@effect/platform/KeyValueStore"
import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import { isUint8Array } from "effect/Predicate"
import { badArgument, systemError } from "../storage/errors.js"
import type { Transact, Work } from "./database.js"
import type { Notices } from "./notices.js"
import type { WebLocks } from "./webLocks.js"

type Value = string | Uint8Array
type Found<A> = Effect.Effect<Option.Option<A>, PlatformError>

const isValue = (value: unknown): value is Value => typeof value === "string" || isUint8Array(value)

const asText = (value: Value): string =>
  typeof value === "string" ? value : new TextDecoder("utf-8", { ignoreBOM: true }).decode(value)

const asBytes = (value: Value): Uint8Array => (typeof value === "string" ? new TextEncoder().encode(value) : value)

/** IndexedDB would store the whole buffer behind a view. */
const withOwnBuffer = (value: Value): Value => (typeof value === "string" ? value : new Uint8Array(value))

const badValue = (method: string): Effect.Effect<never, PlatformError> =>
  Effect.fail(badArgument(method, "the value must be a string or a Uint8Array"))

const withKey = <A>(
  method: string,
  key: string,
  effect: Effect.Effect<A, PlatformError>
): Effect.Effect<A, PlatformError> =>
  typeof key === "string" ? effect : Effect.fail(badArgument(method, "the key must be a string"))

const found = <A>(method: string, key: string, stored: unknown, as: (value: Value) => A): Found<A> => {
  if (stored === undefined) return Effect.succeedNone
  if (isValue(stored)) return Effect.succeedSome(as(stored))
  return Effect.fail(systemError(method, "InvalidData", `the value of ${key} is neither a string nor a Uint8Array`))
}

/** Each operation is one transaction, and nothing is cached: a read sees every write that has completed, in any tab. */
export const makeStore = (
  transact: Transact,
  stillHeld: WebLocks["stillHeld"],
  announce: Notices["announce"]
): KeyValueStore.KeyValueStore => {
  const read = <A>(method: string, ask: (values: IDBObjectStore) => IDBRequest<A>): Effect.Effect<A, PlatformError> =>
    transact(method, "readonly", (values) => {
      const request = ask(values)
      return () => Effect.succeed(request.result)
    })

  const change = <A>(method: string, key: string | null, work: Work<A>): Effect.Effect<A, PlatformError> =>
    Effect.zipRight(
      stillHeld(method),
      transact(method, "readwrite", (values) => {
        // Announced from the event, since a write that is committing completes even if its fiber is interrupted.
        values.transaction.addEventListener("complete", () => announce(key))
        return work(values)
      })
    )

  const write = (
    method: string,
    key: string | null,
    ask: (values: IDBObjectStore) => unknown
  ): Effect.Effect<void, PlatformError> => change(method, key, (values) => (ask(values), () => Effect.void))

  const get =
    <A>(method: string, as: (value: Value) => A) =>
    (key: string): Found<A> =>
      Effect.flatMap(
        withKey(
          method,
          key,
          read<unknown>(method, (values) => values.get(key))
        ),
        (stored) => found(method, key, stored, as)
      )

  const modify =
    <A extends Value>(method: string, as: (value: Value) => A) =>
    (key: string, update: (value: A) => A): Found<A> => {
      const work: Work<Option.Option<A>> = (values) => {
        let result: Found<A>
        const replace = (stored: Value): Found<A> => {
          try {
            const next = update(as(stored))
            if (!isValue(next)) return badValue(method)
            values.put(withOwnBuffer(next), key)
            return Effect.succeedSome(next)
          } catch (thrown) {
            return Effect.die(thrown)
          }
        }
        const request: IDBRequest<unknown> = values.get(key)
        request.onsuccess = () => {
          result = isValue(request.result) ? replace(request.result) : found(method, key, request.result, as)
        }
        return () => result
      }
      return withKey(method, key, change(method, key, work))
    }

  return KeyValueStore.make({
    get: get("get", asText),
    getUint8Array: get("getUint8Array", asBytes),
    modify: modify("modify", asText),
    modifyUint8Array: modify("modifyUint8Array", asBytes),
    has: (key) => {
      const count = read("has", (values) => values.count(key))
      return withKey("has", key, Effect.map(count, Boolean))
    },
    set: (key, value) => {
      const put = write("set", key, (values) => values.put(withOwnBuffer(value), key))
      return withKey("set", key, isValue(value) ? put : badValue("set"))
    },
    remove: (key) => {
      const remove = write("remove", key, (values) => values.delete(key))
      return withKey("remove", key, remove)
    },
    clear: write("clear", null, (values) => values.clear()),
    size: read("size", (values) => values.count())
  })
}
