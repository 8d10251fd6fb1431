// What HTTP/2 itself can do to a gRPC call, and what a call does to its connection.
import { HttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Context, Effect, Fiber, Layer, Stream } from "effect"
import { Decoder, Endpoint } from "effect-networking"
import { NodeTransport } from "effect-networking/node"
import * as http from "node:http"
import * as http2 from "node:http2"
import * as net from "node:net"
import { listen, signal } from "../node/harness.js"
import { makeAuthority } from "../support/certificates.js"
import { startNginx } from "../support/nginx.js"
import { reply, serve } from "../support/server.js"
import { drain } from "../support/streams.js"
import { clientOf, failureOf, kindOf, node, notesOf, textsOf } from "./harness.js"
import { startConnect, startGrpcJs } from "./servers.js"

const test = (name, body) => it.scopedLive(name, () => Effect.gen(body))
const notes = notesOf("grpc")
const input = { body: {} }
const head = { ":status": 200, "content-type": "application/grpc" }
const emptyMessage = Buffer.alloc(5)
const authority = makeAuthority()
const tls = authority.issue("server")
const trusting = () => node({ tls: { ca: authority.cert } })

const serveStreams = (handle) =>
  Effect.map(
    listen(
      http2.createServer().on("stream", (stream, headers) => handle(stream.on("error", () => {}).resume(), headers))
    ),
    ({ port }) => `http://127.0.0.1:${port}`
  )

const succeed = (stream) => {
  stream.respond(head, { waitForTrailers: true })
  stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": "0" })).end(emptyMessage)
}

/** A new connection has just heard from its server, and is first probed after 10 s. One that is in use is probed sooner. */
const isWarmUp = (headers) => headers[":path"].endsWith("Ping")

test("a reset from the server has the code that the specification gives it", function* () {
  const url = yield* serveStreams((stream, headers) => {
    const reset = () => stream.close(Number(headers["x-reset"]))
    if (headers[":path"].endsWith("Add")) return reset()
    stream.respond(head, { waitForTrailers: true })
    stream.write(emptyMessage, () => stream.session.ping(reset))
  })
  const api = yield* clientOf(url)
  const expected = { 0: "internal", 2: "internal", 8: "canceled", 11: "resource_exhausted", 12: "permission_denied" }
  for (const [number, code] of Object.entries(expected)) {
    const options = { headers: { "x-reset": number } }
    expect([number, yield* failureOf(api.call(notes.add, input, options))]).toEqual([number, code])
    if (number === "0") continue
    const { error, items } = yield* drain(api.stream(notes.list, input, options))
    expect([number, items.length, kindOf(error)]).toEqual([number, 1, code])
  }
})

test("a refused stream is sent again, even for a method that is not safe", function* () {
  let streams = 0
  const url = yield* serveStreams((stream) => (++streams % 2 ? stream.close(7) : succeed(stream)))
  const api = yield* clientOf(url, node(), { retry: false })
  yield* api.call(notes.add, input)
  expect(streams).toBe(2)
})

test("a connection that is cut is a Transport error, after the good items", function* () {
  const url = yield* serveStreams((stream) => {
    stream.respond(head)
    stream.write(emptyMessage, () => stream.session.ping(() => stream.session.destroy()))
  })
  const { error, items } = yield* drain((yield* clientOf(url)).stream(notes.list, input))
  expect([items.length, kindOf(error)]).toEqual([1, "Transport"])
})

test("a stream goes on while its server shuts down in good order", function* () {
  const server = yield* startGrpcJs()
  const replies = (yield* clientOf(server.url)).stream(notes.list, { body: { count: 40, size: 100_000 } })
  const shutDown = Effect.sync(() => server.server.tryShutdown(() => {}))
  expect(yield* Stream.runCount(Stream.tap(replies, ({ id }) => (id === 0n ? shutDown : Effect.void)))).toBe(40)
})

test("after too_many_pings, a new connection is watched without PINGs", function* () {
  const probed = signal()
  let pings = 0
  const url = yield* serveStreams((stream, headers) => {
    if (isWarmUp(headers)) return succeed(stream)
    const { session } = stream
    session.on("ping", () => (pings++, session.goaway(11, stream.id, Buffer.from("too_many_pings"))))
    if (pings > 0) session.on("remoteSettings", probed.give)
  })
  const api = yield* clientOf(url)
  const unanswered = Effect.zipRight(api.call(notes.ping), api.call(notes.add, input))
  expect((yield* Effect.flip(unanswered)).message).toMatch(/Transport.*too_many_pings/)
  yield* Effect.fork(unanswered)
  yield* probed.wait
  expect(pings).toBe(1)
})

test("a silent stream is kept alive with a PING", function* () {
  const url = yield* serveStreams((stream, headers) =>
    isWarmUp(headers) ? succeed(stream) : stream.session.once("ping", () => succeed(stream))
  )
  const api = yield* clientOf(url)
  yield* api.call(notes.ping)
  expect(yield* Stream.runCount(api.stream(notes.list, input))).toBe(1)
})

test("a slow reader holds the server back, and other calls on the connection go on", function* () {
  const server = yield* startGrpcJs()
  const api = yield* clientOf(server.url)
  const { items } = yield* api.open(notes.list, { body: { count: 2000, size: 100_000 } })
  // Once the window is full, the server produces nothing however many other calls it answers.
  for (let before = -1; before !== server.calls[0].produced;) {
    before = server.calls[0].produced
    yield* Effect.replicateEffect(api.call(notes.ping), 20)
  }
  expect(server.calls[0].produced).toBeLessThan(250)
  expect(yield* Stream.runCount(Stream.take(items, 260))).toBe(260)
})

