// What HTTP/1.1 and HTTP/2 must do alike on NodeTransport, and the ways in which only HTTP/2 ends a stream.
import { HttpBody, HttpClient } from "@effect/platform"
import { Effect, Fiber, Stream } from "effect"
import { Body, Decoder, Endpoint } from "effect-networking"
import { randomBytes } from "node:crypto"
import * as http from "node:http"
import * as http2 from "node:http2"
import * as net from "node:net"
import * as tls from "node:tls"
import { gzipSync } from "node:zlib"
import { afterEach, describe, expect, vi } from "vitest"
import { clientOf } from "../../contract/harness.js"
import { makeAuthority } from "../../support/certificates.js"
import { startNginx } from "../../support/nginx.js"
import { startRelay } from "../../support/relay.js"
import { reply, script, serve } from "../../support/server.js"
import { getText, listen, many, open, signal, test, textOf } from "../harness.js"

const { NGHTTP2_CANCEL, NGHTTP2_HTTP_1_1_REQUIRED, NGHTTP2_INTERNAL_ERROR, NGHTTP2_REFUSED_STREAM } = http2.constants
const authority = makeAuthority()
const identity = authority.issue("server")
const hi = reply(200, "hi")
const post = Endpoint.post("/", { success: Decoder.text })
const upload = Endpoint.post("/", { body: Body.stream, success: Decoder.text })
const download = Endpoint.get("/file", { success: Decoder.bytes })
const MiB = 2 ** 20

const transport = (options = {}) => open({ tls: { ca: authority.cert }, idleTimeout: "1 minute", ...options })
/** With no retries, so that they hide nothing. */
const apiOn = (url, options = {}, clientOptions = {}) =>
  Effect.provideServiceEffect(
    clientOf(url, { retry: false, ...clientOptions }),
    HttpClient.HttpClient,
    transport(options)
  )
const serveBoth = (handler, options = {}) => serve(handler, { tls: identity, http2: { allowHTTP1: true, ...options } })
const noise = (length) => randomBytes(length).toString("base64").slice(0, length)

/** A server whose handler gets each stream before its body. Over HTTP/1.1 it answers with the size of the body. */
const serveStreams = (onStream, options = {}) =>
  Effect.gen(function* () {
    const streams = []
    const server = http2.createSecureServer({ ...identity, allowHTTP1: true, maxSessionMemory: 1000, ...options })
    server.on("request", async (request, response) => {
      if (request.stream) return onStream(request.stream, streams.push(request.stream) - 1, request)
      response.end(`HTTP/1.1 ${Buffer.concat(await request.toArray()).length}`)
    })
    const { port, sockets } = yield* listen(server)
    return { url: `https://127.0.0.1:${port}`, port, sockets, streams }
  })
const answer = (stream, body = "hi") => (stream.respond({}), stream.end(body))
const echo = async (stream, request) => answer(stream, Buffer.concat(await request.toArray()))

/** A server that writes HTTP/2 frames by hand, since node:http2 will not send all that other servers do. */
const frame = (type, flags, id, payload) => {
  const head = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, id])
  head.writeUIntBE(payload.length, 0, 3)
  return Buffer.concat([head, Buffer.from(payload)])
}
const field = (name, value) => [0, name.length, ...Buffer.from(name), value.length, ...Buffer.from(value)]
const frames = {
  head: (id, ...fields) => frame(1, 4, id, [0x88, ...fields.flat()]),
  data: (id, text, last = false) => frame(0, last ? 1 : 0, id, Buffer.from(text)),
  reset: (id, code) => frame(3, 0, id, [0, 0, 0, code]),
  goaway: (last, code) => frame(7, 0, 0, [0, 0, 0, last, 0, 0, 0, code])
}
const serveFrames = (onRequest) =>
  Effect.gen(function* () {
    let connections = 0
    const server = tls.createServer({ ...identity, ALPNProtocols: ["h2"] }, (socket) => {
      const connection = connections++
      let input = Buffer.alloc(0)
      let at = 24
      socket.on("error", () => {}).write(frame(4, 0, 0, []))
      socket.on("data", (chunk) => {
        input = Buffer.concat([input, chunk])
        while (at + 9 <= input.length && at + 9 + input.readUIntBE(at, 3) <= input.length) {
          const [type, flags, id] = [input[at + 3], input[at + 4], input.readUInt32BE(at + 5)]
          const payload = input.subarray(at + 9, (at += 9 + input.readUIntBE(at, 3)))
          if ((type === 4 || type === 6) && flags === 0) socket.write(frame(type, 1, 0, type === 6 ? payload : []))
          if (type === 1) socket.write(Buffer.concat(onRequest(id, connection)))
        }
      })
    })
    return `https://127.0.0.1:${(yield* listen(server)).port}`
  })

