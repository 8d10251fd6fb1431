import { HttpBody, HttpClient, HttpIncomingMessage } from "@effect/platform"
import { Effect, Fiber, Option, Redacted, Stream } from "effect"
import { NodeTransport } from "effect-networking/node"
import dns from "node:dns"
import * as fs from "node:fs"
import * as http from "node:http"
import * as net from "node:net"
import { Readable } from "node:stream"
import * as zlib from "node:zlib"
import { afterEach, describe, expect, vi } from "vitest"
import { clientOf, endless } from "../contract/harness.js"
import { printedForms, withSpans } from "../support/printed.js"
import { hang, reply, script, serve } from "../support/server.js"
import { apiOf, getText, listen, many, open, signal, test, textOf } from "./harness.js"

const hi = reply(200, "hi")
const forever = Stream.repeatValue(new Uint8Array(65_536)).pipe(Stream.rechunk(1))

describe("as a plain HttpClient", () => {
  test("gives the status, headers, cookies, body and the usual span", function* () {
    const server = yield* serve(reply(201, '{"a":1}', { "set-cookie": ["a=1", "b=2"], constructor: "x" }))
    const client = yield* open()
    const { exit, spans } = yield* withSpans(client.get(`${server.url}/x#part`, { urlParams: { q: "a b" } }))
    const response = yield* exit
    expect([response.status, response.headers["constructor"], yield* response.json]).toEqual([201, "x", { a: 1 }])
    expect(Object.keys(response.cookies.cookies)).toEqual(["a", "b"])
    expect([server.requests[0].url, spans.map((span) => span.name)]).toEqual(["/x?q=a+b", ["http.client GET"]])
  })

  for (const [kind, body] of Object.entries({
    text: () => HttpBody.text("café"),
    stream: () => HttpBody.stream(Stream.encodeText(Stream.make("ca", "", "fé"))),
    "raw string": () => HttpBody.raw("café"),
    "raw Blob": () => HttpBody.raw(new Blob(["café"])),
    "raw ReadableStream": () => HttpBody.raw(new Blob(["café"]).stream()),
    "raw Readable": () => HttpBody.raw(Readable.from(["ca", "fé"]))
  })) {
    test(`sends a ${kind} body`, function* () {
      const server = yield* serve(hi)
      yield* (yield* open()).post(server.url, { body: body() })
      expect(String(server.requests[0].body)).toBe("café")
    })
  }

  test("sends FormData in order, with a length, and a file from disk", function* () {
    const server = yield* serve(hi)
    const path = new URL("harness.ts", import.meta.url)
    const form = new FormData()
    form.append("tag", "a")
    form.append("file", yield* Effect.promise(() => fs.openAsBlob(path)), "harness.ts")
    form.append("tag", "b")
    yield* (yield* open()).post(server.url, { body: HttpBody.formData(form) })
    const [{ body, headers }] = server.requests
    const parsed = yield* Effect.promise(() => new Response(body, { headers }).formData())
    expect([[...parsed.keys()], headers["content-length"]]).toEqual([["tag", "file", "tag"], String(body.length)])
    expect(yield* Effect.promise(() => parsed.get("file").text())).toBe(fs.readFileSync(path, "utf8"))
  })

  test("what cannot be sent is a RequestError, and the server gets no whole request", function* () {
    const server = yield* serve(hi)
    const client = yield* open()
    const start = Stream.make(new Uint8Array(3))
    for (const options of [
      { body: HttpBody.stream(Stream.concat(start, Stream.fail("broken"))) },
      { body: HttpBody.stream(start, "text/plain", 4) },
      { body: HttpBody.stream(start, "text/plain", 2) },
      { body: HttpBody.raw({}) },
      { headers: { "x-a": "1\r\nx-b: 2" } }
    ]) {
      expect(yield* Effect.flip(client.post(server.url, options))).toMatchObject({ reason: "Encode" })
    }
    expect(yield* Effect.flip(client.get("ftp://127.0.0.1/"))).toMatchObject({ reason: "InvalidUrl" })
    expect(server.requests).toEqual([])
  })

  test("a buffered read stops at MaxBodySize, or else at 64 MiB", function* () {
    const server = yield* serve(endless(200))
    const read = Effect.flip(textOf((yield* open()).get(server.url)))
    expect((yield* HttpIncomingMessage.withMaxBodySize(read, Option.some(10))).message).toContain("than 10 bytes")
    expect((yield* read).message).toContain("than 67108864 bytes")
    yield* server.until(() => server.counts.pending === 0)
  })

  test("a large stream arrives whole, and cannot be read twice", function* () {
    const server = yield* serve(reply(200, Buffer.alloc(5_000_000), { connection: "close" }))
    const { stream } = yield* (yield* open()).get(server.url)
    expect(yield* Stream.runFold(stream, 0, (sum, chunk) => sum + chunk.length)).toBe(5_000_000)
    expect((yield* Effect.flip(Stream.runDrain(stream))).message).toContain("read already")
  })

  for (const [framing, head] of Object.entries({
    "a length": "content-length: 70000\r\n\r\n",
    chunks: `transfer-encoding: chunked\r\n\r\n${(70_000).toString(16)}\r\n`,
    "nothing but the close": "\r\n"
  })) {
    test(`a body framed by ${framing} is whole for a reader that starts after the server has closed`, function* () {
      const closed = signal()
      const tail = framing === "chunks" ? "\r\n0\r\n\r\n" : ""
      const bytes = `HTTP/1.1 200 OK\r\nconnection: close\r\n${head}${"x".repeat(70_000)}${tail}`
      const { port } = yield* listen(
        net.createServer((socket) => socket.once("data", () => socket.end(bytes, closed.give)))
      )
      const client = yield* open()
      const response = yield* client.get(`http://127.0.0.1:${port}`)
      yield* closed.wait
      // By the end of another exchange, the client has seen the close.
      yield* textOf(client.get((yield* serve(hi)).url))
      expect(yield* response.text).toHaveLength(70_000)
    })
  }

  test("an answer in the middle of an upload is delivered, and ends the upload", function* () {
    const { port } = yield* listen(http.createServer((_, response) => response.writeHead(413).end("too large")))
    const ended = signal()
    const body = HttpBody.stream(Stream.ensuring(forever, Effect.sync(ended.give)))
    const response = yield* (yield* open()).post(`http://127.0.0.1:${port}`, { body })
    expect([response.status, yield* response.text]).toEqual([413, "too large"])
    yield* ended.wait
  })
})

