import * as OldSchema from "@effect/schema/Schema"
import { describe, expect, it } from "@effect/vitest"
import { Effect, FastCheck as fc, Redacted, Schema } from "effect"
import { Body, Decoder, Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { Movies, sentCount, stubbed } from "../support/movies.js"

const sent = (endpoint, input?, client?, call?) =>
  Movies.call(endpoint, input, call).pipe(
    Effect.zipRight(Stub.requests),
    Effect.map(([request]) => request),
    stubbed([Stub.on(endpoint, Stub.status(204))], client)
  )

const refusal = (endpoint, input?, call?) =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(Movies.call(endpoint, input, call))
    expect(error).toMatchObject({ _tag: "LoadingError", reason: "InvalidRequest" })
    expect(yield* sentCount).toBe(0)
    return error.message
  }).pipe(stubbed([]))

const item = Endpoint.get("/items/:id", { params: Schema.Struct({ id: Schema.String }) })
const anyFields = Schema.Record({ key: Schema.String, value: Schema.Unknown })
const search = Endpoint.get("/search", { query: anyFields })
const postAnything = Endpoint.post("/items", { body: Schema.Unknown })

describe("URLs", () => {
  it.effect.each([
    ["https://h.test/v1", "items", "https://h.test/v1/items"],
    ["https://h.test/v1", "/items", "https://h.test/v1/items"],
    ["https://h.test/v1/", "items", "https://h.test/v1/items"],
    ["https://h.test/v1/", "/items", "https://h.test/v1/items"],
    ["https://h.test/v1//", "//items/", "https://h.test/v1/items/"],
    ["https://h.test", "", "https://h.test/"],
    ["https://h.test/graphql", "", "https://h.test/graphql"],
    ["https://h.test/v1", "/", "https://h.test/v1/"],
    ["https://h.test/a%20b?v=1#top", "/c%20d/é f", "https://h.test/a%20b/c%20d/%C3%A9%20f?v=1"],
    ["https://h.test?v=1", "/items:batch?full=1", "https://h.test/items:batch?v=1&full=1"]
  ])("joins %s and %j", ([baseUrl, path, url]) =>
    Effect.map(sent(Endpoint.get(path), undefined, { baseUrl }), (request) => expect(request.url).toBe(url))
  )

  it.effect.each([
    ["a/b", "a%2Fb"],
    ["a%2Fb", "a%252Fb"],
    ["?x#y", "%3Fx%23y"],
    ["...", "..."]
  ])("keeps the path value %j in one segment", ([id, segment]) =>
    Effect.map(sent(item, { params: { id } }), ({ url }) =>
      expect(url).toBe(`https://api.example.com/3/items/${segment}`)
    )
  )

  it.effect.each(["", ".", "..", "\ud800"])("refuses the path value %j before sending", (id) =>
    Effect.map(refusal(item, { params: { id } }), (message) => expect(message).toContain("params.id"))
  )

  it.effect.each(["https://other.test/x", "/a/../b", "/a#b", "/a\\b"])("refuses the declared path %j", (path) =>
    Effect.map(refusal(Endpoint.get(path)), (message) => expect(message).toContain("path: must"))
  )

  it.effect("keeps what follows a placeholder, and an API's prefix", () =>
    Effect.gen(function* () {
      const params = Schema.Struct({ org: Schema.String, name: Schema.String })
      const file = Endpoint.api({ prefix: "/orgs/:org/" }).get("/files/:name.json", { params })
      const { url } = yield* sent(file, { params: { org: "o", name: "n" } })
      expect(url).toBe("https://api.example.com/3/orgs/o/files/n.json")
    })
  )

  it.effect.each([
    [{ q: "a+b c&d" }, undefined, "q=a%2Bb%20c%26d"],
    [{ a: undefined, b: null, c: "", d: 0, e: false }, undefined, "c=&d=0&e=false"],
    [{ a: [1, 2] }, undefined, "a=1&a=2"],
    [{ a: ["x,y", 2] }, "comma", "a=x%2Cy,2"],
    [{ a: [1, 2] }, "brackets", "a%5B%5D=1&a%5B%5D=2"],
    [{ a: [1, 2] }, "indices", "a%5B0%5D=1&a%5B1%5D=2"],
    [{ a: { b: [{ c: 1 }] } }, undefined, "a%5Bb%5D%5B0%5D%5Bc%5D=1"],
    [{ at: new Date(0), key: Redacted.make("k") }, undefined, "at=1970-01-01T00%3A00%3A00.000Z&key=k"]
  ])("writes the query %j in style %s", ([query, arrayStyle, expected]) =>
    Effect.map(sent(Endpoint.get("/search", { query: anyFields, arrayStyle }), { query }), ({ url }) =>
      expect(new URL(url).search).toBe(`?${expected}`)
    )
  )

  it.effect.each([NaN, new Date(NaN), new Set([1]), () => 1])("refuses the query value %s", (q) =>
    Effect.map(refusal(search, { query: { q } }), (message) => expect(message).toContain("query.q"))
  )

  it.effect("lets the endpoint's query and headers beat the client's, and the call's beat both", () =>
    Effect.gen(function* () {
      const endpoint = Endpoint.get("/search", { query: anyFields, headers: anyFields })
      const request = yield* sent(
        endpoint,
        { query: { language: "fr", region: undefined }, headers: { "X-A": "endpoint", "X-B": "endpoint" } },
        {
          baseUrl: "https://h.test?v=1&language=de",
          query: { language: "es", region: "ES" },
          headers: { "x-a": "client", "x-b": "client", "x-c": 1 }
        },
        { headers: { "X-b": "call" } }
      )
      expect(request.url).toBe("https://h.test/search?v=1&region=ES&language=fr")
      expect(request.headers).toMatchObject({ "x-a": "endpoint", "x-b": "call", "x-c": "1" })
    })
  )

  it("gives any path value and any query back to a server's parser unchanged", () =>
    fc.assert(
      fc.asyncProperty(
        fc.oneof(
          fc.fullUnicodeString({ minLength: 1 }),
          fc.stringOf(fc.constantFrom(..."/.%2e?#&=+ \\'"), { minLength: 1 })
        ),
        fc.dictionary(fc.string(), fc.array(fc.fullUnicodeString(), { minLength: 1, maxLength: 3 }), { maxKeys: 4 }),
        fc.constantFrom("/v1", "/v1/", "/v1?base=1", "/v1/?base=1"),
        async (id, query, base) => {
          fc.pre(id !== "." && id !== "..")
          const endpoint = Endpoint.get("/items/:id/end", {
            params: Schema.Struct({ id: Schema.String }),
            query: anyFields
          })
          const request = await Effect.runPromise(
            sent(endpoint, { params: { id }, query }, { baseUrl: `https://h.test${base}` })
          )
          const url = new URL(request.url)
          expect(url.pathname.split("/").map(decodeURIComponent)).toEqual(["", "v1", "items", id, "end"])
          for (const [key, values] of Object.entries(query)) expect(url.searchParams.getAll(key)).toEqual(values)
          expect(url.searchParams.has("base")).toBe(base.includes("?"))
        }
      ),
      { seed: 20, numRuns: 300 }
    ))
})

