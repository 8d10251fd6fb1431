import { FetchHttpClient, HttpClient, HttpClientRequest, KeyValueStore } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Redacted, Schema, Stream } from "effect"
import { Auth, Body, Connectivity, Decoder, Endpoint, HttpCache, Lock, Outbox, Paginate } from "effect-networking"
import { NodeTransport } from "effect-networking/node"
import { Cassette, Stub } from "effect-networking/testing"
import { baseUrl, Movies, stubbed } from "../support/movies.js"
import { printedForms, withSpans } from "../support/printed.js"
import { reply, serve } from "../support/server.js"
import { anyFields, refusal, sent } from "./sending.js"

const client = {
  auth: Auth.bearer("token-of-the-client"),
  headers: { "x-api-key": Redacted.make("key-of-the-client"), "user-agent": "app" },
  query: { v: 1 },
  trustedOrigins: ["https://eu.test"]
}
const put = Endpoint.link("PUT", {
  query: anyFields,
  headers: anyFields,
  fixedHeaders: { "x-blob-type": "Block" },
  body: Body.text
})
const get = Endpoint.link("GET", { success: Decoder.text })
const signature = "9f86d081884c7d659a2feaa0c55ad015"

it.effect.each([
  ["/up?_state=a%3d", undefined, "https://api.example.com/up?_state=a%3d&d=x&v=1", true],
  ["up?v=2&d=y#top", undefined, `${baseUrl}/up?v=2&d=y&d=x`, true],
  [new URL("https://eu.test/up"), undefined, "https://eu.test/up?d=x&v=1", true],
  ["/up?X-Amz-Signature=s", undefined, "https://api.example.com/up?X-Amz-Signature=s&d=x", true],
  ["//files.test/up", undefined, "https://files.test/up?d=x", false],
  ["http://api.example.com/up", undefined, "http://api.example.com/up?d=x", false],
  ["up", "https://eu.test/4?r=eu", "https://eu.test/4/up?d=x&v=1&r=eu", true],
  ["https://files.test/up", "https://eu.test/4?r=eu", "https://files.test/up?d=x", false]
])("sends the link %s (base %s) to %s", ([url, base, expected, isTrusted]) =>
  Effect.gen(function* () {
    const request = yield* sent(put, { url, query: { d: "x" }, headers: { "x-own": 1 }, body: "b" }, client, {
      baseUrl: base
    })
    expect(request.url).toBe(expected)
    expect(request.headers).toMatchObject({ "x-blob-type": "Block", "x-own": "1", "user-agent": "app" })
    expect(["authorization" in request.headers, "x-api-key" in request.headers]).toEqual([isTrusted, isTrusted])
  })
)

it.effect("adds neither auth nor the client's query to a public link", () =>
  Effect.map(sent(Endpoint.link("GET", { auth: false }), { url: "/f?s=1" }, client), ({ headers, url }) =>
    expect([url, headers.authorization]).toEqual(["https://api.example.com/f?s=1", undefined])
  )
)

it.effect.each([undefined, 1, "", " ", "file:///a", "https://user:word@files.test/", "http://"])(
  "refuses the link %j",
  (url) => Effect.map(refusal(get, { url }), (message) => expect(message).toContain("url: "))
)

it.effect.each(["put", "_OTHER"])("refuses the method %s", (method) =>
  Effect.map(refusal(Endpoint.link(method), { url: "/a" }), (message) => expect(message).toContain("method: must"))
)

it.scopedLive.each([
  ["fetch", FetchHttpClient.layer],
  ["NodeTransport", NodeTransport.layer()]
])("keeps a signed query byte for byte on %s, and a wrapper's credential at home", ([, transport]) =>
  Effect.gen(function* () {
    const server = yield* serve(reply(201))
    const wrapped = Layer.effect(
      HttpClient.HttpClient,
      Effect.map(HttpClient.HttpClient, HttpClient.mapRequest(HttpClientRequest.setHeader("x-wrapper", "w")))
    )
    const target = "/a%2fb//c?z=%7e+%20&&flag&a[]=1,2|3&a=%zz&v=key-of-the-client&sig=a%2Bb%3D=&"
    yield* Movies.call(put, { url: server.url + target, body: "b" }).pipe(
      Effect.provide(Movies.layer({ baseUrl, ...client }).pipe(Layer.provide(wrapped), Layer.provide(transport)))
    )
    const [{ headers, url }] = server.requests
    expect(url).toBe(target)
    expect([headers["x-blob-type"], headers.authorization, headers["x-wrapper"]]).toEqual([
      "Block",
      undefined,
      undefined
    ])
  })
)

