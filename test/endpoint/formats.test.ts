import { describe, expect, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Body, Decoder, Endpoint } from "effect-networking"
import { anyFields, readBack, refusal, sent } from "./sending.js"

describe("styles", () => {
  it.effect.each([
    [[1, "x,y"], "comma", "a=1,x%2Cy"],
    [[1, 2], "space", "a=1%202"],
    [[1, 2], "pipe", "a=1%7C2"],
    [[1, 2], "repeat", "a=1&a=2"],
    [[1, 2], { keepEmpty: true }, "a%5B0%5D=1&a%5B1%5D=2"],
    [{ b: [1, 2], c: { d: 3 } }, { object: "pairs", array: "comma" }, "b=1,2&c%5Bd%5D=3"],
    [{ b: { c: 1 } }, { object: "dots" }, "a.b.c=1"],
    [null, { keepEmpty: true }, "a="],
    [[], { keepEmpty: true }, "a="],
    [{ b: null, c: undefined }, { keepEmpty: true }, "a%5Bb%5D="]
  ])("write %j as %j, in a query and a form, and leave other fields alone", ([a, style, expected]) =>
    Effect.gen(function* () {
      const body = Body.form(anyFields, { arrayStyle: "indices", styles: { a: style } })
      const endpoint = Endpoint.post("/x", { query: anyFields, arrayStyle: "indices", queryStyles: { a: style }, body })
      const fields = { a, toString: [1], none: null, empty: [] }
      const { text, url } = yield* sent(endpoint, { query: fields, body: fields })
      expect(text).toBe(`${expected}&toString%5B0%5D=1`)
      expect(new URL(url).search).toBe(`?${text}`)
    })
  )

  it.effect.each([
    ["space", "query.a: has an item with a space"],
    ["pipe", "query.a: has an item with a pipe"],
    ["tabs", "queryStyles.a: must be one of"],
    [{ object: "flat" }, "queryStyles.a.object: must be one of"]
  ])("refuse what %j cannot write", ([a, expected]) =>
    Effect.map(
      refusal(Endpoint.get("/x", { query: anyFields, queryStyles: { a } }), { query: { a: ["b |c"] } }),
      (message) => expect(message).toContain(expected)
    )
  )

  it.effect("are read back by a stub", () =>
    Effect.gen(function* () {
      const [Texts, Range] = [Schema.Array(Schema.String), Schema.Struct({ from: Schema.Int })]
      const endpoint = Endpoint.get("/x", {
        query: Schema.Struct({ a: Texts, b: Texts, c: Range, d: Schema.optional(Range), e: Schema.NullOr(Schema.Int) }),
        queryStyles: { a: "pipe", b: { keepEmpty: true }, c: { object: "pairs" }, e: { keepEmpty: true } }
      })
      const query = { a: ["x", "y"], b: [], c: { from: 1 }, d: { from: 2 }, e: null }
      expect(yield* readBack(endpoint, (yield* sent(endpoint, { query })).url)).toEqual({ query })
    })
  )
})

describe("multipart", () => {
  const file = new File(["abc"], "a.png", { type: "image/png" })
  const upload = Endpoint.post("/x", { body: Body.multipart(anyFields) })
  const partsOf = ({ body, headers }) =>
    Effect.promise(async () =>
      [...(await new Response(body, { headers }).formData())].map(([name, value]) => `${name}=${value.name ?? value}`)
    )

  it.effect.each([
    [
      { user: { avatar: file, name: "n", no: null, at: { x: 1 } } },
      ["user[avatar]=a.png", "user[name]=n", "user[at][x]=1"]
    ],
    [{ items: [{ n: 1 }, { file }] }, ["items[0][n]=1", "items[1][file]=a.png"]],
    [{ user: { "photos[]": [file, file] } }, ["user[photos][]=a.png", "user[photos][]=a.png"]],
    [{ meta: { a: 1 }, files: [file, file] }, ['meta={"a":1}', "files=a.png", "files=a.png"]]
  ])("names nested files (%#)", ([body, expected]) =>
    Effect.map(Effect.flatMap(sent(upload, { body }), partsOf), (parts) => expect(parts).toEqual(expected))
  )

  it.effect("sends a FormData whole where it is declared, and refuses it elsewhere", () =>
    Effect.gen(function* () {
      const body = new FormData()
      body.append("a", "1")
      body.append("file", file)
      body.append("a", "2")
      const whole = Endpoint.post("/x", { body: Body.multipart(Schema.instanceOf(FormData)) })
      expect(yield* partsOf(yield* sent(whole, { body }))).toEqual(["a=1", "file=a.png", "a=2"])
      expect(yield* refusal(upload, { body })).toContain("body: must be a plain object, not a FormData")
    })
  )

  it.effect.each(["multipart/form-data", "Multipart/Form-Data; boundary=mine", "multipart/form-data; charset=utf-8;"])(
    "keeps the boundary under the header %s",
    (type) =>
      Effect.flatMap(sent(upload, { body: { file } }, {}, { headers: { "Content-Type": type } }), partsOf).pipe(
        Effect.map((parts) => expect(parts).toEqual(["file=a.png"]))
      )
  )

  it.effect("takes another multipart type", () =>
    Effect.gen(function* () {
      const related = Endpoint.post("/x", {
        body: Body.multipart(anyFields),
        fixedHeaders: { "content-type": "multipart/related" }
      })
      const { headers, text } = yield* sent(related, { body: { file } })
      expect(headers["content-type"]).toBe(`multipart/related; boundary=${text.split("\r\n")[0].slice(2)}`)
    })
  )
})