describe("bodies", () => {
  it.effect("encodes JSON through its schema", () =>
    Effect.gen(function* () {
      const body = Schema.Struct({
        at: Schema.Date,
        note: Schema.optional(Schema.String),
        pin: Schema.Redacted(Schema.String)
      })
      const request = yield* sent(Endpoint.post("/x", { body }), {
        body: { at: new Date(0), note: undefined, pin: Redacted.make("é") }
      })
      expect(request.text).toBe('{"at":"1970-01-01T00:00:00.000Z","pin":"é"}')
      expect(request.headers["content-type"]).toBe("application/json")
    })
  )

  it("writes JSON as JSON.stringify does", () =>
    fc.assert(
      fc.asyncProperty(fc.jsonValue(), async (body) => {
        expect((await Effect.runPromise(sent(postAnything, { body }))).text).toBe(JSON.stringify(body))
      }),
      { seed: 21, numRuns: 100 }
    ))

  it.effect.each([
    [{ a: [Infinity] }, "body.a[0]: cannot be written as JSON"],
    [{ a: new Map() }, "body.a: has no form on the wire"],
    [{ a: new Blob([]) }, "body.a: is a file or bytes, which need Body.multipart"]
  ])("refuses %o, which JSON would silently change", ([body, expected]) =>
    Effect.map(refusal(postAnything, { body }), (message) => expect(message).toContain(expected))
  )

  it.effect("refuses a cyclic body", () => {
    const body = { self: {} }
    body.self = body
    return Effect.map(refusal(postAnything, { body }), (message) => expect(message).toContain("512 levels"))
  })

  it.effect("names the field that does not fit its schema, and not its value", () =>
    Effect.gen(function* () {
      const body = Schema.Struct({ user: Schema.Struct({ word: Schema.String.pipe(Schema.minLength(10)) }) })
      const message = yield* refusal(Endpoint.post("/x", { body }), { body: { user: { word: "hunter2" } } })
      expect(message).toContain("body.user.word: expected a string at least 10 character(s) long")
      expect(message).not.toContain("hunter2")
    })
  )

  it.effect.each([
    [Body.form(anyFields), { a: "b c+d", e: [1, 2] }, "application/x-www-form-urlencoded", "a=b%20c%2Bd&e=1&e=2"],
    [Body.text, "é", "text/plain; charset=utf-8", "é"],
    [Body.bytes, new Uint8Array([65]), "application/octet-stream", "A"],
    [Body.stream, new Blob(["a,b"], { type: "text/csv" }), "text/csv", "a,b"],
    [Body.json(anyFields, { contentType: "application/ld+json" }), {}, "application/ld+json", "{}"],
    [
      Body.make({ contentType: "text/x-up", encode: (text) => Effect.succeed(text.toUpperCase()) }),
      "a",
      "text/x-up",
      "A"
    ]
  ])("sends format %#", ([body, value, type, text]) =>
    Effect.map(sent(Endpoint.post("/x", { body }), { body: value }), (request) => {
      expect([request.headers["content-type"], request.text]).toEqual([type, text])
    })
  )

  it.effect("sends no body where an optional one is left out", () =>
    Effect.map(sent(Endpoint.post("/x", { body: Schema.UndefinedOr(anyFields) })), (request) => {
      expect([request.headers["content-type"], request.text]).toEqual([undefined, ""])
    })
  )

  it.effect("makes an InvalidRequest of a custom encoder that throws", () =>
    Effect.gen(function* () {
      const body = Body.make({ contentType: "a/b", encode: () => Effect.sync(() => JSON.parse("{")) })
      expect(yield* refusal(Endpoint.post("/x", { body }), { body: 1 })).toContain("JSON")
    })
  )

  it.effect.each([
    [Endpoint.get("/x", { body: Schema.String }), "body: a GET request cannot have one"],
    [Endpoint.post("/x", { body: Decoder.text }), "body: must be a schema or a Body"],
    [Endpoint.get("/x", { success: Body.text }), "success: must be a schema or a Decoder"],
    [Endpoint.get("/x", { timeout: -1 }), "timeout: must be a positive duration"],
    [Endpoint.get("/x/:id"), "params.id: must be a string"]
  ])("names a mistake in declaration %#", ([endpoint, expected]) =>
    Effect.map(refusal(endpoint), (message) => expect(message).toContain(expected))
  )

  it.effect.each([{ "x-a": "1\r\nx-b: 2" }, { "x a": "1" }, { "x-a": "€" }])("refuses the headers %j", (headers) =>
    Effect.map(refusal(search, {}, { headers }), (message) => expect(message).toContain("headers.x"))
  )
})

