import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Lock } from "../storage/Lock.js"
import { makeConnection } from "./connection.js"
import type { Layout } from "./layout.js"
import type { ConnectionSettings } from "./options.js"
import { pause } from "./pause.js"

type Watch = NonNullable<Lock["watch"]>

const retryEvery = 250
/** A subscriber only listens, so without a ping it would never learn that its peer has vanished. */
const pingEvery = 5_000

/** Watches keys over one subscriber, which connects when the first key is watched. */
export const makeWatch = (settings: ConnectionSettings, layout: Layout): Effect.Effect<Watch, never, Scope.Scope> =>
  Effect.gen(function* () {
    const watchers = new Map<string, Set<() => void>>()
    /** Open while subscriptions may be missing, and with them messages. */
    const deaf = Effect.unsafeMakeLatch(false)
    const isDeaf = Effect.raceFirst(Effect.as(deaf.await, true), Effect.as(pause(pingEvery), false))

    const tell = (channel: string): void => watchers.get(channel)?.forEach((listener) => listener())
    const tellAll = (): void => watchers.forEach((_, channel) => tell(channel))

    const { run } = yield* makeConnection(settings, {
      onMessage: (channel) => (channel === layout.cleared ? tellAll() : tell(channel)),
      onLost: () => deaf.unsafeOpen()
    })

    const subscribe = (channels: () => Array<string>): Effect.Effect<boolean> =>
      Effect.matchEffect(
        run("watch", (client) => client.call("subscribe", [layout.cleared, ...channels()])),
        { onSuccess: () => Effect.succeed(true), onFailure: () => Effect.as(deaf.open, false) }
      )

    const tend = Effect.gen(function* () {
      if (yield* isDeaf) {
        yield* pause(retryEvery)
        yield* deaf.close
        if (watchers.size > 0 && (yield* subscribe(() => [...watchers.keys()]))) tellAll()
      } else if (watchers.size > 0) {
        yield* Effect.ignore(run("watch", (client) => client.ping()))
      }
    })
    yield* Effect.forkScoped(Effect.interruptible(Effect.forever(tend)))

    return (key, listener) =>
      Effect.gen(function* () {
        const channel = layout.changed(key)
        const guarded = (): void => {
          try {
            listener()
          } catch {
            // One listener's fault must not reach the socket, or keep the news from the others.
          }
        }
        const add = Effect.sync(() => watchers.set(channel, (watchers.get(channel) ?? new Set()).add(guarded)))
        const unsubscribe = run("watch", async (client) => watchers.has(channel) || client.unsubscribe(channel))
        yield* Effect.acquireRelease(add, () => {
          const listeners = watchers.get(channel)
          listeners?.delete(guarded)
          if (listeners?.size !== 0) return Effect.void
          watchers.delete(channel)
          // Closing a scope does not wait for Redis.
          return Effect.forkDaemon(Effect.ignore(unsubscribe))
        })
        yield* subscribe(() => [channel])
      })
  })
