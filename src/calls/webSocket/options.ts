/** The options of `WebSocketClient.connect`, with their defaults and checks. */
import * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { CallOptions } from "../../client/options.js"
import type { CallError, LoadingError } from "../../core/errors.js"
import { isSchema } from "../../endpoint/schema.js"
import { count, demand, millis, oneOf, optionalFunction } from "../../internal/options.js"
import { Invalid } from "../../protocol/invalid.js"
import type { SocketDefinition } from "./declaration.js"
import type { Url } from "./target.js"
import type { WaitFor } from "./waitFor.js"

/** Where the client's credential goes in place of its header. `token` has no `Bearer `, or a session's own `prefix`. */
export type Credential<Out> =
  | { readonly query: string }
  | { readonly protocols: (token: string) => ReadonlyArray<string> }
  | { readonly message: (token: string) => Out }

/** The options of a connection. Those of a call apply to each handshake. */
export interface Options<Out, R = never, In = unknown, UrlR = R> extends Omit<
  CallOptions,
  "idempotencyKey" | "onUploadProgress" | "url"
> {
  /**
   * Goes here instead of to the endpoint's path and query. An Effect is run for each try, so that a ticket in its URL
   * is used once, and that ticket is never printed. An origin that is not trusted gets no credential.
   */
  readonly url?: Url | Effect.Effect<Url, CallError, UrlR> | undefined
  /** How to carry the credential. Browsers need it. Default: in its header. */
  readonly credential?: Credential<Out> | undefined
  /** Close codes that mean what a 401 does. Default: 3000 and 4401. */
  readonly unauthorizedCodes?: ReadonlyArray<number> | undefined
  /** Close codes to reconnect after, though they would end the socket. 1000 covers no code too. Default: none. */
  readonly reconnectCodes?: ReadonlyArray<number> | undefined
  /** The waits before reconnecting. Default: without end, 500 ms doubling to 30 s, with jitter. */
  readonly reconnect?: Schedule.Schedule<unknown, CallError> | false | undefined
  /** A connection that lasted this long starts `reconnect` afresh. Default: 10 seconds. */
  readonly healthyAfter?: Duration.DurationInput | undefined
  /** Runs at each connect. Buffered messages wait until it ends, so it can send first and wait for an ack. */
  readonly onConnect?:
    | ((
        send: (message: Out) => Effect.Effect<void, LoadingError>,
        waitFor: WaitFor<In>
      ) => Effect.Effect<unknown, CallError, R>)
    | undefined
  /** A silent server is pinged after one such interval, and given up after another. Default: 30 seconds. */
  readonly heartbeat?: Duration.DurationInput | undefined
  /** A message that the server answers, sent in place of a ping frame, which browsers cannot send. */
  readonly ping?: Out | undefined
  /** Also pings at this fixed rate, however busy the socket is, once `onConnect` has ended. Default: never. */
  readonly pingInterval?: Duration.DurationInput | undefined
  /** How many messages may wait to be sent. Default: 256. */
  readonly sendBuffer?: number | undefined
  /** How many messages may wait to be read. Default: 256. */
  readonly receiveBuffer?: number | undefined
  /** The largest message, either way. Default: 1 MiB. */
  readonly maxMessageBytes?: number | undefined
}

export type AnyOptions = Options<unknown>

export interface SocketSettings {
  readonly unauthorizedCodes: ReadonlyArray<number>
  readonly reconnectCodes: ReadonlyArray<number>
  readonly reconnect: Schedule.Schedule<unknown, CallError>
  readonly healthyAfter: number
  readonly heartbeat: number
  readonly pingInterval: number | undefined
  readonly sendBuffer: number
  readonly receiveBuffer: number
  readonly maxMessageBytes: number
}

const backoff = (): SocketSettings["reconnect"] =>
  Schedule.exponential(500).pipe(
    Schedule.union(Schedule.spaced(30_000)),
    Schedule.jittered,
    Schedule.modifyDelay((_, delay) => Duration.min(delay, 30_000))
  )

/** Does not print the names, since one may hold a credential. */
export const checkProtocols = (names: ReadonlyArray<string>, ...path: Array<string>): ReadonlyArray<string> => {
  const isToken = (name: unknown): boolean => typeof name === "string" && /^[\w!#$%&'*+.^`|~-]+$/.test(name)
  if (Array.isArray(names) && names.every(isToken) && new Set(names).size === names.length) return names
  throw new Invalid("must be distinct names, without spaces or separators such as = and /", path)
}

const isCredential = ({ message, protocols, query }: Record<string, unknown>): boolean =>
  [message, protocols, query].filter((way) => way !== undefined).length === 1 &&
  (query === undefined ? typeof (message ?? protocols) === "function" : typeof query === "string" && query !== "")

const checkCodes = (name: string, codes: ReadonlyArray<number>): ReadonlyArray<number> => {
  if (Array.isArray(codes) && codes.every((code) => Number.isInteger(code) && code >= 1000 && code < 5000)) return codes
  throw new Invalid("must be close codes, from 1000 to 4999", [name])
}

/** Throws `Invalid` with the name of a bad option. */
export const checkSettings = (definition: SocketDefinition, options: AnyOptions): SocketSettings => {
  const { credential, onConnect, pingInterval, reconnect = backoff(), unauthorizedCodes = [3000, 4401] } = options
  demand(definition.endpoint.method === "GET", "endpoint", "must be a GET")
  demand(isSchema(definition.receive), "receive", "must be a schema")
  demand(isSchema(definition.send), "send", "must be a schema")
  if (definition.format !== undefined) oneOf("format", definition.format, ["json", "raw"])
  checkProtocols(definition.protocols ?? [], "protocols")
  demand(reconnect === false || Schedule.isSchedule(reconnect), "reconnect", "must be a Schedule or false")
  optionalFunction("onConnect", onConnect)
  demand(
    credential === undefined || isCredential(Object(credential)),
    "credential",
    "must have one of query, protocols and message"
  )
  return {
    unauthorizedCodes: checkCodes("unauthorizedCodes", unauthorizedCodes),
    reconnectCodes: checkCodes("reconnectCodes", options.reconnectCodes ?? []),
    reconnect: reconnect === false ? Schedule.stop : reconnect,
    healthyAfter: millis("healthyAfter", options.healthyAfter ?? 10_000),
    heartbeat: millis("heartbeat", options.heartbeat ?? 30_000),
    pingInterval: pingInterval === undefined ? undefined : millis("pingInterval", pingInterval),
    sendBuffer: count("sendBuffer", options.sendBuffer ?? 256, 1),
    receiveBuffer: count("receiveBuffer", options.receiveBuffer ?? 256, 1),
    maxMessageBytes: count("maxMessageBytes", options.maxMessageBytes ?? 1 << 20, 1)
  }
}