it.effect("takes the schemas of @effect/schema in every place", () => {
  const Film = OldSchema.Struct({ id: OldSchema.Int, seen: OldSchema.Date })
  const save = Endpoint.put("/films/:id", {
    params: OldSchema.Struct({ id: OldSchema.NumberFromString }),
    body: Film,
    success: Film,
    error: OldSchema.Struct({ code: OldSchema.Int })
  })
  const film = { id: 1, seen: new Date(0) }
  const call = Movies.call(save, { params: { id: 1 }, body: film })
  return Effect.gen(function* () {
    expect(yield* call).toEqual(film)
    expect((yield* Effect.flip(call)).body.value).toEqual({ code: 7 })
    expect((yield* Effect.flip(call)).path).toEqual(["id"])
  }).pipe(stubbed([Stub.on(save, [Stub.ok(film), Stub.error(409, { code: 7 }), Stub.raw('{"id":1.5}')])]))
})

it.effect.each([
  [Schema.Unknown, undefined, "application/json"],
  [Schema.Unknown, "application/vnd.api+json", "application/vnd.api+json"],
  [Decoder.make({ accept: "text/csv", decode: () => Effect.void }), "application/vnd.api+json", "text/csv"]
])("a client's Accept names a kind of JSON, and gives way to another format (%#)", ([success, accept, expected]) =>
  Effect.map(sent(Endpoint.get("/x", { success }), undefined, { headers: { accept } }), ({ headers }) =>
    expect(headers.accept).toBe(expected)
  )
)
