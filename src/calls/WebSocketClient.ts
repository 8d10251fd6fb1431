/**
 * Typed WebSockets that connect through a client and reconnect by themselves. The parts are in `webSocket/`:
 *
 * - `declaration.ts` and `options.ts` have the message formats and the options.
 * - `connection.ts` is what the user holds. It lasts across reconnects, as do its `buffers.ts`.
 * - `reconnect.ts` is the loop that calls `handshake.ts`, with `target.ts` for the URL and `credential.ts` for the token.
 * - `openSocket.ts` reads and watches one socket. `waitFor.ts` finds its ack, and `close.ts` keeps its close code.
 * - `transport.ts` is the interface that browsers, Node and the stub implement.
 */
import * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { Arguments, Client } from "../client/ApiClient.js"
import { clientOf } from "../client/wrapped.js"
import type { CallError } from "../core/errors.js"
import { Spec, unseal } from "../endpoint/codec.js"
import type { AnySchema } from "../endpoint/schema.js"
import type { AnyInput, Endpoint } from "../endpoint/types.js"
import { type Connection, makeConnection } from "./webSocket/connection.js"
import { type Declaration, declare, type Messages, type SocketDefinition } from "./webSocket/declaration.js"
import type { AnyOptions, Options } from "./webSocket/options.js"
import { fromStandardWebSocket, Transport } from "./webSocket/transport.js"

export { type Close, closeOf } from "./webSocket/close.js"
export type { Connection, State } from "./webSocket/connection.js"
export type { Declaration, Messages } from "./webSocket/declaration.js"
export type { Credential, Options } from "./webSocket/options.js"
export type { Transport } from "./webSocket/transport.js"
export type { WaitFor } from "./webSocket/waitFor.js"

/**
 * Declares a socket: the GET endpoint of its handshake, and the schemas of its messages.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { Endpoint, WebSocketClient } from "effect-networking"
 *
 * // Messages are JSON in both directions.
 * const room = WebSocketClient.make(Endpoint.get("/room"), {
 *   receive: Schema.Struct({ from: Schema.String, text: Schema.String }),
 *   send: Schema.Struct({ text: Schema.String })
 * })
 * ```
 */
export const make = <Input, E, R, In extends AnySchema, Out extends AnySchema>(
  endpoint: Endpoint<Input, void, E, R>,
  messages: Messages<In, Out>
): Declaration<Input, In["Type"], Out["Type"], E, R | In["Context"] | Out["Context"]> => ({
  [Spec]: declare(endpoint, messages) as {}
})

/**
 * Opens a socket through a client, and keeps it open until the Scope closes. It fails if the first handshake does.
 *
 * @example
 * ```ts
 * import { Console, Effect, Schema, Stream } from "effect"
 * import { ApiClient, Endpoint, WebSocketClient } from "effect-networking"
 *
 * class Chat extends ApiClient.Tag("Chat")<Chat>() {}
 * const Message = Schema.Struct({ text: Schema.String })
 * const room = WebSocketClient.make(Endpoint.get("/room"), { receive: Message, send: Message })
 *
 * // On Node, provide NodeWebSocket.layer instead.
 * const program = Effect.gen(function* () {
 *   const socket = yield* WebSocketClient.connect(Chat, room)
 *   yield* socket.send({ text: "Hello" })
 *   yield* Stream.runForEach(socket.messages, ({ text }) => Console.log(text))
 * }).pipe(Effect.scoped, Effect.provide(WebSocketClient.layerGlobal))
 * ```
 */
export const connect = <Input, In, Out, E, R, Needs = never, R2 = never, R3 = never>(
  client: Client<Needs>,
  socket: Declaration<Input, In, Out, E, R>,
  ...[input, options]: Arguments<NoInfer<Input>, Options<NoInfer<Out>, R2, NoInfer<In>, R3>>
): Effect.Effect<Connection<In, Out, E>, CallError<E>, Needs | R | R2 | R3 | Transport | Scope.Scope> =>
  Effect.flatMap(clientOf(client), ({ inner }) =>
    makeConnection(
      inner,
      unseal<SocketDefinition>(socket),
      input as AnyInput | undefined,
      (options ?? {}) as AnyOptions
    )
  ) as Effect.Effect<Connection<In, Out, E>, CallError<E>, Transport | Scope.Scope>

/** Sockets on the global `WebSocket`, as in browsers. It sends no headers, and hides the handshake's status. */
export const layerGlobal: Layer.Layer<Transport, ConfigError.ConfigError> = /* @__PURE__ */ Layer.suspend(() =>
  typeof globalThis.WebSocket === "function"
    ? Layer.succeed(Transport, {
        sendsHeaders: false,
        dial: ({ protocols, url }) => fromStandardWebSocket(() => new WebSocket(url, [...protocols]))
      })
    : Layer.fail(ConfigError.Unsupported(["WebSocket"], "is not a global here: use NodeWebSocket.layer"))
)