describe("compression", () => {
  const text = "words ".repeat(100_000)
  for (const [name, coding, bytes] of [
    ["gzip", "gzip", zlib.gzipSync(text)],
    ["deflate", "deflate", zlib.deflateSync(text)],
    ["raw deflate", "deflate", zlib.deflateRawSync(text)],
    ["brotli", "br", zlib.brotliCompressSync(text)],
    ["brotli over gzip", "gzip, br", zlib.brotliCompressSync(zlib.gzipSync(text))]
  ]) {
    test(`${name} is undone, and is an error when cut short`, function* () {
      const headers = { "content-encoding": coding }
      const server = yield* serve(script(reply(200, bytes, headers), reply(200, bytes.subarray(0, -3), headers)))
      expect(yield* textOf((yield* open()).get(server.url))).toBe(text)
      expect(yield* Effect.flip((yield* apiOf(server.url)).call(getText))).toMatchObject({ reason: "Protocol" })
    })
  }

  test("a bomb of 100 GB is inflated only as far as it is read", function* () {
    const member = zlib.gzipSync(Buffer.alloc(10_000_000))
    const thousand = zlib.gzipSync(Buffer.concat(Array(1000).fill(member)))
    const server = yield* serve(
      reply(200, Buffer.concat(Array(10).fill(thousand)), { "content-encoding": "gzip, gzip" })
    )
    const read = HttpIncomingMessage.withMaxBodySize(textOf((yield* open()).get(server.url)), Option.some(1_000_000))
    expect((yield* Effect.flip(read)).message).toContain("more than 1000000 bytes")
  })

  test("it is asked for, except with Range or the caller's own Accept-Encoding", function* () {
    const server = yield* serve(script(hi, hi, reply(200, "as it is", { "content-encoding": "zstd" })))
    const client = yield* open()
    yield* client.get(server.url)
    yield* client.get(server.url, { headers: { range: "bytes=1-" } })
    const own = yield* client.get(server.url, { headers: { "accept-encoding": "zstd" } })
    expect(server.requests.map((sent) => sent.headers["accept-encoding"])).toEqual([
      "gzip, deflate, br",
      "identity",
      "zstd"
    ])
    expect([own.headers["content-encoding"], yield* own.text]).toEqual(["zstd", "as it is"])
  })
})

