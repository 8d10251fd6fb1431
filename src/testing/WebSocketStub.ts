/** A WebSocket transport in memory. Each handshake is refused, or runs a script that plays the server. */
import * as Socket from "@effect/platform/Socket"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Queue from "effect/Queue"
import { type Declaration, frameDecoder, frameEncoder, type SocketDefinition } from "../calls/webSocket/declaration.js"
import { type Frame, type Handshake, type RawSocket, type Refusal, Transport } from "../calls/webSocket/transport.js"
import { Spec, unseal } from "../endpoint/codec.js"
import { utf8 } from "../protocol/bytes.js"
import type { HeaderRecord } from "../protocol/headers.js"

/** The server's end of one connection. */
export interface Peer<in In, out Out> {
  readonly url: string
  /** Of the handshake, by lower-case name. */
  readonly headers: HeaderRecord
  readonly protocols: ReadonlyArray<string>
  readonly send: (message: In) => Effect.Effect<void>
  /** Sends a frame that need not fit the schema. */
  readonly sendRaw: (frame: string | Uint8Array) => Effect.Effect<void>
  /** Waits for the client's next message. */
  readonly receive: Effect.Effect<Out>
  /** Closes the connection. 1006 stands for a lost one. Default: 1000. */
  readonly close: (code?: number, reason?: string) => Effect.Effect<void>
  /** From now on, reads nothing and answers no ping. */
  readonly freeze: Effect.Effect<void>
}

/** The answer to a handshake: a refusal, or a script. The connection outlives its script unless that closes it. */
export type Reply<In, Out> =
  | { readonly status: number; readonly headers?: HeaderRecord | undefined; readonly text?: string | undefined }
  | ((peer: Peer<In, Out>) => Effect.Effect<unknown>)

/** The replies of one socket. */
export interface Route {
  readonly [Spec]: unknown
}

interface Script {
  readonly definition: SocketDefinition
  readonly replies: ReadonlyArray<Reply<unknown, unknown>>
}

/** One reply for each handshake in turn. The last one repeats. */
export const on = <Input, In, Out, E>(
  socket: Declaration<Input, In, Out, E>,
  ...replies: readonly [Reply<NoInfer<In>, NoInfer<Out>>, ...Array<Reply<NoInfer<In>, NoInfer<Out>>>]
): Route => ({ [Spec]: { definition: unseal(socket), replies } })

/** How many fixed characters of the template agree with the end of the URL's path, or -1 where it does not fit. */
const fit = ({ endpoint }: SocketDefinition, url: string): number => {
  const fixed = `/${endpoint.path.split("?")[0]!}`.replace(/^\/+/, "/").split(/(?<=\/):\w+/)
  const pattern = fixed.map((part) => encodeURI(part).replace(/[^\w/]/g, "\\$&")).join("[^/]+")
  return new RegExp(`${pattern === "/" ? "" : pattern}$`).test(new URL(url).pathname) ? fixed.join("").length : -1
}

const stubSocket = (
  definition: SocketDefinition,
  reply: Reply<unknown, unknown>,
  handshake: Handshake
): Effect.Effect<RawSocket> =>
  Effect.gen(function* () {
    const sent = yield* Queue.unbounded<Frame>()
    const closed = yield* Deferred.make<never, Socket.SocketError>()
    const reading = Effect.unsafeMakeLatch(true)
    const encode = frameEncoder(definition.receive, definition.format)
    const decode = frameDecoder(definition.send, definition.format)
    let alive = true
    const close: Peer<unknown, unknown>["close"] = (code = 1000, closeReason) =>
      Effect.suspend(() => {
        alive = false
        return Effect.asVoid(Deferred.fail(closed, new Socket.SocketCloseError({ reason: "Close", code, closeReason })))
      })
    const runRaw: Socket.Socket["runRaw"] = (handler, options) => {
      if (typeof reply !== "function") return new Socket.SocketGenericError({ reason: "Open", cause: undefined })
      const sendRaw = (frame: Frame): Effect.Effect<void> => reading.whenOpen(Effect.sync(() => void handler(frame)))
      const script = Effect.suspend(() =>
        reply({
          url: handshake.url,
          headers: handshake.headers,
          protocols: handshake.protocols,
          send: (message) => Effect.flatMap(Effect.orDie(encode(message)), sendRaw),
          sendRaw,
          receive: Effect.orDie(Effect.flatMap(Queue.take(sent), decode)),
          close,
          freeze: Effect.sync(() => void (alive = false))
        })
      )
      return Effect.zipRight(
        options?.onOpen ?? Effect.void,
        Effect.raceFirst(Effect.zipRight(script, Effect.never), Deferred.await(closed))
      ).pipe(Effect.ensuring(close()))
    }
    const refusal: Refusal | undefined =
      typeof reply === "function"
        ? undefined
        : {
            status: reply.status,
            headers: Object.fromEntries(new Headers(reply.headers)),
            body: utf8(reply.text ?? "")
          }
    return {
      socket: Socket.Socket.of({
        [Socket.TypeId]: Socket.TypeId,
        runRaw,
        run: (handler, options) => runRaw((frame) => handler(typeof frame === "string" ? utf8(frame) : frame), options),
        writer: Effect.succeed((frame) => (Socket.isCloseEvent(frame) ? close() : Effect.asVoid(sent.offer(frame))))
      }),
      writable: () => alive,
      refusal: () => refusal,
      pause: (paused) => (paused ? reading.unsafeClose() : reading.unsafeOpen()),
      ping: (heard) => void (alive && heard())
    }
  })

/** Sockets in memory, on the Clock. A socket that has no route is a defect. */
export const layer = (routes: ReadonlyArray<Route>): Layer.Layer<Transport> =>
  Layer.sync(Transport, () => {
    const scripts = routes.map((route) => ({ ...unseal<Script>(route), used: 0 }))
    return {
      sendsHeaders: true,
      dial: (handshake) =>
        Effect.suspend(() => {
          const fits = scripts.map(({ definition }) => fit(definition, handshake.url))
          const script = scripts[fits.indexOf(Math.max(0, ...fits))]
          if (script === undefined) {
            const known = scripts.map(({ definition }) => definition.endpoint.path).join(", ")
            return Effect.dieMessage(`WebSocketStub has no route for this socket. It has: ${known || "none"}`)
          }
          const reply = script.replies[Math.min(script.used++, script.replies.length - 1)]!
          return stubSocket(script.definition, reply, handshake)
        })
    }
  })