it.effect.each([
  ["query", anyFields, new URLSearchParams("a=1")],
  ["headers", Schema.Struct({ a: Schema.optional(Schema.String) }), new Headers({ a: "1" })],
  ["body", Schema.UndefinedOr(anyFields), new Map([["a", 1]])],
  ["body", Body.form(anyFields), new URLSearchParams("a=1")]
])("refuses a collection that would be sent as an empty %s (%#)", ([part, schema, value]) =>
  Effect.map(refusal(Endpoint.post("/x", { [part]: schema }), { [part]: value }), (message) =>
    expect(message).toContain(`${part}: must be a plain object`)
  )
)

it.effect("takes a Map that the schema encodes", () => {
  const body = Schema.ReadonlyMapFromRecord({ key: Schema.String, value: Schema.Int })
  return Effect.map(sent(Endpoint.post("/x", { body }), { body: new Map([["a", 1]]) }), ({ text }) =>
    expect(text).toBe('{"a":1}')
  )
})

describe("headers", () => {
  const jsonApi = "application/vnd.api+json"

  it.effect.each([
    [jsonApi, anyFields, jsonApi],
    ["application/x-amz-json-1.1", Body.json(anyFields), "application/x-amz-json-1.1"],
    [jsonApi, Body.json(anyFields, { contentType: "application/json" }), "application/json"],
    [jsonApi, Body.form(anyFields), "application/x-www-form-urlencoded"],
    ["application/x-ndjson", anyFields, "application/json"],
    ["application/json; charset=latin1", anyFields, "application/json"],
    ["text/xml", anyFields, "application/json"]
  ])("a client's or an API's type %s applies to plain JSON only (%#)", ([type, body, expected]) =>
    Effect.gen(function* () {
      const headers = { "Content-Type": type }
      const byClient = yield* sent(Endpoint.post("/x", { body }), { body: { a: 1 } }, { headers })
      const byApi = yield* sent(Endpoint.api({ fixedHeaders: headers }).post("/x", { body }), { body: { a: 1 } })
      expect([byClient.headers["content-type"], byApi.headers["content-type"]]).toEqual([expected, expected])
    })
  )

  it.effect("go client, API, endpoint, input, call, each over the last", () =>
    Effect.gen(function* () {
      const all = (names, value) => Object.fromEntries([...names].map((name) => [name, value]))
      const endpoint = Endpoint.api({ fixedHeaders: all("bcde", "api") }).get("/x", {
        fixedHeaders: all("CDE", 3),
        headers: anyFields
      })
      const { headers } = yield* sent(
        endpoint,
        { headers: all("de", "input") },
        { headers: all("abcde", "client") },
        { headers: { e: "call" } }
      )
      expect(headers).toMatchObject({ a: "client", b: "api", c: "3", d: "input", e: "call" })
    })
  )

  it.effect("let a decoder's Accept beat the API's, and not the endpoint's", () =>
    Effect.gen(function* () {
      const api = Endpoint.api({ fixedHeaders: { accept: jsonApi } })
      const success = Decoder.make({ accept: "text/csv", decode: () => Effect.void })
      const endpoints = [
        api.get("/x", { success: Schema.Unknown }),
        api.get("/x", { success }),
        api.get("/x", { success, fixedHeaders: { accept: "a/b" } })
      ]
      const requests = yield* Effect.forEach(endpoints, (endpoint) => sent(endpoint))
      expect(requests.map(({ headers }) => headers.accept)).toEqual([jsonApi, "text/csv", "a/b"])
    })
  )

  it.effect.each([{ a: "1\r\nb: 2" }, { a: {} }, "text"])("refuse the fixed %j", (fixedHeaders) =>
    Effect.map(refusal(Endpoint.get("/x", { fixedHeaders })), (message) => expect(message).toMatch(/headers/i))
  )
})