describe("connections", () => {
  test("an origin has at most maxConnections, which close with the Layer", function* () {
    const server = yield* serve(hi)
    const client = yield* Effect.scoped(
      Effect.tap(open({ maxConnections: 3, idleTimeout: "1 hour" }), (pooled) =>
        many(50, textOf(pooled.get(server.url)))
      )
    )
    yield* server.until(() => server.counts.open === 0)
    expect([server.requests.length, server.counts.accepted]).toEqual([50, 3])
    expect((yield* Effect.flip(client.get(server.url))).message).toContain("Layer is closed")
  })

  test("closing the Layer fails requests that are under way or waiting", function* () {
    const server = yield* serve(hang)
    const fiber = yield* Effect.scoped(
      Effect.flatMap(open({ maxConnections: 1 }), (client) =>
        Effect.zipLeft(
          Effect.fork(many(3, Effect.flip(client.get(server.url)))),
          server.until(() => server.requests.length === 1)
        )
      )
    )
    expect((yield* Fiber.join(fiber)).map((error) => error.reason)).toEqual(Array(3).fill("Transport"))
  })

  test("a request that is interrupted while it waits is never sent", function* () {
    const server = yield* serve(script(hang, hi))
    const client = yield* open({ maxConnections: 1 })
    const first = yield* Effect.fork(client.get(`${server.url}/first`))
    yield* server.until(() => server.requests.length === 1)
    yield* Effect.timeoutOption(client.get(`${server.url}/second`), 20)
    yield* Fiber.interrupt(first)
    yield* client.get(`${server.url}/third`)
    expect(server.requests.map((request) => request.url)).toEqual(["/first", "/third"])
  })

  test("waiting requests are each sent once to a server that keeps no connection", function* () {
    const server = yield* serve(reply(200, "hi", { connection: "Close" }))
    yield* many(20, textOf((yield* open({ maxConnections: 2 })).post(server.url)))
    expect([server.requests.length, server.counts.accepted]).toEqual([20, 20])
  })

  test("an idle connection is closed, and the origin can be used again", function* () {
    const server = yield* serve(reply(200, "hi", { connection: "keep-alive" }))
    const call = textOf((yield* open({ idleTimeout: 200 })).get(server.url))
    yield* call
    yield* server.until(() => server.counts.open === 0)
    expect(yield* call).toBe("hi")
  })

  test("a handshake that stalls fails at connectTimeout, as unsent", function* () {
    const { port } = yield* listen(net.createServer())
    const api = yield* apiOf(`https://127.0.0.1:${port}`, { connectTimeout: 50 })
    expect(yield* Effect.flip(api.call(getText))).toMatchObject({ reason: "Transport", unsent: true })
  })

  test("timings tell a new connection from a reused one, with or without the shortcut", function* () {
    const server = yield* serve(hi)
    const response = yield* (yield* open()).get(server.url)
    yield* response.text
    const fresh = Option.getOrThrow(NodeTransport.timings(response))
    expect(fresh).toMatchObject({ reused: false, dns: 0, tls: 0 })
    expect([fresh.connect > 0, fresh.firstByte >= fresh.connect, fresh.total >= fresh.firstByte]).toEqual([
      true,
      true,
      true
    ])
    const client = yield* open()
    for (const [used, reused] of [
      [client, false],
      [HttpClient.mapRequest(client, (request) => request), true]
    ]) {
      const api = yield* Effect.provideService(clientOf(server.url), HttpClient.HttpClient, used)
      expect((yield* api.response(getText)).timings).toMatchObject({ reused, total: expect.any(Number) })
    }
  })
})

