import { FetchHttpClient } from "@effect/platform"
import { Effect, Schema, Stream } from "effect"
import { ApiClient, Auth, Endpoint, WebSocketClient } from "effect-networking"

class Chat extends ApiClient.Tag("Chat")<Chat>() {}
const chat = WebSocketClient.make(Endpoint.get("/chat"), { receive: Schema.Unknown, send: Schema.Unknown })
const ways = {
  query: { query: "t" },
  protocols: { protocols: (token) => ["bearer", token] },
  message: { message: (token) => ({ token }) }
}

/** Sends one message, and gives all that comes back, or the error's message. */
export const talk = (baseUrl, way) =>
  WebSocketClient.connect(Chat, chat, {}, { credential: ways[way] }).pipe(
    Effect.tap((socket) => socket.send("bye")),
    Effect.flatMap((socket) => Stream.runCollect(socket.messages)),
    Effect.match({ onSuccess: (all) => [...all], onFailure: (error) => error.message }),
    Effect.scoped,
    Effect.provide([Chat.layer({ baseUrl, auth: Auth.bearer("the-token") }), WebSocketClient.layerGlobal]),
    Effect.provide(FetchHttpClient.layer),
    Effect.runPromise
  )
