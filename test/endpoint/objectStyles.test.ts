import { expect, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Body, Endpoint } from "effect-networking"
import { baseUrl } from "../support/movies.js"
import { readBack, refusal, sent } from "./sending.js"

const kinds = {
  one: [Schema.String, "a b"],
  list: [Schema.Array(Schema.String), ["a", "b;c"]],
  object: [Schema.Struct({ x: Schema.Int, y: Schema.String, z: Schema.optional(Schema.Int) }), { x: 1, y: "=," }]
}

it.effect.each([
  ["{v}", "object", "x,1,y,%3D%2C"],
  ["{v*}", "one", "a%20b"],
  ["{v*}", "list", "a,b%3Bc"],
  ["{v*}", "object", "x=1,y=%3D%2C"],
  ["{.v}", "one", ".a%20b"],
  ["{.v}", "list", ".a,b%3Bc"],
  ["{.v}", "object", ".x,1,y,%3D%2C"],
  ["{.v*}", "list", ".a.b%3Bc"],
  ["{.v*}", "object", ".x=1.y=%3D%2C"],
  ["{;v}", "one", ";v=a%20b"],
  ["{;v}", "list", ";v=a,b%3Bc"],
  ["{;v}", "object", ";v=x,1,y,%3D%2C"],
  ["{;v*}", "list", ";v=a;v=b%3Bc"],
  ["{;v*}", "object", ";x=1;y=%3D%2C"]
])("fills %s with %s as RFC 6570 does, and a stub reads it back", ([placeholder, kind, expected]) =>
  Effect.gen(function* () {
    const [schema, v] = kinds[kind]
    const endpoint = Endpoint.get(`/cars/${placeholder}`, { params: Schema.Struct({ v: schema }) })
    expect((yield* sent(endpoint, { params: { v } })).url).toBe(`${baseUrl}/cars/${expected}`)
    expect((yield* readBack(endpoint, `${baseUrl}/cars/${expected}`)).params).toEqual({ v })
  })
)

it.effect.each([
  ["/{.v}", "."],
  ["/{.v}", ""],
  ["/{.v*}", ["", ""]],
  ["/{;v}", []],
  ["/{v}", {}],
  ["/{v}", null],
  ["/{v*}", { a: { b: 1 } }]
])("refuses to fill %s with %j", ([path, v]) =>
  Effect.map(refusal(Endpoint.get(path, { params: Schema.Struct({ v: Schema.Unknown }) }), { params: { v } }), (text) =>
    expect(text).toContain("params.v: must")
  )
)

it.effect("takes a field whose own name looks like an operator as it is", () =>
  Effect.map(
    sent(Endpoint.get("/{.v}", { params: Schema.Struct({ ".v": Schema.String }) }), { params: { ".v": "a" } }),
    ({ url }) => expect(url).toBe(`${baseUrl}/a`)
  )
)

it.effect.each([
  ["comma", "v=x,1,y,b"],
  ["pipe", "v=x%7C1%7Cy%7Cb"]
])("writes an object as a list with %s", ([array, expected]) =>
  Effect.gen(function* () {
    const endpoint = Endpoint.get("/cars", {
      query: Schema.Struct({ v: Schema.optional(kinds.object[0]) }),
      queryStyles: { v: { array, object: "list" } }
    })
    const query = { v: { x: 1, y: "b" } }
    expect((yield* sent(endpoint, { query })).url).toBe(`${baseUrl}/cars?${expected}`)
    expect((yield* readBack(endpoint, `${baseUrl}/cars?${expected}`)).query).toEqual(query)
  })
)

it.effect.each([Body.form, Body.multipart])("sends no body where a form may be left out", (format) =>
  Effect.map(sent(Endpoint.post("/cars", { body: format(Schema.UndefinedOr(kinds.object[0])) }), {}), ({ headers }) =>
    expect(headers["content-type"]).toBeUndefined()
  )
)

it.effect("writes the styled fields of a multipart body as a form would", () =>
  Effect.gen(function* () {
    const fields = Schema.Struct({ a: kinds.object[0], b: kinds.list[0], c: kinds.object[0] })
    const endpoint = Endpoint.post("/cars", { body: Body.multipart(fields, { styles: { a: {}, b: "comma" } }) })
    const { body, headers } = yield* sent(endpoint, {
      body: { a: { x: 1, y: "+ é" }, b: ["p", "q"], c: { x: 2, y: "" } }
    })
    expect([...(yield* Effect.promise(() => new Response(body, { headers }).formData()))]).toEqual([
      ["a[x]", "1"],
      ["a[y]", "+ é"],
      ["b", "p,q"],
      ["c", '{"x":2,"y":""}']
    ])
  })
)
