import { Schema } from "effect"
import { Body, Endpoint } from "effect-networking"
import { expectTypeOf, it } from "vitest"

declare const inputOf: <T extends Endpoint.Any>(endpoint: T) => Endpoint.Input<T>
declare const errorOf: <I, E>(endpoint: Endpoint.Endpoint<I, unknown, E, unknown>) => [E]

const ById = Schema.Struct({ id: Schema.Int })
const Two = Schema.Struct({ a: Schema.String, "b-c": Schema.Array(Schema.Int) })

it("braces agree with params", () => {
  expectTypeOf(inputOf(Endpoint.get("/Orders({id})", { params: ById }))).toEqualTypeOf<{
    readonly params: { readonly id: number }
  }>()
  Endpoint.get("/{+a}...{b-c}", { params: Two })
  Endpoint.api({ prefix: "/:a" }).get("/{b-c}?q={other}", { params: Two })
  Endpoint.get("/{text}")
  Endpoint.get("/:id/{text}", { params: ById })
  // @ts-expect-error params lacks a name
  Endpoint.get("/{id}/{role}", { params: ById })
  // @ts-expect-error the path lacks a name
  Endpoint.get("/{a}", { params: Two })
  // @ts-expect-error a placeholder cannot be optional
  Endpoint.get("/{id}", { params: Schema.partial(ById) })
})

it("a link takes a url, and its API's error", () => {
  const link = Endpoint.api({ prefix: "/:org", error: ById }).link("PUT", { query: ById, body: Body.text })
  expectTypeOf(inputOf(link)).toEqualTypeOf<{
    readonly url: string | URL
    readonly query: { readonly id: number }
    readonly body: string
  }>()
  expectTypeOf(errorOf(link)).toEqualTypeOf<[{ readonly id: number }]>()
  expectTypeOf(inputOf(Endpoint.link("GET"))).toEqualTypeOf<{ readonly url: string | URL }>()
  // @ts-expect-error a GET has no body
  Endpoint.link("GET", { body: Body.text })
  // @ts-expect-error a link has no placeholders
  Endpoint.link("GET", { params: ById })
  // @ts-expect-error not a method
  Endpoint.link("get")
})

it("styles name fields, and fixed headers are plain values", () => {
  Endpoint.get("/x", { query: Two, queryStyles: { "b-c": "pipe", a: { keepEmpty: true } }, fixedHeaders: { v: 2 } })
  Body.form(Two, { styles: { "b-c": { array: "space" } } })
  // @ts-expect-error no such field
  Endpoint.get("/x", { query: Two, queryStyles: { other: "pipe" } })
  // @ts-expect-error no such field
  Body.form(Two, { styles: { other: "pipe" } })
  // @ts-expect-error no such style
  Body.form(Two, { styles: { a: "tabs" } })
  // @ts-expect-error not a plain value
  Endpoint.get("/x", { fixedHeaders: { v: {} } })
})