describe("a name with several addresses", () => {
  afterEach(() => vi.restoreAllMocks())
  const resolveTo = (...addresses) => {
    const found = addresses.map((address) => ({ address, family: net.isIP(address) }))
    vi.spyOn(dns, "lookup").mockImplementation((host, _, callback) =>
      setImmediate(callback, null, host === "many.test" ? found : [{ address: host, family: 4 }])
    )
  }
  /** Holds back the attempt to reach 127.0.0.1, as a lost packet does, until one to another address has failed. */
  const slowFirst = () => {
    const { connect } = net.Socket.prototype
    let release
    vi.spyOn(net.Socket.prototype, "connect").mockImplementation(function (args) {
      if (args[0].host !== "127.0.0.1") return connect.call(this, args).once("error", () => setImmediate(release))
      release = () => this.destroyed || connect.call(this, args)
      return this
    })
  }

  test("is reached at a slow address, though a later one is refused", function* () {
    const server = yield* serve(hi)
    resolveTo("127.0.0.1", "::1")
    slowFirst()
    expect(yield* textOf((yield* open()).get(`http://many.test:${server.port}`))).toBe("hi")
  })

  test("is reached at its last address, and fails as unsent where all refuse", function* () {
    const server = yield* serve(hi)
    const api = yield* apiOf(`http://many.test:${server.port}`)
    resolveTo("::1", "127.0.0.2")
    expect(yield* Effect.flip(api.call(getText))).toMatchObject({ reason: "Transport", unsent: true })
    resolveTo("::1", "127.0.0.2", "127.0.0.1")
    expect(yield* api.call(getText)).toBe("hi")
  })
})

