// How a connection finds its server: Unix sockets, a lookup of the user's, and WebSockets on the transport's options.
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Schema, Stream } from "effect"
import { ApiClient, Auth, Decoder, Endpoint, WebSocketClient } from "effect-networking"
import { NodeTransport, NodeWebSocket } from "effect-networking/node"
import * as http from "node:http"
import * as https from "node:https"
import * as net from "node:net"
import { join } from "node:path"
import { WebSocketServer } from "ws"
import { makeAuthority, scratchDirectory } from "../../support/certificates.js"
import { printedForms } from "../../support/printed.js"
import { startProxy } from "../../support/tinyproxy.js"
import { listen, signal } from "../harness.js"

const authority = makeAuthority()
const ca = authority.cert
const identity = authority.issue("server", "DNS:api.test,IP:127.0.0.1")
const alice = authority.issue("alice", "DNS:alice.test")

class Api extends ApiClient.Tag("Api")<Api>() {}
const getText = Endpoint.get("/text", { success: Decoder.text })
const feed = WebSocketClient.make(Endpoint.get("/feed"), { receive: Schema.String, send: Schema.String })

const using = (baseUrl, options, client = {}) => {
  const network = { proxy: false, ...options }
  return Effect.provide(
    Api.layer({ baseUrl, retry: false, ...client }).pipe(
      Layer.provide(NodeTransport.layer(network)),
      Layer.merge(NodeWebSocket.layerWith(network))
    )
  )
}
const test = (name, body) => it.scopedLive(name, () => Effect.gen(body))
const echoed = Effect.gen(function* () {
  const socket = yield* WebSocketClient.connect(Api, feed)
  yield* socket.send("hi")
  return yield* Effect.flatten(Stream.runHead(socket.messages))
}).pipe(Effect.scoped)

/** Answers with its name and the Host, redirects where `?to=` says, and echoes on WebSockets. */
const makeServer = (name, tls = undefined) => {
  const requests = []
  const closed = signal()
  const server = (tls ? https.createServer(tls) : http.createServer()).on("request", (request, response) => {
    requests.push(request)
    const location = new URL(request.url, "http://host").searchParams.get("to")
    response.writeHead(location ? 302 : 200, location ? { location } : {}).end(`${name} ${request.headers.host}`)
  })
  new WebSocketServer({ server }).on("connection", (socket, request) => {
    requests.push(Object.assign(request, { peer: tls && request.socket.getPeerCertificate().subject?.CN }))
    socket
      .on("message", (data) => socket.send(String(data)))
      .on("close", closed.give)
      .on("error", () => {})
  })
  return { server, requests, closed: closed.wait }
}
const onTcp = (name, tls = undefined) => {
  const made = makeServer(name, tls)
  return Effect.map(listen(made.server), (bound) => ({
    ...made,
    ...bound,
    url: `${tls ? "https" : "http"}://127.0.0.1:${bound.port}`
  }))
}
const onUnix = (tls = undefined) =>
  Effect.gen(function* () {
    const path = join(yield* scratchDirectory, "api.sock")
    const made = makeServer("unix", tls)
    yield* Effect.acquireRelease(
      Effect.async((resume) => void made.server.listen(path, () => resume(Effect.void))),
      () => Effect.sync(() => made.server.close().closeAllConnections())
    )
    return { ...made, path }
  })
const toLoopback = (_name, _options, callback) => callback(null, "127.0.0.1", 4)
const notFound = (name, _options, callback) => callback(Object.assign(new Error(`no ${name}`), { code: "ENOTFOUND" }))

