/**
 * The storage Layer for Node, on files. In storage/, values.ts holds the values in the folders that layout.ts names.
 * locks.ts builds locks from the claims of claims.ts, and owner.ts tells which process made a file. watcher.ts reports
 * changes, and sweep.ts deletes what killed processes left.
 */
import { KeyValueStore } from "@effect/platform/KeyValueStore"
import * as ConfigError from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { checkOptions, demand } from "../internal/options.js"
import { describe } from "../protocol/invalid.js"
import { isLost } from "../storage/errors.js"
import { Lock } from "../storage/Lock.js"
import { layoutOf, prepare } from "./storage/layout.js"
import { makeLocks } from "./storage/locks.js"
import { makeSweeper } from "./storage/sweep.js"
import { makeValues } from "./storage/values.js"
import { makeWatch } from "./storage/watcher.js"

/** Where the store is kept. */
export interface Options {
  /** A directory on a local disk, made if it is missing. A relative path is resolved when the Layer is built. */
  readonly directory: string
}

const checkDirectory = (directory: string): string => {
  demand(typeof directory === "string" && directory !== "", "directory", "must be a path, and not empty")
  return directory
}

/** A `KeyValueStore` in private files, and a `Lock` among all processes that use the same directory. */
export const layer = (options: Options): Layer.Layer<KeyValueStore | Lock, ConfigError.ConfigError> =>
  Layer.scopedContext(
    Effect.gen(function* () {
      const layout = layoutOf(yield* checkOptions(() => checkDirectory(options?.directory)))
      const sweep = makeSweeper(layout)
      yield* Effect.tryPromise({
        try: () => prepare(layout).then(sweep),
        catch: (cause) => ConfigError.InvalidData(["directory"], `cannot hold a store: ${describe(cause)}`)
      })
      const { fenced, withLock } = makeLocks(layout)
      const watch = yield* makeWatch(layout.values)
      return Context.make(KeyValueStore, makeValues(layout, fenced, sweep)).pipe(
        Context.add(Lock, { withLock, watch, isLost })
      )
    })
  )