afterEach(() => vi.useRealTimers())

for (const [protocol, offered] of Object.entries({ "HTTP/1.1": false, "HTTP/2": true })) {
  describe(protocol, () => {
    const options = { http2: offered }

    test("headers about the connection fail no request", function* () {
      const server = yield* serveBoth(hi)
      const headers = { connection: "keep-alive", "proxy-connection": "keep-alive", te: "gzip, trailers" }
      expect(yield* (yield* apiOn(server.url, options)).call(getText, {}, { headers })).toBe("hi")
      expect(server.requests[0].headers.te).toContain("trailers")
    })

    test("early hints and trailers are passed over", function* () {
      const server = yield* serveBoth((_, response) => {
        response.writeEarlyHints({ link: "</a>; rel=preload" })
        response.write("hi")
        response.addTrailers({ "x-sum": "1" })
        response.end()
      })
      const { headers, value } = yield* (yield* apiOn(server.url, options)).response(getText)
      expect([value, headers["link"], headers["x-sum"]]).toEqual(["hi", undefined, undefined])
    })

    test("headers are read up to 64 KiB, and any more is TooLarge with no retry", function* () {
      const server = yield* serveBoth((request, response) => {
        const [count, size] = request.url.slice(1).split("/").map(Number)
        const fields = Array.from({ length: count }, (_, index) => [`x-${index}`, noise(size)])
        reply(200, "hi", Object.fromEntries(fields))(request, response)
      })
      const api = yield* apiOn(server.url, options, { retry: { times: 2 } })
      const outcomes = { "1/20000": 1, "1/65000": 1, "900/10": 1, "1/66000": 0, "1/100000": 0, "300/1000": 0, "1/1": 1 }
      for (const [path, fits] of Object.entries(outcomes)) {
        const call = api.call(Endpoint.get(`/${path}`, { success: Decoder.text }))
        const outcome = yield* Effect.merge(Effect.mapError(call, (error) => error.reason))
        expect([path, outcome]).toEqual([path, fits ? "hi" : "TooLarge"])
      }
      expect(server.requests).toHaveLength(7)
    })

    test("nginx answers a request whose headers or URL are too large, and no other request suffers", function* () {
      const held = signal()
      const slow = yield* serve((_, response) => held.give(response))
      const front = yield* startNginx({ tls: identity, server: `location / { proxy_pass ${slow.url}; }` })
      const api = yield* apiOn(front.url, options)
      const other = yield* Effect.fork(api.call(post))
      const response = yield* held.wait
      expect(yield* Effect.flip(api.call(getText, {}, { headers: { a: noise(90_000) } }))).toMatchObject({
        status: 400
      })
      expect(yield* Effect.flip(api.call(Endpoint.get(`/${"a".repeat(20_000)}`)))).toMatchObject({ status: 414 })
      response.end("hi")
      expect(yield* Fiber.join(other)).toBe("hi")
    })

    test("a slow reader gets a whole body that the server sent before it closed", function* () {
      const file = randomBytes(400_000)
      const nginx = yield* startNginx({
        tls: identity,
        files: { file },
        server: "keepalive_requests 1; gzip on; gzip_types *;"
      })
      const relay = yield* startRelay(nginx.port)
      const client = yield* transport(options)
      const responses = yield* Effect.forEach(["gzip", "identity"], (coding) =>
        client.get(`${relay.url}/file`, { headers: { "accept-encoding": coding } })
      )
      expect(relay.links).toHaveLength(2)
      if (offered) {
        // The first window holds it all, so nginx ends both connections before any of it is read.
        yield* Effect.forEach(relay.links, (link) => link.serverEnded)
        // A later download takes longer to arrive than those ends do.
        yield* Effect.flatMap(client.get(`${relay.url}/file`), (last) => last.arrayBuffer)
      }
      for (const response of responses) expect(file.equals(Buffer.from(yield* response.arrayBuffer))).toBe(true)
    })

    test("after a connection is forgotten, one call times out and the next succeeds", function* () {
      const relay = yield* startRelay((yield* serveBoth(hi)).port)
      const api = yield* apiOn(relay.url, { ...options, maxConnections: 1 })
      yield* api.call(post)
      relay.links[0].forget()
      expect(yield* Effect.flip(api.call(post, {}, { timeout: 1100 }))).toMatchObject({ reason: "Timeout" })
      expect([yield* api.call(post), relay.links.length]).toEqual(["hi", 2])
    })

    test("a connection that is forgotten in the middle of a body is not used again", function* () {
      const relay = yield* startRelay((yield* serveBoth(script((_, response) => response.write("a"), hi))).port)
      const api = yield* apiOn(relay.url, options)
      const read = Stream.runForEach(api.stream(getText, {}, { timeout: 2000 }), () =>
        Effect.sync(relay.links[0].forget)
      )
      expect(yield* Effect.flip(read)).toMatchObject({ reason: "Timeout" })
      expect(yield* api.call(post)).toBe("hi")
    })

    test("a call that waits on a stalled connection keeps no other on it, and gets its answer late", function* () {
      const relay = yield* startRelay((yield* serveBoth(hi)).port)
      const api = yield* apiOn(relay.url, options)
      yield* api.call(post)
      const release = relay.links[0].stall()
      const first = yield* Effect.fork(api.call(post))
      // Calls keep coming and none is given up, until one gets through.
      const done = signal()
      const calls = Effect.zipRight(Effect.sleep(300), Effect.fork(Effect.map(api.call(post), done.give)))
      expect(yield* Effect.raceFirst(done.wait, Effect.forever(calls))).toBe("hi")
      release()
      expect(yield* Fiber.join(first)).toBe("hi")
    })

    test("a process that was frozen sends nothing on a connection that has died meanwhile", function* () {
      const relay = yield* startRelay((yield* serveBoth(hi)).port)
      const api = yield* apiOn(relay.url, options)
      yield* api.call(post)
      relay.links[0].forget()
      // The clock moves, and no timer fires.
      vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 3_600_000 })
      expect([yield* api.call(post), relay.links.length]).toEqual(["hi", 2])
    })

    for (const fault of ["forget", "reset"]) {
      test(`a handshake that meets a ${fault} fails one call at most`, function* () {
        const relay = yield* startRelay((yield* serveBoth(hi)).port)
        relay.onLink = (link) => relay.links.length === 1 && link[fault]()
        const api = yield* apiOn(relay.url, { ...options, connectTimeout: "1 hour" })
        const outcomes = yield* many(5, Effect.merge(api.call(post)))
        expect(outcomes.filter((outcome) => outcome === "hi").length).toBeGreaterThanOrEqual(4)
      })
    }

    test("no upload is lost when nginx retires connection after connection", function* () {
      const nginx = yield* startNginx({ tls: identity, server: 'keepalive_requests 7; return 200 "hi";' })
      const api = yield* apiOn(nginx.url, options)
      const bodies = [new Blob(["abc"]), { stream: Stream.make(Buffer.from("abc")), length: 3 }]
      for (const body of bodies) expect(yield* many(60, api.call(upload, { body }))).toEqual(Array(60).fill("hi"))
    })
  })
}

