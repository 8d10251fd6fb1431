import { type Effect, Schema, type Stream } from "effect"
import { ApiClient, type CallError, Decoder, Endpoint, EventStream, GraphQL } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { expectTypeOf, it } from "vitest"

class Api extends ApiClient.Tag("Api")<Api>() {}
const Count = Schema.Struct({ count: Schema.Int })
type Count = typeof Count.Type

it("events are a union by name", () => {
  const feed = Endpoint.get("/", { success: EventStream.sse({ count: Count, note: Decoder.text }) })
  type Item = EventStream.Event<Count, "count"> | EventStream.Event<string, "note">
  expectTypeOf(EventStream.listen(Api, feed)).toEqualTypeOf<Stream.Stream<Item, CallError<never>, Api>>()
  expectTypeOf(EventStream.listen({} as ApiClient.ApiClient, feed)).toEqualTypeOf<
    Stream.Stream<Item, CallError<never>>
  >()
  Stub.on(feed, Stub.ok([{ event: "note", data: "x" }]))
  // @ts-expect-error
  Stub.on(feed, Stub.ok([{ event: "count", data: "x" }]))
})

it("one schema types every event or line", () => {
  expectTypeOf(Api.stream(Endpoint.get("/", { success: EventStream.sse(Count) }))).toEqualTypeOf<
    Stream.Stream<EventStream.Event<Count>, CallError<never>, Api>
  >()
  expectTypeOf(Api.stream(Endpoint.get("/", { success: EventStream.ndjson(Count) }))).toEqualTypeOf<
    Stream.Stream<Count, CallError<never>, Api>
  >()
})

it("an operation is typed by its variables and its data", () => {
  const query = GraphQL.query("", { variables: Schema.Struct({ id: Schema.Int }), data: Count })
  type Failed = CallError<GraphQL.Failure<Count>>
  expectTypeOf(Api.call(query, { body: { id: 1 } })).toEqualTypeOf<Effect.Effect<Count, Failed, Api>>()
  expectTypeOf(Api.stream(GraphQL.subscription("", { data: Count }))).toEqualTypeOf<Stream.Stream<Count, Failed, Api>>()
  Stub.on(query, Stub.error(200, { errors: [{ message: "no" }], data: { count: 1 } }))
  // @ts-expect-error
  Api.call(query)
  // @ts-expect-error
  Api.call(query, { body: { id: "1" } })
})
