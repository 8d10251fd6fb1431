/** The options of `NodeTransport.layer`, with their defaults and checks. */
import type { DurationInput } from "effect/Duration"
import type * as Redacted from "effect/Redacted"
import type { LookupFunction } from "node:net"
import { count, demand, millis, oneOf, optionalFunction, within } from "../../internal/options.js"
import { type ProxyFor, resolveProxy } from "./proxy.js"
import { resolveTrust, type TlsOptions, type Trust } from "./trust.js"
import { resolveUnixSockets, type SocketPathFor } from "./unixSockets.js"

/** The options of `NodeTransport.layer`. */
export interface Options {
  /** The most connections to one origin. Further requests wait their turn. Default: 128. */
  readonly maxConnections?: number | undefined
  /** The time for DNS, TCP, a proxy's tunnel and TLS together, on the real clock. Default: 10 seconds. */
  readonly connectTimeout?: DurationInput | undefined
  /** How long an unused connection stays open, unless the server's `Keep-Alive` says otherwise. Default: 4 seconds. */
  readonly idleTimeout?: DurationInput | undefined
  /** Whether to offer HTTP/2 to `https` origins. Default: true. */
  readonly http2?: boolean | undefined
  /** The `http` origins to speak HTTP/2 to without TLS, such as `"http://localhost:8080"`. gRPC needs no entry. */
  readonly cleartextHttp2?: ReadonlyArray<string> | undefined
  /** A proxy's URL, with any user and password, or `false` for none. Default: `HTTP_PROXY` and `HTTPS_PROXY`. */
  readonly proxy?: string | Redacted.Redacted | false | undefined
  /** Domains, addresses and CIDR ranges to reach directly. Default: `NO_PROXY`, or none where `proxy` is given. */
  readonly noProxy?: ReadonlyArray<string> | undefined
  /** Authorities, a client certificate and pins. */
  readonly tls?: TlsOptions | undefined
  /** By origin, a Unix socket to use in place of TCP and any proxy: `{ "http://docker": path }`. Default: none. */
  readonly unixSockets?: Readonly<Record<string, string>> | undefined
  /** Finds the addresses of a name, and is called as `dns.lookup` is. Default: `dns.lookup`. */
  readonly lookup?: LookupFunction | undefined
}

export interface TransportSettings {
  readonly maxConnections: number
  readonly connectTimeout: number
  readonly idleTimeout: number
  readonly http2: boolean
  readonly cleartextHttp2: ReadonlySet<string>
  readonly proxyFor: ProxyFor
  readonly trust: Trust
  readonly socketPathFor: SocketPathFor
  readonly lookup: LookupFunction | undefined
}

/** Node fires a longer timer at once. */
const timer = (name: string, input: DurationInput): number => Math.min(millis(name, input), 2 ** 31 - 1)

const cleartextOrigins = (given: ReadonlyArray<string>, http2: boolean): ReadonlySet<string> => {
  const name = "cleartextHttp2"
  const isOrigin = (text: string): boolean => /^http:\/\/[^/?#@*]+\/?$/i.test(text) && URL.canParse(text)
  demand(Array.isArray(given) && given.every(isOrigin), name, 'must be a list of origins such as "http://host:8080"')
  demand(http2 || given.length === 0, name, "cannot be used with `http2: false`")
  return new Set(given.map((text) => new URL(text).origin))
}

export const resolveOptions = (options: Options, environment: NodeJS.ProcessEnv): TransportSettings => {
  const { http2 = true, lookup } = options
  oneOf("http2", http2, [true, false])
  optionalFunction("lookup", lookup)
  const socketPathFor = within("unixSockets", () => resolveUnixSockets(options.unixSockets ?? {}))
  const proxyFor = resolveProxy(options, environment)
  return {
    maxConnections: count("maxConnections", options.maxConnections ?? 128, 1),
    connectTimeout: timer("connectTimeout", options.connectTimeout ?? 10_000),
    idleTimeout: timer("idleTimeout", options.idleTimeout ?? 4000),
    http2,
    cleartextHttp2: cleartextOrigins(options.cleartextHttp2 ?? [], http2),
    proxyFor: (origin) => (socketPathFor(origin) === undefined ? proxyFor(origin) : undefined),
    socketPathFor,
    lookup,
    trust: within("tls", () => resolveTrust(options.tls ?? {}))
  }
}