describe("the end of an HTTP/2 stream", () => {
  const { data, goaway, head, reset } = frames
  const whole = (id) => [head(id), data(id, "hi", true)]
  const length = (bytes) => field("content-length", String(bytes))

  for (const [name, sent, expected] of [
    ["NO_ERROR in the middle of a body", [head(1), data(1, "h"), reset(1, 0)], "Transport"],
    ["NO_ERROR after the headers", [head(1), reset(1, 0)], "Transport"],
    ["NO_ERROR before the headers", [reset(1, 0)], "Transport"],
    ["NO_ERROR after the end", [...whole(1), reset(1, 0)], "hi"],
    ["CANCEL in the middle of a body", [head(1), data(1, "h"), reset(1, NGHTTP2_CANCEL)], "Transport"],
    ["CANCEL after all of the length", [head(1, length(2)), data(1, "hi"), reset(1, NGHTTP2_CANCEL)], "hi"],
    ["REFUSED_STREAM after the headers", [head(1), reset(1, NGHTTP2_REFUSED_STREAM)], "Transport"],
    ["an end before all of the length", [head(1, length(3)), data(1, "hi", true)], "Transport"],
    ["a GOAWAY with an error after the end", [...whole(1), goaway(1, NGHTTP2_INTERNAL_ERROR)], "hi"],
    ["a GOAWAY with an error that covers the request", [goaway(1, NGHTTP2_INTERNAL_ERROR)], "Transport"],
    ["a GOAWAY with an error that leaves the request out", [goaway(0, NGHTTP2_INTERNAL_ERROR)], "sent again"],
    ["a GOAWAY that leaves the request out", [goaway(0, 0)], "sent again"],
    ["a GOAWAY in two steps", [goaway(255, 0), goaway(0, 0)], "sent again"],
    ["a frame that breaks the protocol", [data(0, "h")], "Transport"]
  ]) {
    test(`${name} gives a POST: ${expected}`, function* () {
      let requests = 0
      const url = yield* serveFrames((id) => (requests++ === 0 ? sent : [head(id), data(id, "sent again", true)]))
      const api = yield* apiOn(url, {}, { retry: { times: 2 } })
      expect(yield* Effect.merge(Effect.mapError(api.call(post), (error) => error.reason))).toBe(expected)
      expect(yield* api.call(post)).toBe("sent again")
    })
  }

  test("the repeats of any header are joined", function* () {
    const url = yield* serveFrames((id) => [head(id, field("etag", "a"), field("etag", "b")), data(id, "", true)])
    expect((yield* (yield* transport()).get(url)).headers["etag"]).toBe("a, b")
  })

  test("a slow reader gets all that came before a reset, and then the error", function* () {
    const server = yield* serveStreams((stream, index) => {
      if (index > 0) return answer(stream)
      stream.respond({})
      stream.write(Buffer.alloc(500_000), () => stream.destroy(new Error("cut")))
    })
    const client = yield* transport()
    const response = yield* client.get(server.url)
    if (!server.streams[0].destroyed)
      yield* Effect.async((resume) => void server.streams[0].on("close", () => resume(Effect.void)))
    yield* textOf(client.get(server.url))
    let size = 0
    yield* Effect.flip(Stream.runForEach(response.stream, (chunk) => Effect.sync(() => (size += chunk.length))))
    expect(size).toBe(500_000)
  })
})

