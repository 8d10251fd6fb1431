import { HttpBody } from "@effect/platform"
import { Effect, Fiber, Redacted, Stream } from "effect"
import { createPrivateKey } from "node:crypto"
import * as http2 from "node:http2"
import * as https from "node:https"
import * as net from "node:net"
import { describe, expect } from "vitest"
import { makeAuthority } from "../../support/certificates.js"
import { startNginx } from "../../support/nginx.js"
import { printedForms } from "../../support/printed.js"
import { reply, serve } from "../../support/server.js"
import { startProxy } from "../../support/tinyproxy.js"
import { apiOf, getText, listen, many, open, signal, test, textOf } from "../harness.js"

const authority = makeAuthority()
const ca = authority.cert
const identity = authority.issue("server")
const other = authority.issue("alice", "DNS:alice.test")
const trusting = { tls: { ca } }
const pinned = (...pins) => ({ tls: { ca, pins: { "127.0.0.1": pins } } })
const hi = reply(200, "hi")
const failureOf = (url, options) => Effect.flatMap(apiOf(url, options), (api) => Effect.flip(api.call(getText)))

const serveHttp2 = (onStream, options = {}) =>
  Effect.gen(function* () {
    const server = http2.createSecureServer({ ...identity, ...options })
    server.on("stream", (stream, headers) =>
      onStream(
        stream.on("error", () => {}),
        headers
      )
    )
    const { port, sockets } = yield* listen(server)
    return { url: `https://127.0.0.1:${port}`, sockets }
  })
const answer = (stream, body = "hi", headers = {}) => (stream.respond(headers), stream.end(body))

describe("certificates", () => {
  test("an unknown authority or another host's name is a Tls error", function* () {
    const [server, misnamed] = yield* Effect.all([serve(hi, { tls: identity }), serve(hi, { tls: other })])
    expect(yield* failureOf(server.url, {})).toMatchObject({ reason: "Tls" })
    expect(yield* failureOf(misnamed.url, trusting)).toMatchObject({ reason: "Tls" })
    expect([server.counts.accepted, misnamed.counts.accepted]).toEqual([1, 1])
  })

  test("a key that is not the certificate's is a ConfigError", function* () {
    const error = yield* Effect.flip(open({ tls: { cert: identity.cert, key: other.key } }))
    expect(error.path).toEqual(["tls", "key"])
  })

  test("a backup pin is enough, and other hosts are not pinned", function* () {
    const server = yield* serve(hi, { tls: identity })
    expect(yield* textOf((yield* open(pinned(other.pin, identity.pin))).get(server.url))).toBe("hi")
    expect(yield* textOf((yield* open(pinned(other.pin))).get(`https://localhost:${server.port}`))).toBe("hi")
  })

  test("a wrong pin is a Tls error, with no request and no retry", function* () {
    const server = yield* serve(hi, { tls: identity })
    const error = yield* failureOf(server.url, pinned(other.pin, authority.pin))
    expect(error).toMatchObject({ reason: "Tls", message: expect.stringContaining(identity.pin) })
    expect([server.counts.accepted, server.requests.length]).toEqual([1, 0])
  })

  test("a pinned host is refused over plain http", function* () {
    const server = yield* serve(hi)
    expect(yield* failureOf(server.url, pinned(identity.pin))).toMatchObject({ reason: "Tls" })
    expect(server.counts.accepted).toBe(0)
  })

  test("sessions are resumed, except with a pinned host, whose key is checked each time", function* () {
    const server = yield* serve(
      (request, response) =>
        reply(200, String(response.socket.isSessionReused()), { connection: "close" })(request, response),
      { tls: identity }
    )
    const twice = (client) => Effect.replicateEffect(textOf(client.get(server.url)), 2)
    expect(yield* twice(yield* open(trusting))).toEqual(["false", "true"])
    expect(yield* twice(yield* open(pinned(identity.pin)))).toEqual(["false", "false"])
  })
})

test("a proxy can itself be reached over TLS", function* () {
  const server = yield* serve(hi, { tls: identity })
  const tunnels = []
  const proxy = https.createServer(identity).on("connect", (request, socket) => {
    tunnels.push(request.url)
    socket.on("error", () => {}).write("HTTP/1.1 200 OK\r\n\r\n")
    socket.pipe(net.connect(server.port, "127.0.0.1").on("error", () => {})).pipe(socket)
  })
  const client = yield* open({ ...pinned(identity.pin), proxy: `https://127.0.0.1:${(yield* listen(proxy)).port}` })
  expect([yield* textOf(client.get(server.url)), tunnels]).toEqual(["hi", [`127.0.0.1:${server.port}`]])
})

