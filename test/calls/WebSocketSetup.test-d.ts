import { Effect, type Option, Schema, type Scope } from "effect"
import { ApiClient, type CallError, Endpoint, WebSocketClient } from "effect-networking"
import { expectTypeOf, test } from "vitest"

class Chat extends ApiClient.Tag("Chat")<Chat>() {}
class Tickets extends ApiClient.Tag("Tickets")<Tickets>() {}
class Rooms extends ApiClient.Tag("Rooms")<Rooms>() {}
const getText = Endpoint.get("/text", { success: Schema.String })
const feed = WebSocketClient.make(Endpoint.get("/feed"), {
  receive: Schema.Union(Schema.String, Schema.Number),
  send: Schema.String
})

test("waitFor narrows, and the needs of url and onConnect add up", () => {
  const connecting = WebSocketClient.connect(Chat, feed, undefined, {
    url: Tickets.call(getText),
    onConnect: (send, waitFor) =>
      Effect.gen(function* () {
        expectTypeOf(yield* waitFor(() => true)).toEqualTypeOf<string | number>()
        expectTypeOf(yield* waitFor((message) => typeof message === "number", "1 second")).toEqualTypeOf<number>()
        yield* send(yield* Rooms.call(getText))
      })
  })
  expectTypeOf<Effect.Effect.Context<typeof connecting>>().toEqualTypeOf<
    Chat | Tickets | Rooms | WebSocketClient.Transport | Scope.Scope
  >()
  // @ts-expect-error a URL is text
  WebSocketClient.connect(Chat, feed, undefined, { url: Effect.succeed(1) })
})

test("options that name only what is sent still fit", () => {
  const options: WebSocketClient.Options<string> = { onConnect: (send) => send("hi") }
  const connecting = WebSocketClient.connect(Chat, feed, undefined, options)
  expectTypeOf<Effect.Effect.Context<typeof connecting>>().toEqualTypeOf<
    Chat | WebSocketClient.Transport | Scope.Scope
  >()
})

test("the close code is typed", () => {
  type Ended = Exclude<WebSocketClient.State, { _tag: "Open" }>
  expectTypeOf<Ended["close"]>().toEqualTypeOf<WebSocketClient.Close | undefined>()
  expectTypeOf(WebSocketClient.closeOf).toEqualTypeOf<(error: CallError) => Option.Option<WebSocketClient.Close>>()
})