describe("Unix sockets", () => {
  test("carry calls and WebSockets, with no proxy and no lookup, and keep the connection", function* () {
    const [unix, proxy] = [yield* onUnix(), yield* onTcp("proxy")]
    const network = { unixSockets: { "http://API.test:80/": unix.path }, proxy: proxy.url, lookup: notFound }
    const answers = yield* Effect.all([Api.call(getText), Api.call(getText), echoed]).pipe(
      using("http://api.test", network)
    )
    expect(answers).toEqual(["unix api.test", "unix api.test", "hi"])
    expect([unix.requests[0].url, proxy.sockets.length]).toEqual(["/text", 0])
    expect(unix.requests[1].socket).toBe(unix.requests[0].socket)
  })

  test("a redirect or a link to another origin does not use the socket", function* () {
    const [unix, tcp] = [yield* onUnix(), yield* onTcp("tcp")]
    const other = `http://api.test:${tcp.port}/text`
    const answers = yield* Effect.forEach([`/text?to=${other}`, other, "/text?to=/text"], (url) =>
      Api.call(getText, undefined, { url })
    ).pipe(
      using(
        "http://api.test",
        { unixSockets: { "http://api.test": unix.path }, lookup: toLoopback },
        { auth: Auth.bearer("t0ken") }
      )
    )
    expect(answers).toEqual([`tcp api.test:${tcp.port}`, `tcp api.test:${tcp.port}`, "unix api.test"])
    expect(tcp.requests.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined])
  })

  test("another server cannot redirect a call to the socket", function* () {
    const [unix, tcp] = [yield* onUnix(), yield* onTcp("tcp")]
    const options = { url: "/text?to=http://daemon.test/text" }
    const errors = yield* Effect.all([
      Effect.flip(Api.call(getText, undefined, options)),
      Effect.flip(Stream.runDrain(Api.stream(getText, undefined, options)))
    ]).pipe(using(`http://127.0.0.1:${tcp.port}`, { unixSockets: { "http://daemon.test": unix.path } }))
    expect([errors.map(({ reason }) => reason), unix.requests, tcp.requests.length]).toEqual([
      ["Redirect", "Redirect"],
      [],
      2
    ])
  })

  test("an https origin has TLS and pins", function* () {
    const { path } = yield* onUnix(identity)
    const pinned = (pin) =>
      using("https://api.test", { unixSockets: { "https://api.test": path }, tls: { ca, pins: { "api.test": [pin] } } })
    expect(yield* Api.call(getText).pipe(pinned(identity.pin))).toBe("unix api.test")
    expect((yield* Effect.flip(Api.call(getText)).pipe(pinned(alice.pin))).reason).toBe("Tls")
  })

  test("a missing socket is named, and nothing was sent", function* () {
    const path = join(yield* scratchDirectory, "none.sock")
    const error = yield* Effect.flip(Api.call(getText)).pipe(
      using("http://api.test", { unixSockets: { "http://api.test": path } })
    )
    expect(error).toMatchObject({
      reason: "Transport",
      unsent: true,
      message: expect.stringContaining(`ENOENT ${path}`)
    })
  })

  test("a bad option fails the Layer", function* () {
    const path = join(yield* scratchDirectory, "none.sock")
    for (const unixSockets of [
      path,
      new Map([["http://a", path]]),
      { a: path },
      { "http://a/v1": path },
      { "http://me:hunter2@a": path },
      { "http://a": "" },
      { "http://a": `unix://${path}` },
      { "http://a": path + "x".repeat(108) },
      { "http://a": path, "http://a:80": path }
    ]) {
      const error = yield* Effect.flip(Layer.build(NodeTransport.layer({ unixSockets })))
      expect([error._tag, error.path[0]]).toEqual(["ConfigError", "unixSockets"])
      expect(printedForms(error)).not.toContain("hunter2")
    }
    expect((yield* Effect.flip(Layer.build(NodeWebSocket.layerWith({ lookup: "x" })))).path).toEqual(["lookup"])
  })
})

