import { Effect, Schema, Stream } from "effect"
import { Body, Endpoint } from "effect-networking"
import { expect } from "vitest"
import { type Received, reply, script, serve } from "../support/server.js"
import { clientOf, getItem, guarded, ok, setUp, signedIn, type Test } from "./harness.js"
import { onNode } from "./runtime.js"

const upload = Endpoint.put("/file", { body: Body.stream })
const submit = Endpoint.put("/form", {
  body: Body.multipart(Schema.Record({ key: Schema.String, value: Schema.Unknown }))
})
const bytes = (...parts: Array<string>) => Stream.fromIterable(parts.map((part) => Buffer.from(part)))
const large = "0123456789".repeat(30_000)

/** The parts of a multipart body, as the runtime's own parser reads them. */
const partsOf = ({ body, headers }: Received) =>
  Effect.promise(async () => {
    const form = await new Response(body, { headers: { "content-type": headers["content-type"]! } }).formData()
    return Promise.all(
      [...form].map(async ([name, part]) =>
        typeof part === "string" ? [name, part] : [name, part.name, part.type, await part.text()]
      )
    )
  })

export const requests = (test: Test) => {
  test("path and query values arrive encoded once, under the base URL's path", function* () {
    const server = yield* serve(ok)
    const api = yield* clientOf(`${server.url}/v1/?base=1#top`)
    const Text = Schema.Struct({ q: Schema.String })
    const find = Endpoint.get("/items/:q", { params: Text, query: Text })
    yield* api.call(find, { params: { q: "a/b#%" }, query: { q: "a+b &é" } })
    yield* api.call(getItem, {}, { url: "/other#fragment" })
    expect(server.requests.map(({ url }) => url)).toEqual([
      "/v1/items/a%2Fb%23%25?base=1&q=a%2Bb%20%26%C3%A9",
      "/other?base=1"
    ])
  })

  test("a header that would split the request, or that belongs to the connection, is refused before sending", function* () {
    const { api, server } = yield* setUp(ok)
    for (const headers of [
      { a: "1\r\nb: 2" },
      { "a\r\nb": "1" },
      { a: "\0" },
      { a: "€" },
      { "transfer-encoding": "chunked" },
      { upgrade: "h2c" }
    ]) {
      expect(yield* Effect.flip(api.call(getItem, {}, { headers }))).toMatchObject({ reason: "InvalidRequest" })
    }
    expect(server.counts.accepted).toBe(0)
  })

  test("a body keeps its content type and length, whatever the method", function* () {
    const { api, server } = yield* setUp(ok)
    const headers = { "content-type": "text/csv", "content-length": "1" }
    for (const method of ["post", "delete"] as const) {
      yield* api.call(Endpoint[method]("/", { body: Body.text }), { body: "é,b" }, { headers })
      yield* api.call(Endpoint[method]("/", { body: Body.stream }), { body: new Blob(["é,b"]) }, { headers })
    }
    const sent = server.requests.map((one) => [
      one.headers["content-type"],
      one.headers["content-length"],
      String(one.body)
    ])
    expect(sent).toEqual(Array(4).fill(["text/csv", "4", "é,b"]))
  })

  test("empty bodies and empty chunks are sent", function* () {
    const { api, server } = yield* setUp(ok)
    yield* api.call(Endpoint.post("/"))
    yield* api.call(Endpoint.post("/", { body: Body.text }), { body: "" })
    yield* api.call(upload, { body: new Blob([]) })
    yield* api.call(upload, { body: { stream: Stream.empty } })
    yield* api.call(upload, { body: { stream: bytes("", "a", "", "b") } })
    yield* api.call(upload, { body: { stream: bytes("a", "b", "c", ""), length: 3 } })
    expect(server.requests.map(({ body }) => String(body))).toEqual(["", "", "", "", "ab", "abc"])
  })

  test("a POST, PUT or PATCH with no body has a length of 0, and a GET has none", function* () {
    const { api, server } = yield* setUp(ok)
    for (const method of ["post", "put", "patch", "get"] as const) yield* api.call(Endpoint[method]("/"))
    expect(server.requests.map(({ headers }) => headers["content-length"])).toEqual(["0", "0", "0", undefined])
  })

  test("a header arrives without the spaces around it, and in Latin-1", function* () {
    const { api, server } = yield* setUp(ok)
    yield* api.call(getItem, {}, { headers: { "x-padded": " \ta b ", "x-name": "café" } })
    expect(server.requests[0]!.headers).toMatchObject({ "x-padded": "a b", "x-name": "café" })
  })

  test("a DELETE refuses a stream of unknown length, which not every transport would frame", function* () {
    const { api, server } = yield* setUp(ok)
    const call = api.call(Endpoint.delete("/", { body: Body.stream }), { body: { stream: bytes("a", "b") } })
    expect(yield* Effect.flip(call)).toMatchObject({ reason: "InvalidRequest" })
    expect(server.counts.accepted).toBe(0)
  })

  const fields = {
    title: "é\r\n--",
    tags: ["a", "b"],
    file: new File([large], "résumé.txt", { type: "text/plain" }),
    blob: new Blob(["blob"])
  }
  const parts = [
    ["title", "é\r\n--"],
    ["tags", "a"],
    ["tags", "b"],
    ["file", "résumé.txt", "text/plain", large],
    ["blob", "blob", "application/octet-stream", "blob"]
  ]
  const source = { stream: bytes("a,", "b"), name: "data.csv", type: "text/csv", replayable: true }
  const withSource = [...parts, ["source", "data.csv", "text/csv", "a,b"]]

  for (const [name, body, expected] of [
    ["files", fields, parts],
    ["a Source", { ...fields, source: { ...source, length: 3 } }, withSource],
    ["a Source of unknown length", { ...fields, source }, withSource]
  ] as const) {
    test(`multipart with ${name} is rebuilt whole after a 503 and a 401`, function* () {
      const server = yield* serve(script(reply(503), guarded))
      const { api } = yield* signedIn(server.url)
      yield* api.call(submit, { body })
      expect(yield* Effect.forEach(server.requests, partsOf)).toEqual([expected, expected, expected])
    })
  }

  test("a hostile field or file name cannot add a header or a part", function* () {
    const { api, server } = yield* setUp(ok)
    const name = 'a"; name="b\r\nX-Evil: 1\r\n\r\n'
    yield* api.call(submit, { body: { [name]: new File(["x"], name, { type: "text/plain" }) } })
    const sent = yield* partsOf(server.requests[0]!)
    // Only the parser of Node undoes the escapes in a name.
    if (!onNode) expect(sent.map((part) => part.slice(2))).toEqual([["text/plain", "x"]])
    else expect(sent).toEqual([[name, name, "text/plain", "x"]])
    expect(String(server.requests[0]!.body)).not.toContain("\nX-Evil")
  })

  for (const status of [503, 401]) {
    test(`a stream that cannot be replayed is not resent after a ${status}`, function* () {
      const server = yield* serve(reply(status))
      const { api } = yield* signedIn(server.url)
      const error = yield* Effect.flip(api.call(upload, { body: { stream: bytes("once") } }))
      expect(error._tag).toBe(status === 401 ? "UnauthorizedError" : "ApiError")
      expect(server.requests.map(({ body }) => String(body))).toEqual(["once"])
    })
  }

  /** Lets the transport write what came before. */
  const later = <A, E>(rest: Stream.Stream<A, E>) => Stream.unwrap(Effect.as(Effect.sleep(20), rest))
  for (const [name, body, says] of [
    ["fails at once", { stream: Stream.fail(new Error("disk gone")) }, "disk gone"],
    ["fails midway", { stream: Stream.concat(bytes(large), later(Stream.fail(new Error("disk gone")))) }, "disk gone"],
    ["is shorter than declared", { stream: bytes("abc"), length: 5 }, "5 bytes"],
    ["is longer than declared", { stream: bytes("abcdefg"), length: 5 }, "5 bytes"],
    [
      "goes on after its declared length",
      { stream: Stream.concat(bytes("abcde"), later(bytes("f"))), length: 5 },
      "5 bytes"
    ],
    ["has bytes but declares none", { stream: bytes("abc"), length: 0 }, "0 bytes"]
  ] as const) {
    test(`a stream that ${name} is an InvalidRequest, and no server takes it for whole`, function* () {
      const { api, server } = yield* setUp(ok, { timeout: "10 seconds" })
      const error = yield* Effect.flip(api.call(upload, { body: { ...body, replayable: true } }))
      expect(error).toMatchObject({ reason: "InvalidRequest", message: expect.stringContaining(says) })
      yield* server.until(() => server.counts.pending === 0)
      expect(server.requests).toEqual([])
    })
  }

  test("a file of the wrong length in a multipart body is an InvalidRequest", function* () {
    const { api, server } = yield* setUp(ok)
    const error = yield* Effect.flip(api.call(submit, { body: { source: { ...source, length: 2 } } }))
    expect(error).toMatchObject({ reason: "InvalidRequest" })
    expect(server.requests).toEqual([])
  })
}
