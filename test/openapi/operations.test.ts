import { Redacted } from "effect"
import { describe, expect, it } from "vitest"
import { baseUrl } from "../support/movies.js"
import { callCases, callDocument } from "./callCases.js"
import { documentOf, json, object, received, requested, scratchProjects, string } from "./harness.js"

const { generated } = scratchProjects()
const strings = { type: "array", items: string }

const partsOf = async ({ body, headers }) => {
  const form = await new Response(body, { headers }).formData()
  return Promise.all([...form].map(async ([name, value]) => [name, await new Response(value).text()]))
}

const one = async (operation, method = "get", path = "/a") => {
  const { api, warnings } = await generated(documentOf({ [path]: { [method]: { operationId: "op", ...operation } } }))
  return { ...api.Default, warnings }
}

describe("styles and bodies", async () => {
  const { api, warnings } = await generated(callDocument)

  it("skips nothing", () => expect(warnings).toEqual([]))

  it.each(callCases)("sends $name", async ({ expected, input, name, operation }) => {
    const request = await requested(api.Default[name], input)
    const body = name === "multipart" ? await partsOf(request) : request.text
    expect({ url: request.url.slice(baseUrl.length), headers: request.headers, body }).toMatchObject(expected)
    const [type] = Object.keys(operation.requestBody?.content ?? {})
    expect(request.headers["content-type"]?.split(";")[0]).toBe(type)
  })

  it("refuses an item that would split a header's list", async () =>
    expect(await requested(api.Default.headerSimpleArray, { headers: { color: ["a,b"] } })).toMatch(/^refused: /))
})

it("reads Swagger 2.0", async () => {
  const list = (name, collectionFormat, place = "query") => ({ name, in: place, ...strings, collectionFormat })
  const { api, warnings } = await generated({
    swagger: "2.0",
    host: "example.com",
    basePath: "/v1",
    schemes: ["http", "https"],
    securityDefinitions: { login: { type: "basic" } },
    definitions: { Pet: object({ name: string }) },
    paths: {
      "/pets": {
        get: {
          parameters: [list("a"), list("b", "multi"), list("c", "pipes"), list("d", "tsv"), list("e", "ssv", "header")]
        },
        put: {
          parameters: [{ name: "pet", in: "body", schema: { $ref: "#/definitions/Pet" } }],
          responses: { 200: { schema: { $ref: "#/definitions/Pet" } } }
        },
        post: { parameters: [{ name: "photo", in: "formData", type: "file" }, list("tags", "csv", "formData")] }
      }
    }
  })
  const v = ["x", "y"]
  const listed = await requested(
    api.Default.getPets,
    { query: { a: v, b: v, c: v, d: v }, headers: { e: v } },
    { auth: api.Security.login("a", "b") }
  )
  expect(listed).toMatchObject({
    url: `${baseUrl}/pets?a=x,y&b=x&b=y&c=x%7Cy&d=x%09y`,
    headers: { e: "x y", authorization: "Basic YTpi" }
  })
  expect(await received(api.Default.putPets, '{"name":"a"}', { input: { body: { name: "a" } } })).toEqual({ name: "a" })
  expect(await partsOf(await requested(api.Default.postPets, { body: { photo: new Blob(["p"]), tags: v } }))).toEqual([
    ["photo", "p"],
    ["tags", "x,y"]
  ])
  expect([api.Servers.baseUrl, warnings]).toEqual(["https://example.com/v1", []])
})

it("sends JSON in a parameter or a form's field, and a header with one value by itself", async () => {
  const filter = object({ a: string })
  const { op } = await one(
    {
      parameters: [
        { name: "filter", in: "query", ...json(filter) },
        { name: "X-Version", in: "header", required: true, schema: { enum: ["2"] } }
      ],
      requestBody: {
        content: {
          "application/x-www-form-urlencoded": {
            schema: object({ filter }),
            encoding: { filter: { contentType: "application/json" } }
          }
        }
      }
    },
    "post"
  )
  const fields = { filter: { a: "b" } }
  const text = "filter=%7B%22a%22%3A%22b%22%7D"
  expect(await requested(op, { query: fields, body: fields })).toMatchObject({
    url: `${baseUrl}/a?${text}`,
    text,
    headers: { "x-version": "2" }
  })
})

it.each([
  ["/files/{key+}", [], { params: { key: "a/b" } }, "/files/a/b"],
  [
    "/files/{key}",
    [{ name: "key", in: "path", schema: string, "x-multi-segment": true }],
    { params: { key: "a/b" } },
    "/files/a/b"
  ],
  ["/users/:id", [], { params: { id: "7" } }, "/users/7"],
  ["/jobs/{id}:cancel", [{ name: "id", in: "path" }], { params: { id: "7" } }, "/jobs/7:cancel"],
  ["/#Action=List", [], {}, "/"],
  ["/find?v=2&q={text}", [{ name: "text", in: "path", schema: string }], { query: { q: "a b" } }, "/find?v=2&q=a%20b"]
])("calls the path %s", async (path, parameters, input, url) =>
  expect((await requested((await one({ parameters }, "get", path)).op, input)).url).toBe(baseUrl + url)
)