describe("HTTP/2", () => {
  test("a server that refuses every stream is given up on", function* () {
    const server = yield* serveHttp2((stream) => stream.close(http2.constants.NGHTTP2_REFUSED_STREAM))
    expect(yield* failureOf(server.url, trusting)).toMatchObject({ reason: "Transport", unsent: true })
  })

  test("GETs, POSTs and uploads share one connection at the same time", function* () {
    const held = []
    const server = yield* serveHttp2(
      (stream) => held.push(stream.resume()) === 30 && held.forEach((one) => answer(one)),
      { allowHTTP1: true }
    )
    const client = yield* open(trusting)
    const bodies = [HttpBody.text("a"), HttpBody.stream(Stream.make(new Uint8Array(9)))]
    const calls = [client.get(server.url), ...bodies.map((body) => client.post(server.url, { body }))]
    const texts = yield* Effect.forEach(calls, (call) => many(10, textOf(call)), { concurrency: "unbounded" })
    expect([texts.flat(), server.sockets.length]).toEqual([Array(30).fill("hi"), 1])
  })

  test("a burst beyond the server's stream limit is served whole", function* () {
    const server = yield* serveHttp2((stream) => answer(stream), { settings: { maxConcurrentStreams: 2 } })
    const client = yield* open({ ...trusting, maxConnections: 2 })
    const bodies = [HttpBody.text("a"), HttpBody.stream(Stream.make(new Uint8Array(9)))]
    const calls = bodies.map((body) => many(75, textOf(client.post(server.url, { body }))))
    expect((yield* Effect.all(calls, { concurrency: 2 })).flat()).toEqual(Array(150).fill("hi"))
  })

  test("requests under way outlive a graceful GOAWAY", function* () {
    const held = []
    const server = yield* serveHttp2((stream) => {
      if (held.push(stream) > 3) return answer(stream)
      if (held.length < 3) return
      stream.session.goaway()
      setImmediate(() => held.forEach((one) => answer(one)))
    })
    const call = textOf((yield* open(trusting)).post(server.url))
    expect([...(yield* many(3, call)), yield* call, held.length]).toEqual(["hi", "hi", "hi", "hi", 4])
  })

  for (const [how, cut] of Object.entries({
    "a reset": (stream) => stream.destroy(new Error("cut")),
    "a lost connection": (_, server) => server.sockets[0].destroy(),
    "a closed session": (stream) => stream.session.destroy()
  })) {
    test(`a body that is cut by ${how} is an error`, function* () {
      const opened = signal()
      const server = yield* serveHttp2((stream) => (stream.respond(), stream.write("start", () => opened.give(stream))))
      const response = yield* (yield* open(trusting)).get(server.url)
      cut(yield* opened.wait, server)
      expect(yield* Effect.flip(response.text)).toMatchObject({ _tag: "ResponseError" })
    })
  }

  test("an interrupted upload is cancelled, not ended, and the connection lives on", function* () {
    const [started, closed] = [signal(), signal()]
    const server = yield* serveHttp2((stream, headers) => {
      if (headers[":method"] === "GET") return answer(stream)
      stream
        .on("data", started.give)
        .on("end", () => closed.give(stream.rstCode))
        .on("close", () => closed.give(stream.rstCode))
    })
    const client = yield* open(trusting)
    const body = HttpBody.stream(Stream.concat(Stream.make(new Uint8Array(9)), Stream.never))
    const fiber = yield* Effect.fork(client.post(server.url, { body }))
    yield* started.wait
    yield* Fiber.interrupt(fiber)
    expect(yield* closed.wait).toBe(http2.constants.NGHTTP2_CANCEL)
    expect([yield* textOf(client.get(server.url)), server.sockets.length]).toEqual(["hi", 1])
  })

  test("a body that nobody reads holds up no other", function* () {
    const server = yield* serveHttp2((stream) => answer(stream, "x".repeat(4_000_000)))
    const client = yield* open(trusting)
    const unread = yield* client.get(server.url)
    expect([(yield* textOf(client.get(server.url))).length, (yield* unread.text).length]).toEqual([
      4_000_000, 4_000_000
    ])
  })
})

