/** The connection options that `RedisStorage` and `RedisLimit` share, and their checks. */
import type { DurationInput } from "effect/Duration"
import * as Redacted from "effect/Redacted"
import { demand, millis, optionalFunction } from "../internal/options.js"
import { Invalid } from "../protocol/invalid.js"

interface CommonOptions {
  /** Starts the name of every key and channel. Processes with the same prefix share their data. Default: `effect-networking`. */
  readonly prefix?: string | undefined
  /** How long a command may take, connecting included, on the real clock. Default: 2 seconds. */
  readonly commandTimeout?: DurationInput | undefined
}

/** Which Redis to use, and which part of it. */
export interface ConnectionOptions extends CommonOptions {
  /** `redis://user:password@host:port/database`, or `rediss://` for TLS. Only the host is required. */
  readonly url: string | Redacted.Redacted
  readonly connect?: undefined
}

/** A `Redis` or a `Cluster` of ioredis. It is described by its shape, so that these types need none of ioredis's. */
interface IoredisClient {
  readonly isCluster: boolean
  readonly status: string
  disconnect(): void
}

export type Connect = () => IoredisClient | PromiseLike<IoredisClient>

/** The same, with a client of the user's own making. */
export interface CustomConnectionOptions extends CommonOptions {
  /**
   * Makes a new ioredis client, for a cluster, Sentinel, client certificates or any other set-up. It is called for each
   * connection, and again after one is lost. The Layer closes the clients, so never return one that other code uses.
   *
   * @example
   * ```ts
   * import { RedisStorage } from "effect-networking/redis"
   * import { Cluster } from "ioredis"
   *
   * const Store = RedisStorage.layer({ connect: () => new Cluster([{ host: "127.0.0.1", port: 7000 }]) })
   * ```
   */
  readonly connect: Connect
  readonly url?: undefined
}

export interface Server {
  readonly host: string
  readonly port: number
  readonly tls: boolean
  readonly username: string
  readonly password: Redacted.Redacted
  readonly database: number
}

export interface ConnectionSettings {
  readonly target: Server | Connect
  readonly prefix: string
  readonly commandTimeout: number
}

/** Redis holds UTF-8, in which every lone surrogate would become the same character. */
export const isText = (value: unknown): value is string => typeof value === "string" && !/\p{Surrogate}/u.test(value)

/** Checks an option that becomes part of a name in Redis. */
export const checkName = (name: string, value: unknown): void =>
  demand(isText(value) && value !== "", name, "must be well-formed text, and not empty")

/** A duration that a timer can wait for. */
export const timerMillis = (name: string, input: DurationInput, least: number = 1): number => {
  const value = millis(name, input)
  demand(value >= least && value < 2 ** 31, name, `must be from ${least} ms to 24 days`)
  return value
}

/** No message quotes the URL, since a mistyped one can have its password anywhere. */
const parseUrl = (input: ConnectionOptions["url"] | undefined): Server => {
  const invalid = (message: string): Invalid => new Invalid(message, ["url"])
  const text = Redacted.isRedacted(input) ? Redacted.value(input) : input
  const url = typeof text === "string" && URL.canParse(text) ? new URL(text) : undefined
  if (url === undefined || !/^rediss?:$/.test(url.protocol) || url.hostname === "") {
    throw invalid("must be a redis:// or rediss:// URL with a host")
  }
  if (url.search !== "" || url.hash !== "") throw invalid("must have no query or fragment")
  if (!/^(\/\d{0,9})?$/.test(url.pathname)) throw invalid("must have no path but the number of a database")
  const decode = (part: string): string => {
    try {
      return decodeURIComponent(part)
    } catch {
      throw invalid("must have its user and password percent-encoded")
    }
  }
  return {
    host: url.hostname.replace(/^\[|\]$/g, ""),
    port: Number(url.port || 6379),
    tls: url.protocol === "rediss:",
    username: decode(url.username),
    password: Redacted.make(decode(url.password)),
    database: Number(url.pathname.slice(1))
  }
}

export const resolveConnection = (options: ConnectionOptions | CustomConnectionOptions): ConnectionSettings => {
  const { connect, prefix = "effect-networking", url } = options
  checkName("prefix", prefix)
  optionalFunction("connect", connect)
  demand(connect === undefined || url === undefined, "connect", "cannot be given together with `url`")
  return {
    target: connect ?? parseUrl(url),
    prefix,
    commandTimeout: timerMillis("commandTimeout", options.commandTimeout ?? 2_000)
  }
}
