/**
 * The storage Layer for browsers. store.ts holds the values, in transactions that database.ts runs. webLocks.ts has the
 * locks, notices.ts tells other tabs of changes, and faults.ts translates the browser's errors.
 */
import type { PlatformError } from "@effect/platform/Error"
import { KeyValueStore } from "@effect/platform/KeyValueStore"
import type { ConfigError } from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { checkOptions, nonEmpty } from "../internal/options.js"
import { isLost, systemError } from "../storage/errors.js"
import { Lock } from "../storage/Lock.js"
import { makeDatabase } from "./database.js"
import { fromThrown } from "./faults.js"
import { makeNotices } from "./notices.js"
import { makeStore } from "./store.js"
import { makeWebLocks } from "./webLocks.js"

/** The options of `layer`. */
export interface Options {
  /** The IndexedDB database. Layers with the same name share values and locks. Default: `effect-networking`. */
  readonly database?: string | undefined
}

const checkSupport: Effect.Effect<void, PlatformError> = /* @__PURE__ */ Effect.suspend(() => {
  try {
    const { BroadcastChannel, indexedDB, navigator } = globalThis
    const missing = Object.entries({ "Web Locks": navigator?.locks, IndexedDB: indexedDB, BroadcastChannel })
      .flatMap(([name, feature]) => (feature ? [] : [name]))
      .join(" and ")
    if (missing === "") return Effect.void
    const needs = "BrowserStorage needs a page or worker in a secure context (https or localhost)"
    return Effect.fail(systemError("layer", "NotFound", `this runtime lacks ${missing}. ${needs}`))
  } catch (thrown) {
    // Where storage is blocked, some browsers throw from the getter.
    return Effect.fail(fromThrown("layer", thrown))
  }
})

/**
 * A `KeyValueStore` on IndexedDB and a `Lock` on Web Locks, for pages and workers.
 * Fails with a `SystemError` where the runtime lacks either, as a page on plain http does.
 */
export const layer = (options?: Options): Layer.Layer<KeyValueStore | Lock, ConfigError | PlatformError> =>
  Layer.scopedContext(
    Effect.gen(function* () {
      const name = yield* checkOptions(() => nonEmpty("database", options?.database ?? "effect-networking"))
      yield* checkSupport
      const { announce, watch } = yield* makeNotices(name)
      const { stillHeld, withLock } = makeWebLocks(name)
      const store = makeStore(yield* makeDatabase(name), stillHeld, announce)
      return Context.add(Context.make(KeyValueStore, store), Lock, { withLock, watch, isLost })
    })
  )