describe("a response", () => {
  const giving = (content, status = 200) => one({ responses: { [status]: { content } } })
  const Item = object({ n: { type: "integer" } })
  const event = (name, data) => object({ event: { const: name }, data })

  it.each([
    ["text/csv", string, "a,b", "a,b"],
    ["application/pdf", {}, "a", new Uint8Array([97])],
    ["application/vnd.api+json", Item, '{"n":1}', { n: 1 }],
    ["application/x-ndjson", Item, '{"n":1}\n{"n":2}\n', [{ n: 1 }, { n: 2 }]],
    ["text/event-stream", string, "data: a\n\n", [{ event: "message", data: "a" }]],
    [
      "text/event-stream",
      { oneOf: [event("count", Item), event("note", string)] },
      'event: count\ndata: {"n":1}\n\nevent: note\ndata: a\n\n',
      [
        { event: "count", data: { n: 1 } },
        { event: "note", data: "a" }
      ]
    ]
  ])("in %s is asked for and decoded", async (type, schema, text, value) => {
    const { op } = await giving({ [type]: { schema } })
    expect((await requested(op)).headers.accept).toBe(type)
    expect(await received(op, text, { type })).toEqual(value)
  })

  it("that is JSON or a stream gets an endpoint for each", async () => {
    const { op, opStream } = await giving({
      "application/json": { schema: Item },
      "text/event-stream": { schema: { ...Item, description: "Ends with [DONE]." } }
    })
    expect(await received(op, '{"n":1}')).toEqual({ n: 1 })
    expect(await received(opStream, 'data: {"n":1}\n\ndata: [DONE]\n\n', { type: "text/event-stream" })).toEqual([
      { event: "message", data: { n: 1 } }
    ])
  })

  it("that is only a default is the success too", async () =>
    expect(await received((await giving(json(Item).content, "default")).op, '{"n":1}')).toEqual({ n: 1 }))
})

it("names operations whose ids are missing, repeated or no identifiers", async () => {
  const ids = ["list", "list", "list2", "repos/get-all", "GET_USER", "2fa", "delete", "pure", "!!!", undefined]
  const { api, warnings } = await generated(
    documentOf(
      Object.fromEntries(
        ids.map((operationId, at) => [
          `/p${at}/{id}`,
          { parameters: [{ name: "id", in: "path" }], get: { operationId } }
        ])
      )
    )
  )
  expect(Object.fromEntries(Object.entries(api.Default).map(([name, { path }]) => [name, Number(path[2])]))).toEqual({
    list: 0,
    list3: 1,
    list2: 2,
    reposGetAll: 3,
    getUser: 4,
    _2fa: 5,
    delete: 6,
    pure: 7,
    getP8ById: 8,
    getP9ById: 9
  })
  expect(warnings).toEqual(["#/paths/~1p1~1{id}/get: the name list is taken, so this operation is list3"])
})

it("exports an operation under each of its tags, and lets a tag be called Servers", async () => {
  const { api } = await generated(
    documentOf({ "/a": { get: { tags: ["servers", "Pet store"] } } }, {}, { servers: [{ url: "https://example.com" }] })
  )
  expect(api.PetStore.getA).toBe(api.Servers.getA)
  expect(api.ApiServers.baseUrl).toBe("https://example.com")
})

it.each([
  ["says nothing of security", undefined, undefined, undefined, true],
  ["has a default", [{ key: [] }], undefined, undefined, true],
  ["turns the default off", [{ key: [] }], [], undefined, false],
  ["makes it optional", undefined, [{}, { key: [] }], undefined, true],
  ["asks for it elsewhere only", undefined, undefined, [{ key: [] }], false]
])("an operation whose document %s has the right auth", async (_, security, own, other, auth) => {
  const { api } = await generated(
    documentOf({ "/a": { get: { security: own }, put: { security: other } } }, {}, { security })
  )
  expect(api.Default.getA.auth).toBe(auth)
})

it.each([
  [{ type: "apiKey", in: "header", name: "X-Key" }, { headers: { "x-key": "secret" } }],
  [{ type: "apiKey", in: "query", name: "key" }, { url: `${baseUrl}/a?key=secret` }],
  [{ type: "apiKey", in: "cookie", name: "sid" }, { headers: { cookie: "sid=secret" } }],
  [{ type: "http", scheme: "Token" }, { headers: { authorization: "Token secret" } }],
  [{ type: "oauth2", flows: {} }, { headers: { authorization: "Bearer secret" } }]
])("writes a constructor for %j", async (scheme, expected) => {
  const { api } = await generated({
    openapi: "3.0.3",
    paths: { "/a": { get: {} } },
    components: { securitySchemes: { "my-scheme": scheme } }
  })
  expect(await requested(api.Default.getA, {}, { auth: api.Security.myScheme(Redacted.make("secret")) })).toMatchObject(
    expected
  )
})

