/** The interface between a connection and a runtime's WebSockets. A `Dialer` gives a `RawSocket` for each handshake. */
import * as Socket from "@effect/platform/Socket"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Response } from "../../core/response.js"
import type { HeaderRecord } from "../../protocol/headers.js"

export type Frame = string | Uint8Array

export interface Handshake {
  /** With the scheme `ws` or `wss`. */
  readonly url: string
  readonly headers: HeaderRecord
  readonly protocols: ReadonlyArray<string>
  readonly maxMessageBytes: number
}

export type Refusal = Pick<Response, "status" | "headers" | "body" | "setCookies">

/** One connection: a `Socket`, and what that interface does not tell. */
export interface RawSocket {
  /** Running it connects. Every close is a failure, with its code. */
  readonly socket: Socket.Socket
  /**
   * Whether a write would go out now. A closing WebSocket drops writes silently, and a stalled one buffers them all.
   */
  readonly writable: () => boolean
  /** The server's answer, where it was not 101 and can be seen. */
  readonly refusal?: () => Refusal | undefined
  /** Stops reading from the network, or goes on. */
  readonly pause?: (paused: boolean) => void
  /** Sends a ping frame, and calls back at the next sign of life. */
  readonly ping?: (heard: () => void) => void
}

export interface Dialer {
  readonly sendsHeaders: boolean
  readonly dial: (handshake: Handshake) => Effect.Effect<RawSocket, never, Scope.Scope>
}

/** What opens WebSockets: `WebSocketClient.layerGlobal`, `NodeWebSocket.layer` or `WebSocketStub.layer`. */
export interface Transport {
  readonly _: unique symbol
}

export const Transport: Context.Tag<Transport, Dialer> = /* @__PURE__ */ Context.GenericTag(
  "effect-networking/WebSocketTransport"
)

const highWaterBytes = 1 << 20

/** Wraps a standard `WebSocket`. `make` is called when the socket is run. */
export const fromStandardWebSocket = (make: () => WebSocket): Effect.Effect<RawSocket> =>
  Effect.suspend(() => {
    let made: WebSocket | undefined
    const acquire = Effect.acquireRelease(
      Effect.try({
        // Blobs are read asynchronously, which would let later messages overtake them.
        try: () => (made = Object.assign(make(), { binaryType: "arraybuffer" })),
        catch: (cause) => new Socket.SocketGenericError({ reason: "Open", cause })
      }),
      (webSocket) => Effect.sync(() => webSocket.close(1000))
    )
    return Effect.map(
      Socket.fromWebSocket(acquire, { closeCodeIsError: () => true, openTimeout: Infinity }),
      (socket) => ({ socket, writable: () => made?.readyState === 1 && made.bufferedAmount < highWaterBytes })
    )
  })
