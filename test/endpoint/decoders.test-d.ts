import { type Effect, Schema } from "effect"
import { Decoder, Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { expectTypeOf, test } from "vitest"

const Item = Schema.Struct({ id: Schema.Number })

test("byStatus narrows by status", () => {
  const table = Decoder.byStatus({ 404: Item, "4xx": Decoder.text, default: Decoder.bytes })
  const endpoint = Endpoint.get("/x", { success: table, error: table })
  const value = {} as Endpoint.Success<typeof endpoint>
  if (value.status === 404) expectTypeOf(value.body).toEqualTypeOf<{ readonly id: number }>()
  if (value.status === 422) expectTypeOf(value.body).toEqualTypeOf<string>()
  if (value.status === 200) expectTypeOf(value.body).toEqualTypeOf<Uint8Array>()
  Stub.on(endpoint, Stub.error(422, { status: 422, body: "no" }))
  // @ts-expect-error a 404 has an item
  Stub.on(endpoint, Stub.error(404, { status: 404, body: "no" }))
  // @ts-expect-error not a status
  Decoder.byStatus({ "40x": Item })
})

test("withHeaders has the types and the needs of its parts", () => {
  const Counted = Schema.Struct({ count: Schema.NumberFromString, etag: Schema.optional(Schema.String) })
  type Headers = typeof Counted.Type
  expectTypeOf(Decoder.withHeaders(Counted)).toEqualTypeOf<
    Decoder.Decoder<{ readonly headers: Headers; readonly body: void }>
  >()
  const needy = Decoder.make({ decode: () => ({}) as Effect.Effect<string, never, "Key"> })
  expectTypeOf(Decoder.withHeaders(Counted, Decoder.byStatus({ 200: needy }))).toEqualTypeOf<
    Decoder.Decoder<
      { readonly headers: Headers; readonly body: { readonly status: 200; readonly body: string } },
      "Key"
    >
  >()
  // @ts-expect-error a header is a string
  Decoder.withHeaders(Item)
})
