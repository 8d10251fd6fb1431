/** `Lock.watch` on the file system's change events, with polling where those are not available. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type FSWatcher, watch } from "node:fs"
import type { Lock } from "../../storage/Lock.js"
import { fileName, isFileName } from "./layout.js"

const retryEvery = 1_000

/** One watcher on the folder serves all keys. It is open only while someone listens, and never holds the process. */
export const makeWatch = (folder: string): Effect.Effect<NonNullable<Lock["watch"]>, never, Scope.Scope> =>
  Effect.suspend(() => {
    const listeners = new Map<string, Set<() => void>>()
    let watcher: FSWatcher | undefined
    let retry: NodeJS.Timeout | undefined

    const stop = (): void => {
      watcher?.close()
      clearTimeout(retry)
    }

    const start = (): void => {
      try {
        watcher = watch(folder, { persistent: false }, (_, name) =>
          // Any other name may be the folder's own, which means that it was deleted or moved.
          name !== null && isFileName(name) ? listeners.get(name)?.forEach((listener) => listener()) : restart()
        ).on("error", restart)
      } catch {
        // The folder is missing or the system has no watchers left. Listeners poll until that changes.
        retry = setTimeout(restart, retryEvery).unref()
      }
    }

    const restart = (): void => {
      stop()
      start()
      for (const ofKey of listeners.values()) ofKey.forEach((listener) => listener())
    }

    const listen = (name: string, listener: () => void): (() => void) => {
      if (listeners.size === 0) start()
      const ofKey = listeners.get(name) ?? new Set()
      const entry = (): void => {
        try {
          listener()
        } catch {
          // One listener's fault must neither end the process nor silence the others.
        }
      }
      listeners.set(name, ofKey.add(entry))
      return () => {
        if (ofKey.delete(entry) && ofKey.size === 0) listeners.delete(name)
        if (listeners.size === 0) stop()
      }
    }

    return Effect.as(
      Effect.addFinalizer(() => Effect.sync(stop)),
      (key: string, listener: () => void) =>
        Effect.asVoid(
          Effect.acquireRelease(
            Effect.sync(() => listen(fileName(key), listener)),
            (end) => Effect.sync(end)
          )
        )
    )
  })