test("a server that does not read holds a stream of requests back", function* () {
  const url = yield* serveStreams((stream, headers) =>
    headers[":path"].endsWith("Ping") ? succeed(stream) : stream.pause()
  )
  const api = yield* clientOf(url)
  let made = 0
  const body = Stream.repeatEffect(Effect.sync(() => (made++, { text: "x".repeat(10_000) })))
  const call = yield* Effect.fork(api.call(notes.import, { body }))
  for (let before = -1; before !== made || made === 0;) {
    before = made
    yield* Effect.replicateEffect(api.call(notes.ping), 20)
  }
  expect(made).toBeLessThan(50)
  yield* Fiber.interrupt(call)
})

test("replies that connect-node packs are read in each protocol", function* () {
  const { url } = yield* startConnect(2, { compressMinBytes: 1 })
  const api = yield* clientOf(url, node({ cleartextHttp2: [url] }))
  const body = { text: "a", count: 2, size: 100_000 }
  for (const protocol of ["grpc", "grpc-web", "connect"]) {
    const { headers, value } = yield* api.response(notesOf(protocol).list, { body })
    expect([headers["grpc-encoding"] ?? headers["connect-content-encoding"], textsOf(value)]).toEqual([
      "gzip",
      ["a0", "a1"]
    ])
    expect(yield* failureOf(api.call(notesOf(protocol, { maxMessageBytes: 50_000 }).add, { body }))).toBe("TooLarge")
  }
})

test("nginx passes calls on, and its page for a dead server is unavailable", function* () {
  const server = yield* startGrpcJs()
  const { url } = yield* startNginx({ tls, server: `location / { grpc_pass 127.0.0.1:${server.port}; }` })
  const api = yield* clientOf(url, trusting())
  const { error, items } = yield* drain(api.stream(notes.chat, { body: Stream.make({ count: 2, code: 9 }) }))
  expect([textsOf(items), kindOf(error)]).toEqual([["0", "1"], "failed_precondition"])
  server.server.forceShutdown()
  const { code, message } = (yield* Effect.flip(api.call(notes.get, input))).body.value
  expect([code, message]).toEqual(["unavailable", expect.stringMatching(/^HTTP 502/)])
})

test("a server or a transport without HTTP/2 is named as the cause, and gets no request", function* () {
  const [plain, secure] = yield* Effect.all([serve(reply(200)), serve(reply(200), { tls })])
  for (const [url, transport, words] of [
    [plain.url, node(), /did not answer in HTTP\/2/],
    [secure.url, trusting(), /needs HTTP\/2, which the server does not offer/],
    [plain.url, node({ http2: false }), /InvalidRequest.*http2: false/]
  ]) {
    const api = yield* clientOf(url, transport)
    expect((yield* Effect.flip(api.call(notes.add, input))).message).toMatch(words)
  }
  expect([plain.requests, secure.requests]).toEqual([[], []])
})

test("a cleartext call goes through a proxy in a tunnel", function* () {
  const server = yield* startGrpcJs()
  const targets = []
  const proxy = yield* listen(
    http.createServer().on("connect", (request, near) => {
      targets.push(request.url)
      near.write("HTTP/1.1 200 OK\r\n\r\n")
      near.pipe(net.connect(server.port, "127.0.0.1").on("error", () => {})).pipe(near)
    })
  )
  const api = yield* clientOf(server.url, node({ proxy: `http://127.0.0.1:${proxy.port}` }))
  expect([(yield* api.call(notes.get, { body: { text: "a" } })).text, targets]).toEqual([
    "a",
    [`127.0.0.1:${server.port}`]
  ])
})

test("any response has its trailers, in HTTP/1.1 and in cleartext HTTP/2", function* () {
  const text = Endpoint.get("/", { success: Decoder.text })
  for (const { createServer } of [http, http2]) {
    const { port } = yield* listen(
      createServer((request, response) => {
        response.addTrailers({ "x-sum": "1" })
        response.write(request.httpVersion)
        response.end()
      })
    )
    const url = `http://127.0.0.1:${port}`
    const transport = node({ cleartextHttp2: createServer === http.createServer ? [] : [url] })
    const api = yield* clientOf(url, transport)
    const value = createServer === http.createServer ? "1.1" : "2.0"
    expect(yield* api.response(text)).toMatchObject({ value, trailers: { "x-sum": "1" } })
    const opened = yield* api.open(text)
    yield* Stream.runDrain(opened.items)
    const bare = yield* Context.get(yield* Layer.build(transport), HttpClient.HttpClient).get(url)
    yield* bare.text
    expect([opened.trailers, NodeTransport.trailers(bare)]).toEqual([{ "x-sum": "1" }, { "x-sum": "1" }])
  }
})

test("cleartextHttp2 takes only http origins", function* () {
  for (const options of [
    ...["http://a.test", ["https://a.test"], ["http://a.test/path"], ["a.test"]].map((list) => ({
      cleartextHttp2: list
    })),
    { cleartextHttp2: ["http://a.test"], http2: false }
  ]) {
    expect((yield* Effect.flip(Layer.build(node(options)))).path).toEqual(["cleartextHttp2"])
  }
})
