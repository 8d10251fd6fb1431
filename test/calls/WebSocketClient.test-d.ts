import { Effect, Schema, type Scope } from "effect"
import { ApiClient, Endpoint, WebSocketClient } from "effect-networking"
import { WebSocketStub } from "effect-networking/testing"
import { expectTypeOf, test } from "vitest"

class Chat extends ApiClient.Tag("Chat")<Chat>() {}
const room = WebSocketClient.make(Endpoint.get("/rooms/:id", { params: Schema.Struct({ id: Schema.Int }) }), {
  receive: Schema.Date,
  send: Schema.String
})

test("a connection is typed by its declaration", () => {
  const connecting = WebSocketClient.connect(Chat, room, { params: { id: 1 } }, { onConnect: (send) => send("hi") })
  expectTypeOf<Effect.Effect.Success<typeof connecting>>().toEqualTypeOf<
    WebSocketClient.Connection<Date, string, never>
  >()
  expectTypeOf<Effect.Effect.Context<typeof connecting>>().toEqualTypeOf<
    Chat | WebSocketClient.Transport | Scope.Scope
  >()
  // @ts-expect-error the params are missing
  WebSocketClient.connect(Chat, room)
  // @ts-expect-error a ping is a message
  WebSocketClient.connect(Chat, room, { params: { id: 1 } }, { ping: 1 })
})

test("the stub is typed by the declaration", () => {
  WebSocketStub.on(room, { status: 503 }, (peer) => Effect.flatMap(peer.receive, (text) => peer.send(new Date(text))))
  // @ts-expect-error the server sends dates
  WebSocketStub.on(room, (peer) => peer.send("hi"))
})
