import { Effect, Exit, Schema, Scope, Stream } from "effect"
import { Auth, Body, Decoder, Endpoint } from "effect-networking"
import { afterAll, beforeAll, describe, expect } from "vitest"
import { startServer } from "../support/process.js"
import { clientOf, Item, item, testOn } from "./harness.js"
import { transports } from "./transports.js"

const scope = Effect.runSync(Scope.make())
let url = ""

beforeAll(async () => {
  const httpbin = startServer((port) => [
    "/usr/bin/python3",
    "-m",
    "gunicorn",
    "-b",
    `127.0.0.1:${port}`,
    "--threads",
    "4",
    "httpbin:app"
  ])
  url = (await Effect.runPromise(Scope.extend(httpbin, scope))).url
})
afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))

const success = Schema.Unknown
const get = (path: string) => Endpoint.get(path, { success })

describe.each(transports)("httpbin on %s", (_, transport) => {
  const test = testOn(transport)

  test("reads the query, JSON and forms as they were meant", function* () {
    const api = yield* clientOf(url)
    const Fields = Schema.Struct({ q: Schema.String, tag: Schema.Array(Schema.String) })
    const fields = { q: "a+b &é=#", tag: ["x", "y"] }
    const input = { query: fields, body: fields }
    const asJson = yield* api.call(Endpoint.post("/post", { query: Fields, body: Fields, success }), input)
    expect(asJson).toMatchObject({ args: fields, json: fields })
    const asForm = yield* api.call(Endpoint.patch("/patch", { body: Body.form(Fields), success }), { body: fields })
    expect(asForm).toMatchObject({ form: fields })
  })

  test("reads multipart and a stream of unknown length", function* () {
    const api = yield* clientOf(url)
    const source = { stream: Stream.make(Buffer.from("a,"), Buffer.from("b")) }
    const form = Body.multipart(Schema.Struct({ title: Schema.String, file: Body.File, source: Body.File }))
    const body = { title: "é", file: new File(["text"], 'ré"sumé\\'), source }
    const parts = yield* api.call(Endpoint.post("/post", { body: form, success }), { body })
    expect(parts).toMatchObject({ form: { title: "é" }, files: { file: "text", source: "a,b" } })
    const streamed = yield* api.call(Endpoint.put("/put", { body: Body.stream, success }), { body: source })
    expect(streamed).toMatchObject({ data: "a,b" })
  })

  test("accepts basic and bearer credentials, and rejects wrong ones", function* () {
    const api = yield* clientOf(url, { auth: Auth.basic("user", "pass") })
    expect(yield* api.call(get("/basic-auth/user/pass"))).toMatchObject({ authenticated: true })
    expect(yield* Effect.flip(api.call(get("/basic-auth/user/other")))).toMatchObject({ reason: "Rejected" })
    const bearer = yield* clientOf(url, { auth: Auth.bearer("t0ken") })
    expect(yield* bearer.call(get("/bearer"))).toMatchObject({ authenticated: true })
  })

  test("has its gzip, deflate and chunks decoded", function* () {
    const api = yield* clientOf(url)
    expect(yield* api.call(get("/gzip"))).toMatchObject({ gzipped: true })
    expect(yield* api.call(get("/deflate"))).toMatchObject({ deflated: true })
    expect(yield* api.call(Endpoint.get("/stream-bytes/50000", { success: Decoder.bytes }))).toHaveLength(50_000)
  })

  test("is followed through 10 redirects but not 11, and a 307 keeps the body", function* () {
    const api = yield* clientOf(url)
    expect(yield* api.response(get("/redirect/10"))).toMatchObject({ url: `${url}/get` })
    expect(yield* Effect.flip(api.call(get("/redirect/11")))).toMatchObject({ reason: "Redirect" })
    const moved = Endpoint.post("/redirect-to?url=/post&status_code=307", { body: Item, success })
    expect(yield* api.call(moved, { body: item })).toMatchObject({ json: item })
  })

  test("gives each kind of failure its own error", function* () {
    const api = yield* clientOf(url, { retry: false })
    expect(yield* api.call(Endpoint.delete("/status/204"))).toBeUndefined()
    expect(yield* Effect.flip(api.call(get("/status/418")))).toMatchObject({ _tag: "ApiError", status: 418 })
    expect(yield* Effect.flip(api.call(get("/html")))).toMatchObject({ _tag: "DecodingError" })
    const large = api.call(get("/bytes/2000"), {}, { maxResponseBytes: 1000 })
    expect(yield* Effect.flip(large)).toMatchObject({ reason: "TooLarge" })
    const slow = api.call(get("/drip?duration=2&numbytes=4&delay=0"), {}, { timeout: 200 })
    expect(yield* Effect.flip(slow)).toMatchObject({ reason: "Timeout" })
  })
})