it("lists what it skips of an operation", async () => {
  const get = {
    requestBody: json(object({ a: string })),
    parameters: [{ in: "query" }, { $ref: "#/gone" }],
    responses: { OK: {} }
  }
  const { api, warnings } = await generated(documentOf({ "/a": { get, trace: {} }, "/../b": { get: {} } }))
  expect(Object.keys(api.Default)).toEqual(["getA"])
  expect(warnings.map((line) => line.split(": ")[0].replace("#/paths/~1", ""))).toEqual([
    "..~1b",
    "a/get/parameters/0",
    "a/get/parameters/1",
    "a/get/requestBody/content/application~1json",
    "a/get/responses/OK",
    "a/trace"
  ])
})

it("sends a parameter as JSON with all its digits, and in a form that a header can hold", async () => {
  const content = json(object({ id: { type: "integer", format: "int64" }, size: { type: "number" }, name: string }, []))
  const { op } = await one({ parameters: ["query", "header"].map((place) => ({ name: "f", in: place, ...content })) })
  const { headers, url } = await requested(op, {
    query: { f: { id: 9007199254740993n, name: undefined } },
    headers: { f: { name: "é😀" } }
  })
  expect(new URL(url).searchParams.get("f")).toBe('{"id":9007199254740993}')
  expect(headers.f).toBe('{"name":"\\u00e9\\ud83d\\ude00"}')
  expect(await requested(op, { query: { f: { size: NaN } } })).toMatch(/^refused: .*NaN/)
})

it("keeps the other fields of a form that has one in JSON", async () => {
  const schema = { ...object({ a: strings }), additionalProperties: string }
  const form = { schema, encoding: { a: { contentType: "application/json" } } }
  const { op } = await one({ requestBody: { content: { "application/x-www-form-urlencoded": form } } }, "post")
  expect((await requested(op, { body: { a: [], b: "c" } })).text).toBe("a=%5B%5D&b=c")
})

it("skips the headers that no call may set, so that the operation can be called", async () => {
  const { op, warnings } = await one({
    parameters: [{ name: "Transfer-Encoding", in: "header", required: true, schema: { enum: ["chunked"] } }]
  })
  expect(warnings).toEqual(["#/paths/~1a/get/parameters/0: is a header that belongs to the transport, and is skipped"])
  expect((await requested(op)).url).toBe(`${baseUrl}/a`)
})

it("writes Swagger's lists within lists and its other formats, or says that it cannot", async () => {
  const list = (name, collectionFormat, items = string) => ({
    name,
    in: "query",
    type: "array",
    items,
    collectionFormat
  })
  const parameters = [list("a", "pipes", strings), list("b", "brackets"), list("c", "odd")]
  const { api, warnings } = await generated({
    swagger: "2.0",
    paths: { "/a": { get: { parameters, requestBody: {} } } }
  })
  expect(warnings.map((line) => line.split(": ")[0])).toEqual(
    ["parameters/0/items", "parameters/2/collectionFormat", "requestBody"].map((end) => `#/paths/~1a/get/${end}`)
  )
  const { url } = await requested(api.Default.getA, { query: { a: ["1,2", "3"], b: ["4"], c: ["5", "6"] } })
  expect(decodeURIComponent(new URL(url).search)).toBe("?a=1,2|3&b[]=4&c=5&c=6")
})

it("lists the parts of a path that it cannot read or apply", async () => {
  const { warnings } = await generated(
    documentOf({
      "/a": "text",
      "/b": { gett: {}, summary: "", "x-b": {}, get: { parameters: {}, responses: [], security: [{ gone: [] }] } },
      "/c": {
        get: {
          parameters: [{ name: "q", in: "query", schema: string, allowReserved: true }],
          responses: { 200: { content: [] } }
        }
      }
    })
  )
  expect(warnings.map((line) => line.split(": ")[0].replace("#/paths/~1", ""))).toEqual([
    "a",
    "b/get/parameters",
    "b/get/responses",
    "b/get/security/0/gone",
    "b/gett",
    "c/get/parameters/0/allowReserved",
    "c/get/responses/200/content"
  ])
})

it("names the server of an operation, which replaces that of its path, unless it is the base URL", async () => {
  const [main, uploads] = [{ url: "https://api.example.com" }, { url: "https://uploads.example.com" }]
  const { warnings } = await generated(
    documentOf(
      {
        "/a": { servers: [main], get: {}, put: { servers: [uploads] } },
        "/b": { servers: [uploads], get: { servers: [main] }, put: {} }
      },
      {},
      { servers: [main, uploads] }
    )
  )
  expect(warnings.map((line) => line.split(": ")[0])).toEqual(["#/paths/~1a/put/servers/0", "#/paths/~1b/servers/0"])
})

it("keeps a key that is sent as a cookie from starting another cookie", async () => {
  const securitySchemes = { session: { type: "apiKey", in: "cookie", name: "sid" } }
  const { api } = await generated(documentOf({ "/a": { get: {} } }, {}, { components: { securitySchemes } }))
  const { headers } = await requested(api.Default.getA, {}, { auth: api.Security.session("a=;admin=1") })
  expect(headers.cookie).toBe("sid=a=%3Badmin=1")
})
