import { Error as PlatformError, KeyValueStore } from "@effect/platform"
import { Context, Effect, Layer, Option } from "effect"
import { Lock } from "effect-networking"

/** One store and its locks that many Layers share, as processes would. `faults` lists the methods that fail. */
export const memoryStorage = ({ watch = true } = {}) => {
  const data = new Map<string, string>()
  const faults = new Set<"get" | "set" | "remove" | "lock">()
  const counts = { get: 0, set: 0, remove: 0, lock: 0 }
  const watchers = new Set<{ key: string; listener: () => void }>()
  const step = (method, run) =>
    Effect.suspend(() => {
      counts[method]++
      return faults.has(method)
        ? Effect.fail(new PlatformError.SystemError({ module: "KeyValueStore", method, reason: "Unknown" }))
        : Effect.sync(run)
    })
  const changed = (key) => watchers.forEach((watcher) => watcher.key === key && watcher.listener())
  const store = KeyValueStore.makeStringOnly({
    get: (key) => step("get", () => Option.fromNullable(data.get(key))),
    set: (key, value) => step("set", () => (data.set(key, value), changed(key))),
    remove: (key) => step("remove", () => (data.delete(key), changed(key))),
    clear: Effect.sync(() => data.clear()),
    size: Effect.sync(() => data.size)
  })
  const locks = Effect.runSync(Effect.provide(Lock.Lock, Lock.layerMemory))
  const lock: Lock.Lock = {
    withLock: (name, effect) =>
      Effect.zipRight(
        step("lock", () => {}),
        locks.withLock(name, effect)
      ),
    watch: (key, listener) =>
      Effect.acquireRelease(
        Effect.sync(() => {
          const watcher = { key, listener }
          if (watch) watchers.add(watcher)
          return watcher
        }),
        (watcher) => Effect.sync(() => watchers.delete(watcher))
      )
  }
  const layer = Layer.succeedContext(
    Context.make(KeyValueStore.KeyValueStore, store).pipe(Context.add(Lock.Lock, lock))
  )
  return { data, faults, counts, watchers, layer }
}