describe("nginx", () => {
  const describeSelf = 'location /text { return 200 "$server_protocol $connection $ssl_client_s_dn"; }'

  test("speaks HTTP/2 on one connection, or HTTP/1.1 if told to", function* () {
    const nginx = yield* startNginx({ tls: identity, server: describeSelf })
    const responses = yield* many(50, (yield* apiOf(nginx.url, trusting)).response(getText))
    expect([...new Set(responses.map(({ value }) => value))]).toEqual([expect.stringMatching(/^HTTP\/2/)])
    expect(responses.filter(({ timings }) => !timings.reused).map(({ timings }) => timings.tls > 0)).toEqual([true])
    expect(yield* (yield* apiOf(nginx.url, { ...trusting, http2: false })).call(getText)).toMatch(/^HTTP\/1.1/)
  })

  test("no POST is lost when it retires connection after connection", function* () {
    const nginx = yield* startNginx({ tls: identity, server: `keepalive_requests 10; ${describeSelf}` })
    const client = yield* open(trusting)
    expect(yield* many(200, textOf(client.post(`${nginx.url}/text`, { body: HttpBody.text("a") })))).toHaveLength(200)
  })

  for (const [protocol, offered] of [
    ["HTTP/2", true],
    ["HTTP/1.1", false]
  ]) {
    test(`gzip, Range and an early 413 work over ${protocol}`, function* () {
      const text = Array.from({ length: 200_000 }, (_, index) => index).join()
      const server = "gzip on; gzip_types text/plain; client_max_body_size 1k;"
      const nginx = yield* startNginx({ tls: identity, files: { "a.txt": text }, server })
      const client = yield* open({ ...trusting, http2: offered })
      const url = `${nginx.url}/a.txt`
      const whole = yield* client.get(url)
      // nginx weakens the ETag of what it compresses.
      expect([whole.headers["etag"].slice(0, 2), (yield* whole.text) === text]).toEqual(["W/", true])
      expect(yield* textOf(client.get(url, { headers: { range: "bytes=2-4" } }))).toBe("1,2")
      const bytes = new Uint8Array(20_000_000)
      for (const body of [HttpBody.uint8Array(bytes), HttpBody.raw(new Blob([bytes]))]) {
        const refused = yield* client.post(url, { body })
        expect([refused.status, yield* refused.text]).toEqual([413, expect.stringContaining("Too Large")])
      }
    })
  }

  test("a client certificate with an encrypted key is shown", function* () {
    const nginx = yield* startNginx({ tls: { ...identity, clientCa: ca }, server: describeSelf })
    const key = createPrivateKey(other.key).export({
      type: "pkcs8",
      format: "pem",
      cipher: "aes-256-cbc",
      passphrase: "open"
    })
    const api = yield* apiOf(nginx.url, { tls: { ca, cert: other.cert, key, passphrase: Redacted.make("open") } })
    expect(yield* api.call(getText)).toContain("CN=alice")
    expect(yield* failureOf(nginx.url, trusting)).toMatchObject({ status: 400 })
  })
})

describe("tinyproxy", () => {
  test("forwards http and tunnels https and HTTP/2, and no origin sees its password", function* () {
    const client = yield* open({ ...pinned(identity.pin), proxy: (yield* startProxy)("hunter2") })
    const [plain, secure] = yield* Effect.all([serve(hi), serve(hi, { tls: identity })])
    const multiplexed = yield* serveHttp2((stream) => answer(stream))
    for (const url of [`http://localhost:${plain.port}`, secure.url, multiplexed.url]) {
      expect(yield* many(3, textOf(client.get(url)))).toEqual(["hi", "hi", "hi"])
    }
    expect(plain.requests[0].headers.via).toContain("tinyproxy")
    expect([...plain.requests, ...secure.requests].filter(({ headers }) => headers["proxy-authorization"])).toEqual([])
  })

  test("a wrong pin is a Tls error through a tunnel too", function* () {
    const server = yield* serve(hi, { tls: identity })
    const error = yield* failureOf(server.url, { ...pinned(other.pin), proxy: (yield* startProxy)("hunter2") })
    expect([error.reason, server.counts.accepted, server.requests.length]).toEqual(["Tls", 1, 0])
  })

  test("a refused tunnel names the status, and not the password", function* () {
    const server = yield* serve(hi, { tls: identity })
    const error = yield* failureOf(server.url, { ...trusting, proxy: (yield* startProxy)("hunter3") })
    expect(error).toMatchObject({
      reason: "Transport",
      unsent: true,
      message: expect.stringMatching(/answered 40[17]/)
    })
    expect(printedForms(error)).not.toMatch(new RegExp(`hunter3|${btoa("me:hunter3").slice(0, 12)}`))
  })
})
