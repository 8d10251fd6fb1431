import * as Socket from "@effect/platform/Socket"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Duplex } from "node:stream"
import type { SecureContextOptions } from "node:tls"
// Bun answers the bare name with a stand-in of its own, which cannot dispatch.
import * as Undici from "undici/index.js"
import { type Dialer, type Refusal, standardWire, Transport } from "../calls/webSocket/transport.js"
import { concat } from "../protocol/bytes.js"

/** The options of `NodeWebSocket.layer`. */
export interface Options {
  /** The authorities to trust, and a client certificate. Default: Node's. */
  readonly tls?: Pick<SecureContextOptions, "ca" | "cert" | "key"> | undefined
}

const maxRefusalBytes = 65_536
const closeGraceMillis = 1_000

/** What the standard interface hides of a handshake. */
interface Seen {
  refusal?: Refusal
  error?: Error
  raw?: Duplex
  tooLarge?: boolean
}

/** Whether the bytes are one masked close frame with the code 1009, "message too big". */
const saysTooBig = (frame: unknown): boolean =>
  Buffer.isBuffer(frame) &&
  frame.length >= 8 &&
  frame[0] === 0x88 &&
  frame[1] === 0x80 + frame.length - 6 &&
  (frame.readUInt16BE(6) ^ frame.readUInt16BE(2)) === 1009

/** undici tells only the server why it gave up on a message, so this reads what it is told. */
const watchWrites = (raw: Duplex, seen: Seen): void => {
  const write = raw.write.bind(raw) as (...args: Array<unknown>) => boolean
  raw.write = (...args: Array<unknown>) => ((seen.tooLarge ||= saysTooBig(args[0])), write(...args))
}

const observe =
  (seen: Seen): Undici.Dispatcher.DispatcherComposeInterceptor =>
  (dispatch) =>
  (options, handler) => {
    const chunks: Array<Uint8Array> = []
    let size = 0
    let head: Omit<Refusal, "body"> | undefined
    const fail = (controller: Undici.Dispatcher.DispatchController, error: Error): void => {
      seen.error = error
      if (head !== undefined) seen.refusal = { ...head, body: concat(chunks).subarray(0, maxRefusalBytes) }
      handler.onResponseError?.(controller, error)
    }
    return dispatch(options, {
      onRequestStart: (controller, context) => handler.onRequestStart?.(controller, context),
      onRequestUpgrade: (controller, status, headers, raw) => {
        watchWrites((seen.raw = raw), seen)
        handler.onRequestUpgrade?.(controller, status, headers, raw)
      },
      onResponseStart: (_, status, given) => {
        const headers = Object.entries(given).map(([name, value]) => [name, [value].flat().join(", ")])
        head = { status, headers: Object.fromEntries(headers), setCookies: [given["set-cookie"] ?? []].flat() }
      },
      onResponseData: (controller, chunk) => {
        chunks.push(chunk)
        if ((size += chunk.length) > maxRefusalBytes) controller.abort(new Error("the handshake was refused"))
      },
      onResponseEnd: (controller) => fail(controller, new Error("the handshake was refused")),
      onResponseError: fail
    })
  }

/** Gives the close frame time to leave, without letting a dead peer keep the socket or the process. */
const release = (raw: Duplex | undefined): void => {
  if (raw === undefined || raw.destroyed) return
  const timer = setTimeout(() => raw.destroy(), closeGraceMillis)
  raw.once("close", () => clearTimeout(timer)).resume()
}

const dial =
  ({ tls }: Options): Dialer["dial"] =>
  ({ headers, maxMessageBytes, protocols, url }) =>
    Effect.gen(function* () {
      const seen: Seen = {}
      const webSocket = { maxPayloadSize: maxMessageBytes === Infinity ? 0 : maxMessageBytes }
      const agent = yield* Effect.acquireRelease(
        Effect.sync(() => new Undici.Agent({ connect: { ...tls, timeout: 0 }, headersTimeout: 0, webSocket })),
        (made) => Effect.promise(() => (release(seen.raw), made.destroy()))
      )
      let made: Undici.WebSocket | undefined
      let onHeard: (() => void) | undefined
      const wire = yield* standardWire(() => {
        const dispatcher = agent.compose(observe(seen))
        made = new Undici.WebSocket(url, { protocols: [...protocols], headers: { ...headers }, dispatcher })
        made.addEventListener("open", () => seen.raw?.on("data", () => onHeard?.()))
        return made as unknown as WebSocket
      })
      // The error event names no cause.
      const explain = (error: Socket.SocketError): Socket.SocketError => {
        if (error.reason === "Close") return error
        const cause = seen.tooLarge ? new RangeError(`a message has more than ${maxMessageBytes} bytes`) : seen.error
        return cause === undefined ? error : new Socket.SocketGenericError({ reason: error.reason, cause })
      }
      return {
        writable: wire.writable,
        socket: {
          ...wire.socket,
          runRaw: (handler, options) =>
            Effect.mapError(wire.socket.runRaw(handler, options), (error) =>
              Socket.isSocketError(error) ? explain(error) : error
            )
        },
        refusal: () => seen.refusal,
        pause: (paused) => void (paused ? seen.raw?.pause() : seen.raw?.resume()),
        ping: (heard) => {
          onHeard = heard
          if (made !== undefined) Undici.ping(made)
        }
      }
    })

/** Sockets that send headers, show the handshake's status, ping, and stop reading while nobody listens. */
export const layer = (options: Options = {}): Layer.Layer<Transport> =>
  Layer.succeed(Transport, { sendsHeaders: true, dial: dial(options) })
