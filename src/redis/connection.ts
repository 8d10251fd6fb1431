/**
 * Sends commands to Redis through ioredis, with a timeout for each. A lost connection fails the commands under way, and
 * the next command opens a new one.
 */
import type { SystemError, SystemErrorReason } from "@effect/platform/Error"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import { Redis } from "ioredis"
import { isIP } from "node:net"
import { describe } from "../protocol/invalid.js"
import { systemError } from "../storage/errors.js"
import type { ConnectionSettings, Server } from "./options.js"

/** One connection to Redis, opened by the first command that finds none. */
export interface Connection {
  /** Sends a command at most once, and never after it has failed or been interrupted. `method` names it in errors. */
  readonly run: <A>(method: string, command: (client: Redis) => Promise<A>) => Effect.Effect<A, SystemError>
}

export interface Hooks {
  readonly onMessage?: (channel: string) => void
  readonly onLost?: () => void
}

interface Link {
  readonly client: Redis
  readonly ready: Promise<void>
  /** The first thing that went wrong, which says more than the "Connection is closed" that follows it. */
  fault?: unknown
}

/** A client serves one socket: ioredis's own reconnecting would queue commands, and resend those under way. */
const makeClient = ({ host, port, tls }: Server): Redis =>
  new Redis({
    host,
    port,
    ...(tls && { tls: isIP(host) === 0 ? { servername: host } : {} }),
    family: 0,
    lazyConnect: true,
    retryStrategy: null,
    enableOfflineQueue: false,
    enableReadyCheck: false,
    disableClientInfo: true,
    connectTimeout: 0,
    disconnectTimeout: 0,
    keepAlive: 30_000
  })

/** Left to ioredis, a refused `SELECT` would leave the connection working in database 0. */
const connectAndLogIn = async (client: Redis, { database, password, username }: Server): Promise<void> => {
  await client.connect()
  const secret = Redacted.value(password)
  if (username !== "") await client.auth(username, secret)
  else if (secret !== "") await client.auth(secret)
  if (database !== 0) await client.select(database)
}

/** The fault of a command that Redis did not answer in time. */
class CommandTimeout extends Error {}

/** Redis gives its error code only as the first word of a message, and ioredis has no field for it. */
const reasonFor = (message: string): SystemErrorReason => {
  if (/^(NOAUTH|WRONGPASS|NOPERM)/.test(message)) return "PermissionDenied"
  if (/^(LOADING|BUSY)/.test(message)) return "Busy"
  return message.startsWith("WRONGTYPE") ? "InvalidData" : "Unknown"
}

/** Keeps the text alone: an error of ioredis carries the command's arguments, and Redis may quote them. */
const failure = (method: string, server: Server, thrown: unknown): SystemError => {
  const text = describe(thrown instanceof AggregateError ? thrown.errors[0] : thrown)
  const message = text.replace(/, with args beginning with.*/s, "")
  const reason = thrown instanceof CommandTimeout ? "TimedOut" : reasonFor(message)
  return systemError(method, reason, `Redis at ${server.host}:${server.port}: ${message}`)
}

export const makeConnection = (
  { commandTimeout, server }: ConnectionSettings,
  hooks: Hooks = {}
): Effect.Effect<Connection, never, Scope.Scope> =>
  Effect.suspend(() => {
    let current: Link | undefined
    let closed = false

    const drop = (link: Link, fault: unknown): void => {
      if (current !== link) return
      current = undefined
      link.fault = fault
      link.client.disconnect()
      hooks.onLost?.()
    }

    const open = (): Link => {
      const client = makeClient(server)
      const link: Link = { client, ready: connectAndLogIn(client, server) }
      link.ready.catch((error) => drop(link, error))
      client.on("error", (error) => drop(link, error))
      client.on("end", () => drop(link, "the connection was lost"))
      if (hooks.onMessage !== undefined) client.on("message", hooks.onMessage)
      return link
    }

    const run: Connection["run"] = (method, command) =>
      Effect.async((resume) => {
        if (closed) return resume(Effect.fail(failure(method, server, "the Layer has closed")))
        const link = (current ??= open())
        let over = false
        const end = (): void => {
          over = true
          clearTimeout(timer)
        }
        const fail = (thrown: unknown): void => {
          end()
          resume(Effect.fail(failure(method, server, link.fault ?? thrown)))
        }
        const expire = (): void => {
          if (over) return
          drop(link, new CommandTimeout(`no answer in ${commandTimeout} ms`))
          fail(link.fault)
        }
        // After a stall of this process, timers run before the reply that is already waiting is read.
        const timer = setTimeout(() => setImmediate(expire), commandTimeout)
        let interrupted = false
        link.ready
          .then(async () => {
            if (over || interrupted) return end()
            const reply = await command(link.client)
            end()
            resume(Effect.succeed(reply))
          })
          .catch((thrown) => {
            // This server has become a replica, which only the message tells. A new connection finds the new primary.
            if (describe(thrown).includes("READONLY")) drop(link, thrown)
            fail(thrown)
          })
        // The timer goes on, so that callers who give up early cannot pile commands on a silent connection.
        return Effect.sync(() => void (interrupted = true))
      })

    const close = Effect.sync(() => {
      closed = true
      if (current !== undefined) drop(current, "the Layer has closed")
    })
    return Effect.as(
      Effect.addFinalizer(() => close),
      { run }
    )
  })
