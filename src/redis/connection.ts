/**
 * Sends commands to Redis through ioredis, with a timeout for each. A lost connection fails the commands under way, and
 * the next command opens a new one.
 */
import type { SystemError } from "@effect/platform/Error"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { describe } from "../protocol/invalid.js"
import type { Commands, Dial, Lifetime, Opened } from "./dial.js"
import { dialCustom } from "./dialCustom.js"
import { dialUrl } from "./dialUrl.js"
import { CommandTimeout, failure } from "./failure.js"
import type { Layout } from "./layout.js"
import type { ConnectionSettings } from "./options.js"

/** One connection to Redis, opened by the first command that finds none. */
export interface Connection {
  /**
   * Sends a command at most once, and never after it has failed or been interrupted. `method` names it in errors. The
   * layout comes with the client, since a cluster and a `keyPrefix` change it.
   */
  readonly run: <A>(
    method: string,
    command: (client: Commands, layout: Layout) => Promise<A>
  ) => Effect.Effect<A, SystemError>
}

export interface Hooks {
  readonly onMessage?: Lifetime["onMessage"]
  readonly onLost?: () => void
}

interface Link {
  readonly ready: Promise<Opened>
  /** Called with the first thing that goes wrong, which says more than the "Connection is closed" that follows it. */
  readonly onEnd: Set<(fault: unknown) => void>
  readonly drop: (fault: unknown) => void
}

const openLink = (dial: Dial, onMessage: Lifetime["onMessage"], onDropped: () => void): Link => {
  const onEnd = new Set<(fault: unknown) => void>()
  let dropped = false
  const drop = (fault: unknown): void => {
    if (dropped) return
    dropped = true
    onDropped()
    onEnd.forEach((listener) => listener(fault))
  }
  const ready = dial({ lose: drop, onEnd: (close) => (dropped ? close() : void onEnd.add(close)), onMessage })
  ready.catch(drop)
  return { ready, onEnd, drop }
}

/**
 * Whether a command's error calls for a new connection, which finds the current primary. That is so for all but
 * Redis's own replies, and for the reply of a server that has become a replica, which only the message tells.
 */
const spoilsLink = (thrown: unknown): boolean =>
  !(thrown instanceof Error && thrown.name === "ReplyError") || describe(thrown).includes("READONLY")

export const makeConnection = (
  { commandTimeout, prefix, target }: ConnectionSettings,
  hooks: Hooks = {}
): Effect.Effect<Connection, never, Scope.Scope> =>
  Effect.suspend(() => {
    const [dial, where] =
      typeof target === "function"
        ? [dialCustom(target, prefix, commandTimeout), "Redis"]
        : [dialUrl(target, prefix), `Redis at ${target.host}:${target.port}`]
    let current: Link | undefined
    let closed = false

    const onDropped = (): void => {
      current = undefined
      hooks.onLost?.()
    }

    const run: Connection["run"] = (method, command) =>
      Effect.async((resume) => {
        if (closed) return resume(Effect.fail(failure(method, where, "the Layer has closed")))
        const link = (current ??= openLink(dial, hooks.onMessage, onDropped))
        let over = false
        const end = (): void => {
          over = true
          clearTimeout(timer)
          link.onEnd.delete(fail)
        }
        const fail = (thrown: unknown): void => {
          if (over) return
          end()
          resume(Effect.fail(failure(method, where, thrown)))
        }
        const expire = (): void => {
          if (!over) link.drop(new CommandTimeout(`no answer in ${commandTimeout} ms`))
        }
        // After a stall of this process, timers run before the reply that is already waiting is read.
        const timer = setTimeout(() => setImmediate(expire), commandTimeout)
        link.onEnd.add(fail)
        let interrupted = false
        link.ready
          .then(async ({ client, layout }) => {
            if (over || interrupted) return end()
            const reply = await command(client, layout)
            end()
            resume(Effect.succeed(reply))
          })
          .catch((thrown) => (spoilsLink(thrown) ? link.drop(thrown) : fail(thrown)))
        // The timer goes on, so that callers who give up early cannot pile commands on a silent connection.
        return Effect.sync(() => void (interrupted = true))
      })

    const close = Effect.sync(() => {
      closed = true
      current?.drop("the Layer has closed")
    })
    return Effect.as(
      Effect.addFinalizer(() => close),
      { run }
    )
  })