describe("a request that an HTTP/2 server did not act on", () => {
  const content = randomBytes(3 * MiB)
  const once = (bytes) => ({ stream: Stream.make(bytes.subarray(0, 9), bytes.subarray(9)) })
  /** Refuses the first stream, after it has read this much of it. */
  const refusing = (bytes) =>
    serveStreams((stream, index, request) => {
      if (index > 0) return echo(stream, request)
      if (bytes === 0) return stream.close(NGHTTP2_REFUSED_STREAM)
      request.on("data", (chunk) => (bytes -= chunk.length) <= 0 && stream.close(NGHTTP2_REFUSED_STREAM))
    })
  const echoed = Endpoint.post("/", { body: Body.stream, success: Decoder.bytes })

  for (const [name, sent, body, read] of [
    ["a short Stream that cannot be replayed", content.subarray(0, 99), once, 99],
    ["a long Stream that cannot be replayed, refused at once", content, once, 0],
    ["a Blob, refused late", content, (bytes) => new Blob([bytes]), 2 * MiB]
  ]) {
    test(`is sent again whole with ${name}`, function* () {
      const api = yield* apiOn((yield* refusing(read)).url)
      expect(sent.equals(yield* api.call(echoed, { body: body(sent) }))).toBe(true)
    })
  }

  test("is sent again whole by a plain HttpClient with a Blob, refused late", function* () {
    const body = HttpBody.raw(new Blob([content.subarray(0, 2 * MiB), content.subarray(2 * MiB)]))
    const response = yield* (yield* transport()).post((yield* refusing(content.length)).url, { body })
    expect(content.equals(Buffer.from(yield* response.arrayBuffer))).toBe(true)
  })

  test("fails as unsent where too much of a Stream that cannot be replayed is gone", function* () {
    const api = yield* apiOn((yield* refusing(2 * MiB)).url)
    expect(yield* Effect.flip(api.call(echoed, { body: once(content) }))).toMatchObject({ unsent: true })
  })

  for (const [how, refuse] of Object.entries({
    "a reset": (stream) => stream.close(NGHTTP2_HTTP_1_1_REQUIRED),
    "a GOAWAY": (stream) => stream.session.goaway(NGHTTP2_HTTP_1_1_REQUIRED)
  })) {
    test(`goes over HTTP/1.1 when ${how} asks for that, and so do later ones`, function* () {
      const server = yield* serveStreams(refuse)
      const api = yield* apiOn(server.url)
      expect(yield* api.call(upload, { body: once(content) })).toBe(`HTTP/1.1 ${content.length}`)
      expect([yield* api.call(post), server.streams.length]).toEqual(["HTTP/1.1 0", 1])
    })
  }

  test("fails where the server asks for HTTP/1.1 and has none", function* () {
    const server = yield* serveStreams((stream) => stream.close(NGHTTP2_HTTP_1_1_REQUIRED), { allowHTTP1: false })
    expect(yield* Effect.flip((yield* apiOn(server.url)).call(post))).toMatchObject({ unsent: true })
    expect(server.streams).toHaveLength(1)
  })
})

