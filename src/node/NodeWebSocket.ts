/**
 * The WebSocket transport for Node. `webSocket/dial.ts` opens a socket with undici, and `webSocket/observe.ts` collects
 * what the standard interface hides. `webSocket/connector.ts` connects as `NodeTransport` does.
 */
import type { ConfigError } from "effect/ConfigError"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { SecureContextOptions } from "node:tls"
import { Transport } from "../calls/webSocket/transport.js"
import { checkOptions } from "../internal/options.js"
import { resolveOptions, type Options as TransportOptions } from "./transport/options.js"
import { makeConnector } from "./webSocket/connector.js"
import { dial } from "./webSocket/dial.js"

/** The options of `NodeWebSocket.layer`. */
export interface Options {
  /** The authorities to trust, and a client certificate. Default: Node's. */
  readonly tls?: Pick<SecureContextOptions, "ca" | "cert" | "key"> | undefined
}

/** Sockets that send headers, show the handshake's status, ping, and stop reading while nobody listens. */
export const layer = (options: Options = {}): Layer.Layer<Transport> =>
  Layer.succeed(Transport, { sendsHeaders: true, dial: dial(() => ({ ...options.tls, timeout: 0 })) })

/**
 * As `layer`, but it takes the options of `NodeTransport.layer` and connects as that does: through its proxy or the
 * environment's, and with its TLS options, pins, Unix sockets and `lookup`. A bad option is a `ConfigError` naming it.
 */
export const layerWith = (options: TransportOptions): Layer.Layer<Transport, ConfigError> =>
  Layer.effect(
    Transport,
    Effect.map(
      checkOptions(() => resolveOptions(options, process.env)),
      (settings) => ({ sendsHeaders: true, dial: dial(makeConnector(settings)) })
    )
  )
