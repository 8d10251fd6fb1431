/** `Lock.watch` for browsers, on a `BroadcastChannel` among the tabs and workers of an origin. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"

export interface Notices {
  /** Tells the watchers here and in other tabs that a key has changed. `null` stands for every key. */
  readonly announce: (key: string | null) => void
  readonly watch: (key: string, listener: () => void) => Effect.Effect<void, never, Scope.Scope>
}

/** Carries the keys that change, never their values, among the users of one database. */
export const makeNotices = (database: string): Effect.Effect<Notices, never, Scope.Scope> =>
  Effect.suspend(() => {
    const channel = new BroadcastChannel(`effect-networking:${database}`)
    const open = new AbortController()
    // An EventTarget keeps a listener that throws from the others, and from the writer.
    const watchers = new EventTarget()
    const notify = (key: unknown): void =>
      void watchers.dispatchEvent(new Event(typeof key === "string" ? `key:${key}` : "all"))
    channel.onmessage = ({ data }) => notify(data)

    // A page may miss messages while it is frozen or in the back/forward cache. Workers have no such events.
    if (typeof document !== "undefined") {
      const { signal } = open
      addEventListener("pageshow", ({ persisted }) => persisted && notify(null), { signal })
      document.addEventListener("resume", () => notify(null), { signal })
      document.addEventListener("visibilitychange", () => document.hidden || notify(null), { signal })
    }

    const notices: Notices = {
      announce: (key) => {
        if (open.signal.aborted) return
        channel.postMessage(key)
        notify(key)
      },
      watch: (key, listener) => {
        const listen = Effect.sync(() => {
          const watching = new AbortController()
          for (const type of [`key:${key}`, "all"]) {
            watchers.addEventListener(type, () => listener(), { signal: watching.signal })
          }
          return watching
        })
        return Effect.asVoid(Effect.acquireRelease(listen, (watching) => Effect.sync(() => watching.abort())))
      }
    }
    return Effect.acquireRelease(Effect.succeed(notices), () => Effect.sync(() => (open.abort(), channel.close())))
  })
