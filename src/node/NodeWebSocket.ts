/**
 * The WebSocket transport for Node. `webSocket/dial.ts` opens a socket with undici, and `webSocket/observe.ts` collects
 * what the standard interface hides.
 */
import * as Layer from "effect/Layer"
import type { SecureContextOptions } from "node:tls"
import { Transport } from "../calls/webSocket/transport.js"
import { dial } from "./webSocket/dial.js"

/** The options of `NodeWebSocket.layer`. */
export interface Options {
  /** The authorities to trust, and a client certificate. Default: Node's. */
  readonly tls?: Pick<SecureContextOptions, "ca" | "cert" | "key"> | undefined
}

/** Sockets that send headers, show the handshake's status, ping, and stop reading while nobody listens. */
export const layer = (options: Options = {}): Layer.Layer<Transport> =>
  Layer.succeed(Transport, { sendsHeaders: true, dial: dial(options.tls) })