describe("lookup", () => {
  test("gives the address, while Host and the certificate go by the name", function* () {
    const { port } = yield* onTcp("tcp", identity)
    const list = (_name, _options, callback) => callback(null, [{ address: "127.0.0.1", family: 4 }])
    for (const lookup of [toLoopback, list]) {
      const answers = yield* Effect.all([Api.call(getText), echoed]).pipe(
        using(`https://api.test:${port}`, { lookup, tls: { ca } })
      )
      expect(answers).toEqual([`tcp api.test:${port}`, "hi"])
    }
    const wrongName = using(`https://other.test:${port}`, { lookup: toLoopback, tls: { ca } })
    expect((yield* Effect.flip(Api.call(getText)).pipe(wrongName)).reason).toBe("Tls")
  })

  test("one that fails, gives no address or never answers fails the call", function* () {
    const { port, sockets } = yield* onTcp("tcp")
    const giving = (found) => (_name, _options, callback) => setImmediate(callback, null, found)
    for (const [lookup, words] of [
      [notFound, "no api.test"],
      [() => JSON.parse("{"), "JSON"],
      [() => Promise.reject(new Error("rejected")), "rejected"],
      ...[[], undefined, "localhost", [null]].map((found) => [giving(found), "did not give IP addresses"]),
      [() => {}, "no connection in"]
    ]) {
      const network = { lookup, connectTimeout: words === "no connection in" ? 20 : 10_000 }
      const error = yield* Effect.flip(Api.call(getText)).pipe(using(`http://api.test:${port}`, network))
      expect(error).toMatchObject({ reason: "Transport", unsent: true, message: expect.stringContaining(words) })
    }
    expect(sockets).toEqual([])
  })
})

describe("NodeWebSocket.layerWith", () => {
  const pinned = (pin) => ({ ca, pins: { "127.0.0.1": [pin] } })

  test("tunnels wss and ws through tinyproxy, with pins and a client certificate, and closes cleanly", function* () {
    const proxy = yield* startProxy
    const [secure, plain] = [yield* onTcp("wss", { ...identity, ca, requestCert: true }), yield* onTcp("ws")]
    const tls = { ...pinned(identity.pin), cert: alice.cert, key: alice.key }
    expect(yield* echoed.pipe(using(secure.url, { proxy: proxy("hunter2"), tls }))).toBe("hi")
    expect(yield* echoed.pipe(using(plain.url, { proxy: proxy("hunter2") }))).toBe("hi")
    expect([yield* secure.closed, yield* plain.closed, secure.requests[0].peer]).toEqual([1000, 1000, "alice"])
    for (const server of [secure, plain]) {
      expect(server.requests[0].headers["proxy-authorization"]).toBeUndefined()
      const error = yield* Effect.flip(echoed).pipe(using(server.url, { proxy: proxy("hunter3"), tls: { ca } }))
      expect(error).toMatchObject({ reason: "Transport", message: expect.stringMatching(/proxy answered 40[17]/) })
      expect(printedForms(error)).not.toContain("hunter3")
      expect(server.sockets).toHaveLength(1)
    }
    expect(yield* echoed.pipe(using(plain.url, { proxy: proxy("hunter3"), noProxy: ["127.0.0.1"] }))).toBe("hi")
  })

  test("a wrong pin, an unknown authority and a pinned host over ws are Tls errors before the handshake", function* () {
    const proxy = (yield* startProxy)("hunter2")
    const [secure, plain] = [yield* onTcp("wss", identity), yield* onTcp("ws")]
    for (const [server, network] of [
      [secure, { tls: pinned(alice.pin) }],
      [secure, { tls: pinned(alice.pin), proxy }],
      [secure, {}],
      [plain, { tls: pinned(identity.pin) }]
    ]) {
      expect((yield* Effect.flip(echoed).pipe(using(server.url, network))).reason).toBe("Tls")
      expect(server.requests).toEqual([])
    }
  })

  test("an interrupted connect leaves no connection behind", function* () {
    const [arrived, left] = [signal(), signal()]
    const { port } = yield* listen(net.createServer((socket) => socket.on("data", arrived.give).on("close", left.give)))
    const connecting = yield* Effect.fork(echoed.pipe(using(`https://127.0.0.1:${port}`, { connectTimeout: "1 hour" })))
    yield* arrived.wait
    yield* Fiber.interrupt(connecting)
    expect(yield* left.wait).toBeTypeOf("boolean")
  })
})