describe("proxies", () => {
  afterEach(() => vi.unstubAllEnvs())
  const setEnvironment = (values) => {
    for (const name of ["http_proxy", "https_proxy", "no_proxy"].flatMap((lower) => [lower, lower.toUpperCase()])) {
      vi.stubEnv(name, values[name])
    }
  }

  test("an http request is forwarded with its whole URL and the proxy's credentials", function* () {
    const [server, proxy] = yield* Effect.all([serve(hi), serve(hi)])
    const client = yield* open({ proxy: Redacted.make(`http://me:p%40ss@127.0.0.1:${proxy.port}`) })
    yield* client.get(`${server.url}/a?b`)
    const headers = { host: `127.0.0.1:${server.port}`, "proxy-authorization": `Basic ${btoa("me:p@ss")}` }
    expect(proxy.requests).toMatchObject([{ url: `${server.url}/a?b`, headers }])
  })

  test("the environment names the proxy, in either case, and who is exempt", function* () {
    const [server, proxy] = yield* Effect.all([serve(reply(200, "direct")), serve(reply(200, "proxied"))])
    const route = (values, options = {}, host = "127.0.0.1") => {
      setEnvironment(values)
      return Effect.flatMap(open({ proxy: undefined, ...options }), (client) =>
        textOf(client.get(`http://${host}:${server.port}`))
      )
    }
    const HTTP_PROXY = proxy.url
    expect(yield* route({ HTTP_PROXY })).toBe("proxied")
    expect(yield* route({ http_proxy: `127.0.0.1:${proxy.port}` })).toBe("proxied")
    expect(yield* route({ HTTPS_PROXY: proxy.url, HTTP_PROXY: "" })).toBe("direct")
    expect(yield* route({ HTTP_PROXY }, { proxy: false })).toBe("direct")
    expect(yield* route({ NO_PROXY: "*" }, { proxy: proxy.url })).toBe("proxied")
    expect(yield* route({}, { proxy: proxy.url, noProxy: ["127.0.0.1"] })).toBe("direct")
    for (const no_proxy of ["*", "a.test, 127.0.0.1", "127.0.0.0/8", `127.0.0.1:${server.port}`]) {
      expect(yield* route({ HTTP_PROXY, no_proxy })).toBe("direct")
    }
    for (const NO_PROXY of ["127.0.0.1:1", "0.0.1", "::1", "127.0.1.0/24"]) {
      expect(yield* route({ HTTP_PROXY, NO_PROXY })).toBe("proxied")
    }
    expect(yield* route({ HTTP_PROXY, NO_PROXY: ".LOCALHOST" }, {}, "localhost")).toBe("direct")
    expect(yield* route({ HTTP_PROXY, NO_PROXY: "host" }, {}, "localhost")).toBe("proxied")
  })

  test("a variable that cannot be used fails only the calls that need it, and names itself", function* () {
    const [server, proxy] = yield* Effect.all([serve(reply(200, "direct")), serve(reply(200, "proxied"))])
    const route = (values, url = server.url) => {
      setEnvironment(values)
      return Effect.flatMap(apiOf(url, { proxy: undefined }), (api) => Effect.merge(api.call(getText)))
    }
    const socks = "socks5://me:hunter2@127.0.0.1:1"
    const badRange = { HTTP_PROXY: proxy.url, NO_PROXY: "127.0.0.0/33" }
    expect(yield* route({ https_proxy: socks })).toBe("direct")
    expect(yield* route({ http_proxy: socks, no_proxy: "10.0.0.0/x,127.0.0.1" })).toBe("direct")
    expect(yield* route(badRange, `http://localhost:${server.port}`)).toBe("proxied")
    for (const [values, name] of [
      [{ http_proxy: socks }, "http_proxy"],
      [badRange, "NO_PROXY"]
    ]) {
      const error = yield* route(values)
      expect(error).toMatchObject({ reason: "Transport", unsent: true, message: expect.stringContaining(name) })
      expect(printedForms(error)).not.toContain("hunter2")
    }
    expect([server.requests.length, proxy.requests.length]).toEqual([2, 1])
  })
})

describe("options", () => {
  const pin = `sha256/${"A".repeat(43)}=`
  for (const [path, options] of [
    ["maxConnections", { maxConnections: 0 }],
    ["connectTimeout", { connectTimeout: -1 }],
    ["idleTimeout", { idleTimeout: "soon" }],
    ["http2", { http2: "yes" }],
    ["proxy", { proxy: "socks5://me:hunter2@127.0.0.1" }],
    ["proxy", { proxy: "http://me:1/hunter2@127.0.0.1" }],
    ["noProxy", { noProxy: "localhost" }],
    ["noProxy", { proxy: "127.0.0.1:1", noProxy: ["127.0.0.0/33"] }],
    ["tls.ca", { tls: { ca: "ca.pem" } }],
    ["tls.cert", { tls: { key: "hunter2" } }],
    ["tls.pins", { tls: { pins: [pin] } }],
    ["tls.pins.localhost", { tls: { pins: { localhost: [] } } }],
    ["tls.pins.localhost", { tls: { pins: { localhost: ["abc"] } } }],
    ["tls.pins.localhost:443", { tls: { pins: { "localhost:443": [pin] } } }]
  ]) {
    test(`${JSON.stringify(options)} is a ConfigError at ${path}, with no secret in it`, function* () {
      const error = yield* Effect.flip(open(options))
      expect([error._tag, error.path.join(".")]).toEqual(["ConfigError", path])
      expect(printedForms(error)).not.toContain("hunter2")
    })
  }
})
