/** Opens a WebSocket's connection as `NodeTransport` opens its own, with the same proxy, TLS options and pins. */
import type { Socket } from "node:net"
import type * as Undici from "undici/index.js"
import { makeDial } from "../transport/dial.js"
import type { TransportSettings } from "../transport/options.js"

/** Gives undici's `connect` option for one `ws` or `wss` URL. `signal` stops an attempt that is under way. */
export type Connector = (url: string, signal: AbortSignal) => NonNullable<Undici.Agent.Options["connect"]>

export const makeConnector = (settings: TransportSettings): Connector => {
  // A proxy that forwards a plain request may drop its `Upgrade` header, so `ws` needs a tunnel too.
  const dial = makeDial(settings, { alwaysTunnel: true })
  return (url, signal): Undici.buildConnector.connector =>
    (_, callback) => {
      const origin = new URL(new URL(url.replace(/^ws/, "http")).origin)
      const fail = (error: Error): void => callback(error, null)
      try {
        signal.throwIfAborted()
        const cancel = dial(origin, settings.proxyFor(origin), false, ({ socket }) => opened(socket), fail)
        // An open socket is left alone, since it still has a close frame to send.
        const opened = (socket: Socket): void => {
          signal.removeEventListener("abort", cancel)
          callback(null, socket)
        }
        signal.addEventListener("abort", cancel, { once: true })
      } catch (thrown) {
        // undici stalls if it is called back synchronously.
        queueMicrotask(() => fail(thrown as Error))
      }
    }
}
