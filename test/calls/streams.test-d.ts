import { type Effect, Schema, type Scope, type Stream } from "effect"
import { ApiClient, type CallError, Endpoint, EventStream, GraphQL } from "effect-networking"
import { expectTypeOf, it } from "vitest"

class Api extends ApiClient.Tag("Api")<Api>() {}
const Row = Schema.Struct({ seq: Schema.Int })
type Row = typeof Row.Type
const rows = Endpoint.get("/", { query: Row, success: EventStream.ndjson(Row), error: Schema.String })
const input = { query: { seq: 0 } }

it("open types its items and errors, and needs a Scope", () => {
  expectTypeOf(Api.open(rows, input)).toEqualTypeOf<
    Effect.Effect<ApiClient.OpenResponse<Row, string>, CallError<string>, Api | Scope.Scope>
  >()
  // @ts-expect-error
  Api.open(rows)
})

it("a service, a response and a progress can be written without the new members", () => {
  expectTypeOf<Pick<ApiClient.ApiClient, "call" | "response" | "stream">>().toExtend<ApiClient.ApiClient>()
  expectTypeOf<Omit<ApiClient.Response<1>, "setCookies">>().toExtend<ApiClient.Response<1>>()
  expectTypeOf<{ bytes: 1; total: 1 }>().toExtend<ApiClient.Progress>()
})

it("resume goes from an item to an input", () => {
  expectTypeOf(EventStream.listen(Api, rows, input, { resume: (query) => ({ query }) })).toEqualTypeOf<
    Stream.Stream<Row, CallError<string>, Api>
  >()
  EventStream.listen(Api, rows, input, {} as EventStream.ListenOptions)
  // @ts-expect-error
  EventStream.listen(Api, rows, input, { resume: ({ seq }) => ({ query: { seq: String(seq) } }) })
})

it("extensions stand beside the data", () => {
  expectTypeOf<Endpoint.Success<typeof query>>().toEqualTypeOf<{ readonly data: Row; readonly extensions: string }>()
})
const query = GraphQL.query("", { data: Row, extensions: Schema.String })
