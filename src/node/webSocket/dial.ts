/**
 * Opens one WebSocket with undici. It adds to the standard interface the refused handshake's response, the cause of an
 * error, pausing and pings, all from what `observe.ts` collects.
 */
import * as Socket from "@effect/platform/Socket"
import * as Effect from "effect/Effect"
import type { Duplex } from "node:stream"
import type * as Undici from "undici/index.js"
import { type Dialer, fromStandardWebSocket } from "../../calls/webSocket/transport.js"
import type { Connector } from "./connector.js"
import { observe, type Observed } from "./observe.js"

const closeGraceMillis = 1_000

let loaded: typeof Undici | undefined

/** All of undici is slow to load, so that waits for the first socket. On Bun, "undici" would be Bun's own version. */
const loadUndici: Effect.Effect<typeof Undici> = /* @__PURE__ */ Effect.suspend(() =>
  loaded === undefined
    ? Effect.promise(async () => (loaded = (await import("undici/index.js")).default as typeof Undici))
    : Effect.succeed(loaded)
)

/** Gives the close frame time to leave, without letting a dead peer keep the socket or the process. */
const release = (raw: Duplex | undefined): void => {
  if (raw === undefined || raw.destroyed) return
  const timer = setTimeout(() => raw.destroy(), closeGraceMillis)
  raw.once("close", () => clearTimeout(timer)).resume()
}

export const dial =
  (connector: Connector): Dialer["dial"] =>
  ({ headers, maxMessageBytes, protocols, url }) =>
    Effect.gen(function* () {
      const undici = yield* loadUndici
      const observed: Observed = {}
      const webSocket = { maxPayloadSize: maxMessageBytes === Infinity ? 0 : maxMessageBytes }
      const connecting = new AbortController()
      const connect = connector(url, connecting.signal)
      const agent = yield* Effect.acquireRelease(
        Effect.sync(() => new undici.Agent({ connect, headersTimeout: 0, webSocket })),
        (made) => Effect.promise(() => (connecting.abort(), release(observed.raw), made.destroy()))
      )
      let made: Undici.WebSocket | undefined
      let onHeard: (() => void) | undefined
      const rawSocket = yield* fromStandardWebSocket(() => {
        const dispatcher = agent.compose(observe(observed))
        made = new undici.WebSocket(url, { protocols: [...protocols], headers: { ...headers }, dispatcher })
        made.addEventListener("open", () => observed.raw?.on("data", () => onHeard?.()))
        return made as unknown as WebSocket
      })
      // A WebSocket's error event has no cause, so use the one that was observed.
      const explain = (error: Socket.SocketError): Socket.SocketError => {
        if (error.reason === "Close") return error
        const cause = observed.tooLarge
          ? new RangeError(`a message has more than ${maxMessageBytes} bytes`)
          : observed.error
        return cause === undefined ? error : new Socket.SocketGenericError({ reason: error.reason, cause })
      }
      return {
        writable: rawSocket.writable,
        socket: {
          ...rawSocket.socket,
          runRaw: (handler, options) =>
            Effect.mapError(rawSocket.socket.runRaw(handler, options), (error) =>
              Socket.isSocketError(error) ? explain(error) : error
            )
        },
        refusal: () => observed.refusal,
        pause: (paused) => void (paused ? observed.raw?.pause() : observed.raw?.resume()),
        ping: (heard) => {
          onHeard = heard
          if (made !== undefined) undici.ping(made)
        }
      }
    })
