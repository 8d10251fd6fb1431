/**
 * `Lock.watch` on Redis channels. After a lost connection it subscribes again and calls every listener, since messages
 * may have been missed.
 */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Lock } from "../storage/Lock.js"
import { pause } from "../storage/pause.js"
import { makeConnection } from "./connection.js"
import { escape } from "./layout.js"
import type { ConnectionSettings } from "./options.js"

type Watch = NonNullable<Lock["watch"]>

const retryEvery = 250
/** A subscriber only listens, so without a ping it would never learn that its peer has vanished. */
const pingEvery = 5_000

/** Watches keys over one subscriber, which connects when the first key is watched. */
export const makeWatch = (settings: ConnectionSettings): Effect.Effect<Watch, never, Scope.Scope> =>
  Effect.gen(function* () {
    /** The listeners of each field. */
    const watchers = new Map<string, Set<() => void>>()
    /** Open while the subscriptions may have been lost, so that messages may be missed. */
    const needsSubscribe = Effect.unsafeMakeLatch(false)
    const awaitSubscribeOrPing = Effect.raceFirst(
      Effect.as(needsSubscribe.await, true),
      Effect.as(pause(pingEvery), false)
    )

    const notify = (field: string): void => watchers.get(field)?.forEach((listener) => listener())
    const notifyAll = (): void => watchers.forEach((_, field) => notify(field))

    const { run } = yield* makeConnection(settings, {
      onMessage: (channel, { changed, cleared }) =>
        channel === cleared ? notifyAll() : notify(channel.slice(changed("").length)),
      onLost: () => needsSubscribe.unsafeOpen()
    })

    const subscribe = (fields: () => Array<string>): Effect.Effect<boolean> =>
      Effect.matchEffect(
        run("watch", (client, { changed, cleared }) => client.call("subscribe", [cleared, ...fields().map(changed)])),
        { onSuccess: () => Effect.succeed(true), onFailure: () => Effect.as(needsSubscribe.open, false) }
      )

    const maintain = Effect.gen(function* () {
      if (yield* awaitSubscribeOrPing) {
        yield* pause(retryEvery)
        yield* needsSubscribe.close
        if (watchers.size > 0 && (yield* subscribe(() => [...watchers.keys()]))) notifyAll()
      } else if (watchers.size > 0) {
        yield* Effect.ignore(run("watch", (client) => client.ping()))
      }
    })
    yield* Effect.forkScoped(Effect.interruptible(Effect.forever(maintain)))

    return (key, listener) =>
      Effect.gen(function* () {
        const field = escape(key)
        const guarded = (): void => {
          try {
            listener()
          } catch {
            // One listener's fault must not reach the socket, or stop the other listeners.
          }
        }
        const add = Effect.sync(() => watchers.set(field, (watchers.get(field) ?? new Set()).add(guarded)))
        const unsubscribe = run(
          "watch",
          async (client, { changed }) => watchers.has(field) || client.unsubscribe(changed(field))
        )
        yield* Effect.acquireRelease(add, () => {
          const listeners = watchers.get(field)
          listeners?.delete(guarded)
          if (listeners?.size !== 0) return Effect.void
          watchers.delete(field)
          // Closing a scope does not wait for Redis.
          return Effect.forkDaemon(Effect.ignore(unsubscribe))
        })
        yield* subscribe(() => [field])
      })
  })
