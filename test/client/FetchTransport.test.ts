// What the contract leaves out: the options, plain use as an HttpClient, and the platform's services on BrowserTransport.
import { FetchHttpClient, HttpBody, HttpClient, HttpClientRequest } from "@effect/platform"
import { Deferred, Effect, Fiber, Layer, Stream } from "effect"
import { Body, Decoder, Dedupe, Endpoint, FetchTransport, HttpCache } from "effect-networking"
import { BrowserTransport } from "effect-networking/browser"
import { Agent } from "undici"
import { describe, expect, it, vi } from "vitest"
import { getItem, item, ok, redirect, setUp, testOn } from "../contract/harness.js"
import { wrapped } from "../contract/transports.js"
import { freePort } from "../support/process.js"
import { hang, json, reply, script, serve } from "../support/server.js"

const test = testOn(FetchTransport.layer())
const getText = Endpoint.get("/item", { success: Decoder.text })
const upload = Endpoint.put("/file", { body: Body.stream })
const on = (layer) => Effect.flatMap(Layer.build(layer), (built) => Effect.provide(HttpClient.HttpClient, built))
const setUpOn = (layer, handler, options?) =>
  Effect.flatMap(on(layer), (client) => Effect.provideService(setUp(handler, options), HttpClient.HttpClient, client))
const spy = () => {
  const seen = []
  return { seen, fetch: (url, init) => (seen.push({ ...init, url }), fetch(url, init)) }
}

describe.each([
  ["FetchTransport.layer", FetchTransport.layer],
  ["FetchTransport.layer, wrapped", (options) => Layer.provide(wrapped, FetchTransport.layer(options))],
  ["BrowserTransport.layerWith", BrowserTransport.layerWith]
])("the options of %s", (_, layer) => {
  test("reach fetch for buffered, streamed and plain requests", function* () {
    const { fetch, seen } = spy()
    const init = {
      cache: "no-store",
      credentials: "omit",
      headers: [
        ["X-App", "1"],
        ["accept", "weak"]
      ]
    }
    const transport = layer({ credentials: "include", fetch, init })
    const { api, server } = yield* setUpOn(transport, ok, { headers: { accept: "strong" } })
    yield* api.call(getItem)
    yield* Stream.runDrain(api.stream(getText))
    yield* (yield* on(transport)).get(`${server.url}/item`, { accept: "strong" })
    const expected = { url: `${server.url}/item`, cache: "no-store", credentials: "include" }
    expect(seen).toMatchObject([expected, expected, expected])
    for (const { headers } of server.requests) expect(headers).toMatchObject({ "x-app": "1", accept: "strong" })
  })

  test("keep init's headers on their origin, whatever init says of redirects", function* () {
    const other = yield* serve(ok)
    const transport = layer({ init: { redirect: "follow", headers: { "x-tenant": "s3cret" } } })
    const { api, server } = yield* setUpOn(transport, redirect(307, other.url))
    yield* api.call(getItem)
    yield* Stream.runDrain(api.stream(getText))
    yield* api.call(upload, { body: new Blob(["a"]) })
    expect(server.requests.map(({ headers }) => headers["x-tenant"])).toEqual(Array(3).fill("s3cret"))
    expect(other.requests.map(({ headers }) => headers["x-tenant"])).toEqual(Array(3).fill(undefined))
  })

  test("hide a credential in init's headers, and share no response that it fetched", function* () {
    const transport = layer({ init: { headers: { authorization: "Bearer s3cret-of-init" } } })
    const cached = json(item, 200, { "cache-control": "max-age=60" })
    const { api } = yield* setUpOn(transport, script(cached, reply(400, "no s3cret-of-init here")), {
      middleware: [HttpCache.memory(), Dedupe.make()]
    })
    yield* api.call(getItem)
    const error = yield* Effect.flip(api.call(getItem))
    expect(error.status).toBe(400)
    expect(String(error) + JSON.stringify(error)).not.toContain("s3cret")
  })

  test("time out where a fetch ignores its signal", function* () {
    const { api } = yield* setUpOn(layer({ fetch: () => new Promise(() => {}) }), ok, { timeout: 20, retry: false })
    expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ reason: "Timeout" })
  })

  test("give a typed error where a fetch throws at once", function* () {
    const fetch = () => {
      throw new Error("blocked")
    }
    const { api } = yield* setUpOn(layer({ fetch }), ok)
    expect((yield* Effect.flip(api.call(getItem))).message).toMatch(/Transport.*blocked/)
  })

  test("read a response that has no stream, as on React Native, within the size limit", function* () {
    class Streamless {
      status = 200
      headers = new Headers()
      arrayBuffer() {
        return new Response("12345").arrayBuffer()
      }
    }
    const { api } = yield* setUpOn(layer({ fetch: async () => new Streamless() }), ok)
    expect(yield* api.call(getText)).toBe("12345")
    expect(yield* Effect.flip(api.call(getText, {}, { maxResponseBytes: 4 }))).toMatchObject({ reason: "TooLarge" })
  })

  it.each([
    [{ credentials: "always" }, "credentials"],
    [{ init: { credentials: true } }, "credentials"],
    [{ fetch: "fetch" }, "fetch"],
    [{ init: null }, "init"],
    [{ init: { signal: AbortSignal.abort() } }, "init.signal"],
    [{ init: { method: "POST" } }, "init.method"],
    [{ init: { body: "" } }, "init.body"],
    [{ init: { headers: { a: "s3cret\nb" } } }, "init.headers"]
  ])("refuse %j by name", async (options, name) => {
    const error = await Effect.runPromise(Effect.flip(Effect.scoped(Layer.build(layer(options)))))
    expect([error._tag, error.path.join(".")]).toEqual(["ConfigError", name])
    expect(String(error)).not.toContain("s3cret")
  })
})