describe("an HTTP/2 connection", () => {
  test("carries large headers where the server has no HTTP/1.1", function* () {
    const server = yield* serveBoth(hi, { allowHTTP1: false })
    const call = (yield* apiOn(server.url)).call(getText, {}, { headers: { a: noise(20_000) } })
    expect([yield* call, yield* call, server.counts.accepted]).toEqual(["hi", "hi", 2])
  })

  test("names the authority as HTTP/1.1 names the host", function* () {
    const server = yield* serveBoth(hi)
    const proxy = http.createServer()
    proxy.on("connect", (_, socket) => {
      const far = net.connect(server.port, "127.0.0.1").on("error", () => {})
      socket.write("HTTP/1.1 200 OK\r\n\r\n")
      socket.pipe(far).pipe(socket)
    })
    const client = yield* transport({ proxy: `http://127.0.0.1:${(yield* listen(proxy)).port}` })
    yield* client.get("https://localhost/")
    expect(server.requests[0].headers[":authority"]).toBe("localhost")
  })

  test("is kept while a slow server answers probes, of which at most two in a row are PINGs", function* () {
    const probed = signal()
    let pings = 0
    const server = yield* serveStreams((stream, index) => {
      if (index > 0) return
      stream.session.on("ping", () => pings++).on("remoteSettings", probed.give)
    })
    const client = yield* transport()
    const calls = []
    const addCall = Effect.map(Effect.forkScoped(textOf(client.get(server.url))), (call) => calls.push(call))
    yield* Effect.raceFirst(probed.wait, Effect.forever(Effect.zipRight(addCall, Effect.sleep(1200))))
    server.streams.forEach((stream) => answer(stream))
    expect([yield* Fiber.join(calls[0]), pings]).toEqual(["hi", 2])
  })

  test("ends a quiet stream with no timeout once the server has not answered for over a minute", function* () {
    const relay = yield* startRelay((yield* serveStreams((stream) => stream.respond({}))).port)
    vi.useFakeTimers({ toFake: ["Date", "setTimeout", "clearTimeout", "setInterval", "clearInterval"] })
    const response = yield* (yield* transport({ idleTimeout: "1 hour" })).get(relay.url)
    const read = yield* Effect.fork(Effect.flip(response.text))
    relay.links[0].forget()
    const pass = (millis) => Effect.promise(() => vi.advanceTimersByTimeAsync(millis))
    yield* pass(55_000)
    expect(read.unsafePoll()).toBeNull()
    yield* pass(35_000)
    expect((yield* Fiber.join(read)).message).toContain("stopped answering")
  })

  test("keeps a body that had arrived whole when it is given up, however late that is read", function* () {
    const file = randomBytes(400_000)
    const sent = signal()
    const server = yield* serveStreams((stream, index) => {
      stream.respond({ ":status": 200 })
      if (index === 0) stream.on("close", sent.give).end(file)
      else stream.write("a")
    })
    const relay = yield* startRelay(server.port)
    vi.useFakeTimers({ toFake: ["Date", "setTimeout", "clearTimeout", "setInterval", "clearInterval"] })
    const client = yield* transport({ idleTimeout: "1 hour" })
    const whole = yield* client.get(relay.url)
    yield* sent.wait
    // Its headers come after the end of the first body, on the same connection.
    const cut = yield* client.get(relay.url)
    relay.links[0].forget()
    yield* Effect.promise(() => vi.advanceTimersByTimeAsync(90_000))
    expect((yield* Effect.flip(cut.text)).message).toContain("stopped answering")
    expect(file.equals(Buffer.from(yield* whole.arrayBuffer))).toBe(true)
  })

  test("is replaced before a server takes its cancelled requests for an attack", function* () {
    let arrived = signal()
    const server = yield* serveStreams(() => arrived.give(), { streamResetBurst: 120, streamResetRate: 1 })
    const client = yield* transport()
    const start = Effect.suspend(() => {
      arrived = signal()
      return Effect.zipLeft(Effect.fork(textOf(client.post(server.url))), arrived.wait)
    })
    const first = yield* start
    yield* Effect.replicateEffect(Effect.flatMap(start, Fiber.interrupt), 150)
    answer(server.streams[0])
    expect([yield* Fiber.join(first), server.sockets.length > 1]).toEqual(["hi", true])
  })

  test("has a large window for a large body, and a small one for each of many streams", function* () {
    const windows = []
    const server = yield* serveStreams((stream, index) => {
      windows.push(stream.session.remoteSettings.initialWindowSize / MiB)
      if (index === 0) return answer(stream, Buffer.alloc(3 * MiB))
      stream.respond({})
    })
    const client = yield* transport()
    yield* textOf(client.get(server.url))
    const unread = yield* Effect.replicateEffect(client.get(server.url), 100)
    expect([windows[0], windows[1], windows.at(-1), unread.length]).toEqual([1, 16, 1, 100])
    expect(windows.slice(1).reduce((sum, size) => sum + size)).toBeLessThanOrEqual(64 + 100)
  })

  test("finishes a large body whose window shrinks, with one change of the window under way at a time", function* () {
    const part = Buffer.alloc(6 * MiB)
    const server = yield* serveStreams((stream, index) => {
      stream.respond({})
      if (index === 0) stream.write(part)
    })
    const client = yield* transport()
    const halfway = signal()
    const { stream } = yield* client.get(server.url)
    const count = (size, chunk) => (size + chunk.length === part.length && halfway.give(), size + chunk.length)
    const read = yield* Effect.fork(Stream.runFold(stream, 0, count))
    yield* halfway.wait
    const changes = []
    server.streams[0].session.on("remoteSettings", ({ initialWindowSize }) => changes.push(initialWindowSize / MiB))
    yield* many(70, client.get(server.url))
    server.streams[0].end(part)
    expect([yield* Fiber.join(read), changes]).toEqual([2 * part.length, [1]])
  })

  test("is left once its server says that it holds too much", function* () {
    const server = yield* serveStreams((stream, index) =>
      index === 0 ? stream.close(http2.constants.NGHTTP2_ENHANCE_YOUR_CALM) : answer(stream)
    )
    const api = yield* apiOn(server.url, {}, { retry: { times: 1 } })
    expect([yield* api.call(getText), server.sockets.length]).toEqual(["hi", 2])
  })
})

test("a streamed body that is compressed though none was asked for keeps its label for the client", function* () {
  const packed = gzipSync("hi")
  const server = yield* serveBoth(reply(200, packed, { "content-encoding": "gzip" }))
  const labels = []
  const client = HttpClient.tap(yield* transport(), ({ headers }) =>
    Effect.succeed(labels.push(headers["content-encoding"]))
  )
  const api = yield* Effect.provideService(clientOf(server.url), HttpClient.HttpClient, client)
  const headers = { "accept-encoding": "identity" }
  yield* Stream.runDrain(api.stream(download, {}, { headers }))
  expect([yield* api.call(getText, {}, { headers }), labels]).toEqual(["hi", ["gzip", undefined]])
})