it.effect.each(["X-Amz-Signature", "X-Goog-Signature", "Signature", "sig", "hmac"])(
  "does not print a link's %s",
  (name) =>
    Effect.gen(function* () {
      const call = Movies.call(get, { url: `https://files.test/a?${name}=${signature}` })
      const { exit, spans } = yield* withSpans(Effect.flip(call)).pipe(
        stubbed([Stub.on(get, Stub.raw(`Bad: ${signature}`, { status: 403 }))], { redact: ["hmac"] })
      )
      const printed = printedForms(exit.value) + spans.map(({ attributes }) => [...attributes].join())
      expect(printed).toContain(`files.test/a?${name}=<redacted>`)
      expect(printed).not.toContain(signature)
    })
)

it.effect("gives each link its own stub, and a cassette replays it without the signature", () =>
  Effect.gen(function* () {
    let har = ""
    const other = Endpoint.link("GET", { success: Decoder.text })
    const stubs = Stub.layer([
      Stub.on(other, Stub.ok("other")),
      Stub.on(get, ({ url }) => Stub.ok(new URL(url).pathname))
    ])
    const recorder = Cassette.recordWith((text) => Effect.sync(() => (har = text))).pipe(Layer.provide(stubs))
    const on = (transport) =>
      Movies.call(get, { url: `https://files.test/a?sig=${signature}` }).pipe(
        Effect.provide(Layer.provide(Movies.layer({ baseUrl }), transport))
      )
    expect(yield* on(recorder)).toBe("/a")
    expect(har).not.toContain(signature)
    expect(yield* on(Cassette.fromHar(har))).toBe("/a")
  })
)

it.effect("caches each link apart, even by its signature", () =>
  Effect.gen(function* () {
    const read = (query) => Movies.call(get, { url: `https://files.test/a?sig=${signature}${query}` })
    expect(yield* Effect.forEach(["1", "2", "1"], read)).toEqual(["one", "two", "one"])
  }).pipe(
    stubbed(
      [
        Stub.on(
          get,
          ["one", "two"].map((text) => Stub.raw(text, { headers: { "cache-control": "max-age=60" } }))
        )
      ],
      { middleware: [HttpCache.memory()] }
    )
  )
)

it.effect("keeps its declared headers for the next page on its origin, and not on another", () => {
  const list = Endpoint.link("GET", { fixedHeaders: { "x-own": "1" }, success: Schema.Array(Schema.Int) })
  const page = (next) => Stub.raw("[1]", { headers: { link: `<${next}>; rel="next"` } })
  return Effect.gen(function* () {
    yield* Stream.runDrain(Paginate.byLink(Movies, list, { url: "https://files.test/1" }))
    expect((yield* Stub.requests).map(({ headers }) => headers["x-own"])).toEqual(["1", "1", undefined])
  }).pipe(stubbed([Stub.on(list, [page("/2"), page("https://third.test/3"), Stub.ok([])])]))
})

it.effect("waits in an outbox, unless it is signed", () => {
  class Writes extends Outbox.Tag("Writes", { put })<Writes>() {}
  return Effect.gen(function* () {
    const error = yield* Effect.flip(Writes.enqueue("put", { url: `https://files.test/a?sig=${signature}`, body: "b" }))
    expect(error.message).toContain("url: is signed")
    yield* Writes.enqueue("put", { url: new URL("https://files.test/a?b=%7e"), body: "b" })
    yield* Stream.runDrain(Stream.takeUntil(Writes.state, ({ pending }) => pending.length === 0))
    expect((yield* Stub.requests).map(({ text, url }) => [url, text])).toEqual([["https://files.test/a?b=%7e", "b"]])
  }).pipe(
    Effect.provide(
      Writes.layer(Movies).pipe(
        Layer.provide([Connectivity.layerManual({ online: true }), KeyValueStore.layerMemory, Lock.layerMemory])
      )
    ),
    stubbed([Stub.on(put, Stub.status(201))])
  )
})