test("Node's dispatcher is passed on", function* () {
  const dispatcher = new Agent({ maxHeaderSize: 1000 })
  yield* Effect.addFinalizer(() => Effect.promise(() => dispatcher.destroy()))
  const { api } = yield* setUpOn(
    FetchTransport.layer({ init: { dispatcher } }),
    json(item, 200, { a: "a".repeat(2000) })
  )
  expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ reason: "TooLarge" })
})

test("a global fetch that is replaced after the Layer is built is used", function* () {
  const { api } = yield* setUp(reply(500))
  vi.stubGlobal("fetch", async () => Response.json(item))
  yield* Effect.addFinalizer(() => Effect.sync(() => vi.unstubAllGlobals()))
  expect(yield* api.call(getItem)).toEqual(item)
})

describe("as a plain HttpClient", () => {
  test("it sends each kind of body, with its type and length", function* () {
    const server = yield* serve(ok)
    const bytes = Stream.make(Buffer.from("ab"), Buffer.from("c"))
    const form = new FormData()
    form.set("a", "1")
    for (const body of [
      HttpBody.text("é"),
      HttpBody.urlParams([["a", "1"]]),
      HttpBody.stream(bytes, "a/b", 3),
      HttpBody.stream(bytes, "a/b"),
      HttpBody.raw(new Blob(["abc"]).stream(), { contentType: "a/b" }),
      HttpBody.empty,
      HttpBody.formData(form)
    ]) {
      yield* HttpClient.post(server.url, { body })
    }
    const sent = server.requests.map(({ body, headers }) => [
      String(body),
      headers["content-type"],
      headers["content-length"]
    ])
    expect(sent).toEqual([
      ["é", "text/plain", "2"],
      ["a=1", "application/x-www-form-urlencoded", "3"],
      ["abc", "a/b", "3"],
      ["abc", "a/b", undefined],
      ["abc", "a/b", undefined],
      ["", undefined, "0"],
      [expect.stringContaining('name="a"'), expect.stringContaining("boundary="), expect.any(String)]
    ])
  })

  test("it follows redirects unless init says otherwise, and gives any status with its cookies", function* () {
    const missing = json(item, 404, { "set-cookie": ["a=1", "b=2"] })
    const server = yield* serve(script(redirect(302, "/moved"), missing, redirect(302, "/moved")))
    const response = yield* HttpClient.get(server.url, { urlParams: { q: "a b" } })
    expect([response.status, yield* response.json, Object.keys(response.cookies.cookies)]).toEqual([
      404,
      item,
      ["a", "b"]
    ])
    expect(server.requests.map(({ url }) => url)).toEqual(["/?q=a+b", "/moved"])
    const manual = yield* on(FetchTransport.layer({ init: { redirect: "manual" } }))
    expect((yield* manual.get(server.url)).status).toBe(302)
  })

  test("it works under the platform's combinators, and passes on its span", function* () {
    const server = yield* serve(script(reply(503), ok))
    const client = (yield* HttpClient.HttpClient).pipe(
      HttpClient.mapRequest(HttpClientRequest.prependUrl(server.url)),
      HttpClient.filterStatusOk,
      HttpClient.retryTransient({ times: 1 })
    )
    expect(yield* (yield* client.get("/item")).json).toEqual(item)
    expect(server.requests[1].headers).toHaveProperty("traceparent")
  })

  test("it fails with the platform's errors", function* () {
    const refused = yield* Effect.flip(HttpClient.get(`http://127.0.0.1:${yield* freePort}`))
    expect(refused).toMatchObject({ _tag: "RequestError", reason: "Transport" })
    expect(yield* Effect.flip(HttpClient.get("no URL"))).toMatchObject({ reason: "InvalidUrl" })
    const server = yield* serve((_, response) => response.write("{", () => response.destroy()))
    const cut = yield* Effect.flip((yield* HttpClient.get(server.url)).text)
    expect(cut).toMatchObject({ _tag: "ResponseError", reason: "Decode" })
  })

  test("interruption aborts the request, and ends the stream of its body", function* () {
    const server = yield* serve(hang)
    const ended = yield* Deferred.make()
    const stream = Stream.concat(Stream.make(Buffer.from("a")), Stream.never).pipe(
      Stream.ensuring(Deferred.succeed(ended, 1))
    )
    const sending = yield* Effect.fork(HttpClient.put(server.url, { body: HttpBody.stream(stream) }))
    yield* server.until(() => server.counts.pending === 1)
    yield* Fiber.interrupt(sending)
    yield* server.until(() => server.counts.pending === 0)
    yield* ended
  })

  test("a call's upload may read from it", function* () {
    const origin = yield* serve(script(redirect(302, "/moved"), reply(200, "content")))
    const client = yield* HttpClient.HttpClient
    const stream = Stream.unwrap(Effect.map(client.get(origin.url), (response) => response.stream))
    const { api, server } = yield* setUp(ok)
    yield* api.call(upload, { body: { stream, length: 7 } })
    expect(String(server.requests[0].body)).toBe("content")
  })
})

