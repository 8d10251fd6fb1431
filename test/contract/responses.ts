import { HttpClient } from "@effect/platform"
import { Effect, Option, Schema, Stream } from "effect"
import { Decoder, Endpoint, Middleware } from "effect-networking"
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib"
import { expect } from "vitest"
import { json, reply, script } from "../support/server.js"
import { endless, getItem, Item, item, ok, redirect, setUp, type Test } from "./harness.js"
import { inBrowser, onNode } from "./runtime.js"

const text = JSON.stringify(item)
const getText = Endpoint.get("/text", { success: Decoder.text })
const coded = (coding: string, body: Uint8Array, status = 200) => reply(status, body, { "content-encoding": coding })

export const responses = (test: Test) => {
  for (const [name, handler] of Object.entries({
    gzip: coded("gzip", gzipSync(text)),
    deflate: coded("deflate", deflateSync(text)),
    "deflate without its wrapper": coded("deflate", deflateRawSync(text)),
    "deflate, then gzip": coded("deflate, GZIP", gzipSync(deflateSync(text))),
    "x-gzip": coded("x-gzip", gzipSync(text)),
    "identity, then gzip": coded("identity, gzip", gzipSync(text)),
    "the identity coding": coded("identity", Buffer.from(text)),
    "UTF-8 after a byte-order mark": reply(200, `\ufeff${text}`),
    "UTF-16 after a byte-order mark": reply(200, Buffer.from(`\ufeff${text}`, "utf16le")),
    "declared Latin-1": reply(200, Buffer.from(text, "latin1"), { "content-type": "text/json; charset=iso-8859-1" }),
    "UTF-8 under a Latin-1 label": reply(200, text, { "content-type": "text/json; charset=iso-8859-1" })
  })) {
    test(`JSON in ${name} is read`, function* () {
      const { api } = yield* setUp(handler)
      expect(yield* api.call(getItem)).toEqual(item)
    })
  }

  test("gzip that the caller asked not to get is still read, whole or streamed", function* () {
    const { api } = yield* setUp(coded("gzip", gzipSync(text)), { headers: { "accept-encoding": "identity" } })
    expect(yield* api.call(getItem)).toEqual(item)
    expect(yield* Stream.mkString(api.stream(getText))).toBe(text)
  })

  test("text honours its charset, and bytes that fit none are a DecodingError", function* () {
    const body = Buffer.from([0x80, 0xe9])
    const labelled = reply(200, body, { "content-type": "text/plain; charset=windows-1252" })
    const { api } = yield* setUp(script(labelled, reply(200, body)))
    expect(yield* api.call(getText)).toBe("€é")
    expect(yield* Effect.flip(api.call(getText))).toMatchObject({ _tag: "DecodingError" })
  })

  test("brotli is decoded, or else refused by name", function* () {
    const { api, server } = yield* setUp(coded("br", brotliCompressSync(text)))
    const outcome = yield* Effect.merge(api.call(getItem))
    expect(outcome).toMatchObject(
      "_tag" in outcome ? { reason: "Protocol", message: expect.stringContaining('"br"') } : item
    )
    expect(server.requests).toHaveLength(1)
  })

  test("a coding that nothing can read is refused by name, and its connection let go", function* () {
    const { api, server } = yield* setUp((request, response) => {
      response.setHeader("content-encoding", "compress")
      endless(200)(request, response)
    })
    const error = yield* Effect.flip(api.call(getText))
    expect(error).toMatchObject({ reason: "Protocol", message: expect.stringContaining('"compress"') })
    yield* server.until(() => server.counts.pending === 0)
  })

  test("zstd is decoded, or else refused by name", function* () {
    // One frame with one block that is stored as it is.
    const { api } = yield* setUp(coded("zstd", Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0x20, 2, 0x11, 0, 0, 0x68, 0x69])))
    const outcome = yield* Effect.merge(Effect.mapError(api.call(getText), (error) => error.message))
    expect(outcome).toMatch(/^hi$|Protocol.*"zstd"/)
  })

  test("a coding that the caller asked for and nobody can undo never reaches the decoder", function* () {
    const { api } = yield* setUp(coded("compress", Buffer.from("raw")), { headers: { "accept-encoding": "compress" } })
    expect((yield* Effect.flip(api.call(getText))).message).toMatch(/Protocol.*"compress"/)
  })

  test("corrupt gzip is a Protocol error, and is not retried", function* () {
    const { api, server } = yield* setUp(coded("gzip", Buffer.from("this is not gzip")), { timeout: "5 seconds" })
    expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ reason: inBrowser ? "Transport" : "Protocol" })
    expect(server.requests).toHaveLength(inBrowser ? 3 : 1)
  })

  test("an empty body under a gzip label is empty", function* () {
    const { api } = yield* setUp((_, response) => response.writeHead(200, { "content-encoding": "gzip" }).end())
    expect(yield* api.call(getText)).toBe("")
  })

  test("the body of a failure is decompressed too", function* () {
    const { api } = yield* setUp(coded("gzip", gzipSync(text), 404))
    const error = yield* Effect.flip(api.call(Endpoint.get("/item", { error: Item })))
    expect(error).toMatchObject({ status: 404, body: Option.some(item) })
  })

  test("maxResponseBytes counts bytes after decompression", function* () {
    const sized = (size: number) => coded("gzip", gzipSync(Buffer.alloc(size, "x")))
    const { api } = yield* setUp(script(sized(100_000), sized(100_001), sized(inBrowser ? 1_000_000 : 20_000_000)), {
      maxResponseBytes: 100_000
    })
    expect(yield* api.call(getText)).toHaveLength(100_000)
    expect(yield* Effect.flip(api.call(getText))).toMatchObject({ reason: "TooLarge" })
    expect(yield* Effect.flip(api.call(getText))).toMatchObject({ reason: "TooLarge" })
  })

  for (const [name, headers, start] of [
    ["with a length", { "content-length": 1000 }, Buffer.from("start")],
    ["in chunks", {}, Buffer.from("start")],
    ["in gzip", { "content-encoding": "gzip" }, gzipSync(text).subarray(0, 20)]
  ] as const) {
    test(`a body ${name} that is cut is a Transport error, and is retried`, function* () {
      const { api, server } = yield* setUp((_, response) =>
        response.writeHead(200, headers).write(start, () => response.destroy())
      )
      expect(yield* Effect.flip(api.call(getText))).toMatchObject({ reason: "Transport" })
      expect(server.requests).toHaveLength(3)
    })
  }

  for (const [name, method, status] of [
    ["a 204", "get", 204],
    ["the answer to a HEAD", "head", 200],
    ["a 200 with no bytes and no length", "get", 200]
  ] as const) {
    test(`${name} is void, or a DecodingError that says it was empty`, function* () {
      const { api } = yield* setUp((_, response) => response.writeHead(status).end())
      expect(yield* api.call(Endpoint[method]("/item"))).toBeUndefined()
      const error = yield* Effect.flip(api.call(Endpoint[method]("/item", { success: Item })))
      expect(error).toMatchObject({ _tag: "DecodingError", message: expect.stringContaining("empty") })
    })
  }

  test("a proxy's HTML is an ApiError in a 502, and a DecodingError that names its type in a 200", function* () {
    const page = (status: number) => reply(status, "<h1>Bad Gateway</h1>", { "content-type": "text/html" })
    const { api } = yield* setUp(script(page(502), page(200)), { retry: false })
    const get = Effect.flip(api.call(Endpoint.get("/item", { success: Item, error: Item })))
    expect(yield* get).toMatchObject({
      _tag: "ApiError",
      status: 502,
      body: Option.none(),
      text: "<h1>Bad Gateway</h1>"
    })
    expect(yield* get).toMatchObject({ _tag: "DecodingError", message: expect.stringContaining("text/html") })
  })

  test("an integer past 2^53 is exact, and exact when sent back", function* () {
    const { api, server } = yield* setUp(reply(200, '{"id":9007199254740993}'))
    const Big = Schema.Struct({ id: Schema.BigIntFromSelf })
    const body = yield* api.call(Endpoint.get("/big", { success: Decoder.json(Big, { bigint: true }) }))
    yield* api.call(Endpoint.put("/big", { body: Big }), { body })
    expect(String(server.requests[1]!.body)).toBe('{"id":9007199254740993}')
  })

  test("each Set-Cookie stays a line of its own, and other repeated headers are joined", function* () {
    const cookies = ["a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT", "b=2; Path=/"]
    const seen: Array<unknown> = []
    const spy = Middleware.make("wire", (request, next) =>
      Effect.tap(next(request), (got) => seen.push(got.setCookies))
    )
    const { api } = yield* setUp(json(item, 200, { "set-cookie": cookies, "x-tag": ["a", "b"] }), { middleware: [spy] })
    expect((yield* api.response(getItem)).headers).toMatchObject({ "set-cookie": cookies.join(", "), "x-tag": "a, b" })
    expect(seen).toEqual([cookies])
  })

  test("headers past the transport's limit are TooLarge, and are not retried", function* () {
    const headers = Object.fromEntries(
      Array.from({ length: 70 }, (_, index) => [`x-${index}`, "a".repeat(onNode ? 1000 : 20_000)])
    )
    const { api, server } = yield* setUp(json(item, 200, headers))
    expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ reason: inBrowser ? "Transport" : "TooLarge" })
    if (!inBrowser) expect(server.requests).toHaveLength(1)
  })

  test("an HttpClient wrapped in filterStatusOk still redirects, retries and gives typed errors", function* () {
    const { api } = yield* setUp(script(reply(503), redirect(302, "/moved"), ok, json(item, 404))).pipe(
      Effect.updateService(HttpClient.HttpClient, HttpClient.filterStatusOk)
    )
    expect(yield* api.call(getItem)).toEqual(item)
    const error = yield* Effect.flip(api.call(Endpoint.get("/item", { error: Item })))
    expect(error).toMatchObject({ _tag: "ApiError", status: 404, body: Option.some(item) })
  })
}