describe.each([
  ["", (layer) => layer],
  [", wrapped,", (layer) => Layer.provide(wrapped, layer)]
])("BrowserTransport.layer%s and the platform's services", (_, wrap) => {
  const services = (fetch, tenant) =>
    Layer.merge(
      Layer.succeed(FetchHttpClient.Fetch, fetch),
      Layer.succeed(FetchHttpClient.RequestInit, { credentials: "include", headers: { "X-Tenant": tenant } })
    )

  test("those around a call win over those given to the Layer, and their headers stay on the origin", function* () {
    const [given, around] = [spy(), spy()]
    const other = yield* serve(ok)
    const transport = wrap(Layer.provide(BrowserTransport.layer, services(given.fetch, "given")))
    const { api, server } = yield* setUpOn(transport, redirect(302, other.url))
    for (const call of [api.call(getItem), Stream.runDrain(api.stream(getText))]) {
      yield* call
      yield* Effect.provide(call, services(around.fetch, "around"))
    }
    expect(server.requests.map(({ headers }) => headers["x-tenant"])).toEqual(["given", "around", "given", "around"])
    expect(other.requests.map(({ headers }) => headers["x-tenant"])).toEqual(Array(4).fill(undefined))
    const expected = { url: expect.any(URL), credentials: "include", redirect: "manual" }
    for (const { seen } of [given, around]) expect(seen).toMatchObject(Array(4).fill(expected))
  })
})
