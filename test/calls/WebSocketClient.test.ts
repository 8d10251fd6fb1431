import { describe, expect, it, vi } from "@effect/vitest"
import { Effect, Fiber, Layer, Option, Schedule, Schema, Stream, TestClock } from "effect"
import { Auth, Endpoint, WebSocketClient } from "effect-networking"
import { NodeWebSocket } from "effect-networking/node"
import { Stub, WebSocketStub } from "effect-networking/testing"
import { inspect } from "node:util"
import { WebSocket } from "undici"
import { elapsing, Movies, renew, sentCount, settle, stubbed, User, withSession } from "../support/movies.js"
import { hang, serve } from "../support/server.js"
import { serveSockets } from "../support/webSocket.js"

const Message = Schema.Struct({ n: Schema.Int, text: Schema.optional(Schema.String) })
const room = WebSocketClient.make(Endpoint.get("/rooms/:id", { params: Schema.Struct({ id: Schema.String }) }), {
  receive: Message,
  send: Message
})
const connect = (options = {}) => WebSocketClient.connect(Movies, room, { params: { id: "a b" } }, options)
const numbers = (socket, count = Infinity) =>
  Effect.map(Stream.runCollect(count === Infinity ? socket.messages : Stream.take(socket.messages, count)), (all) =>
    [...all].map(({ n }) => n)
  )
const failure = (socket) => Effect.flip(Stream.runDrain(socket.messages))
const range = (length) => Array.from({ length }, (_, n) => n)
const signIn = User.signIn({ accessToken: "first-token", refreshToken: "refresh-1" })
const renewal = Stub.on(renew, Stub.ok({ accessToken: "second-token" }))

describe("on the stub", () => {
  const echo = (peer) => Effect.forever(Effect.flatMap(peer.receive, peer.send))
  const lose = (peer) => peer.close(1006)
  const test = (name, replies, body) =>
    it.effect(name, () =>
      Effect.zipRight(signIn, Effect.gen(body)).pipe(
        Effect.scoped,
        withSession([renewal]),
        Effect.provide(WebSocketStub.layer([WebSocketStub.on(room, ...replies)]))
      )
    )
  const reconnect = Schedule.spaced(1000)

  test("a reconnect resubscribes, then sends the bounded buffer in order", [lose, echo], function* () {
    const socket = yield* connect({ reconnect, sendBuffer: 2, onConnect: (send) => send({ n: 0 }) })
    yield* settle
    expect((yield* socket.state)._tag).toBe("Reconnecting")
    yield* socket.send({ n: 1 })
    yield* socket.send({ n: 2 })
    expect((yield* Effect.flip(socket.send({ n: 3 }))).reason).toBe("Overloaded")
    yield* TestClock.adjust(1000)
    expect(yield* numbers(socket, 3)).toEqual([0, 1, 2])
    expect((yield* socket.state)._tag).toBe("Open")
  })

  const lasting = (peer) => peer.send({ n: 1 }).pipe(Effect.zipRight(Effect.delay(lose(peer), 10_000)))
  test("a healthy connection starts the schedule afresh", [lasting, lasting, lasting, lose], function* () {
    const socket = yield* connect({ reconnect: Schedule.recurs(1) })
    expect(yield* elapsing(numbers(socket, 3))).toEqual([1, 1, 1])
    expect((yield* failure(socket)).reason).toBe("Transport")
  })

  test("a normal close ends the stream, and later sends fail", [(peer) => peer.close()], function* () {
    const socket = yield* connect()
    expect(yield* numbers(socket)).toEqual([])
    expect(yield* socket.state).toEqual({ _tag: "Closed", error: Option.none(), unsent: 0 })
    expect((yield* Effect.flip(socket.send({ n: 1 }))).reason).toBe("Cancelled")
  })

  const busy = (seconds) => ({ status: 503, headers: { "retry-after": String(seconds) } })
  for (const [asked, waited] of [
    [120, 120],
    [2_592_000, 3600]
  ]) {
    test(`Retry-After: ${asked} delays a reconnect by ${waited} s`, [lose, busy(asked), echo], function* () {
      const socket = yield* connect({ reconnect })
      yield* TestClock.adjust(1000 + waited * 1000 - 1)
      expect((yield* socket.state).error.status).toBe(503)
      yield* TestClock.adjust(1)
      expect((yield* socket.state)._tag).toBe("Open")
    })
  }

  test("a bad option names the socket", [echo], function* () {
    expect(yield* Effect.flip(connect({ sendBuffer: 0 }))).toMatchObject({ method: "GET", url: "/rooms/:id" })
  })

  test("an unauthorized close keeps its code and reason", [(peer) => peer.close(4401, "banned")], function* () {
    expect((yield* elapsing(failure(yield* connect()))).message).toContain("code 4401: banned")
  })

  const greet = (peer) => peer.send({ n: peer.headers.authorization === "Bearer second-token" ? 2 : 1 })
  test("an unauthorized close refreshes", [(peer) => peer.close(4401), greet], function* () {
    expect(yield* elapsing(numbers(yield* connect(), 1))).toEqual([2])
  })

  test("a second unauthorized close is final", [(peer) => peer.close(4401)], function* () {
    expect((yield* elapsing(failure(yield* connect()))).reason).toBe("Rejected")
    expect(yield* sentCount).toBe(1)
  })

  test("sign-out closes the socket and drops unread messages", [greet], function* () {
    const socket = yield* connect()
    yield* settle
    yield* User.signOut
    expect((yield* Effect.flip(numbers(socket, 1))).reason).toBe("SignedOut")
  })

  test("it never reconnects as another user", [lose, greet], function* () {
    const socket = yield* connect()
    yield* settle
    yield* User.signIn({ accessToken: "other-token" })
    expect((yield* elapsing(Effect.flip(numbers(socket, 1)))).reason).toBe("SignedOut")
  })

  test("a reconnect outlasts a 503 but not a 403", [lose, { status: 503 }, { status: 403 }], function* () {
    expect((yield* elapsing(failure(yield* connect({ retry: false })))).status).toBe(403)
  })

  test("a dead connection is given up", [(peer) => peer.freeze], function* () {
    expect((yield* elapsing(failure(yield* connect({ reconnect: false })))).reason).toBe("Timeout")
  })

  test("a quiet server that answers pings is kept", [echo], function* () {
    const socket = yield* connect({ reconnect: false })
    yield* TestClock.adjust("5 minutes")
    expect((yield* socket.state)._tag).toBe("Open")
  })

  const garbled = (peer) => Effect.zipRight(peer.sendRaw('{"n":"first-token"}'), peer.send({ n: 2 }))
  test("a misfit is a DecodingError, and the next message can still be read", [garbled], function* () {
    const socket = yield* connect()
    const error = yield* failure(socket)
    expect(error).toMatchObject({ _tag: "DecodingError", path: ["n"] })
    expect(inspect(error)).not.toContain("first-token")
    expect(yield* numbers(socket, 1)).toEqual([2])
  })

  test("bad options and messages are refused by name", [echo], function* () {
    for (const bad of [{ sendBuffer: 0 }, { heartbeat: -1 }, { credential: {} }, { reconnect: 3 }, { ping: 1 }]) {
      expect((yield* Effect.flip(connect(bad))).message).toContain(`InvalidRequest: ${Object.keys(bad)[0]}`)
    }
    const socket = yield* connect({ maxMessageBytes: 30 })
    expect((yield* Effect.flip(socket.send({ n: 0.5 }))).message).toContain("InvalidRequest: message.n")
    expect((yield* Effect.flip(socket.send({ n: 1, text: "é".repeat(10) }))).reason).toBe("TooLarge")
  })
})

describe("against ws", () => {
  const echo = (socket) => socket.on("message", (data) => socket.send(String(data)))
  const test = (name, serverArguments, body) =>
    it.scopedLive(name, () =>
      Effect.flatMap(serveSockets(...serverArguments), (server) =>
        Effect.zipRight(
          signIn,
          Effect.gen(() => body(server))
        ).pipe(Effect.scoped, withSession([renewal], { baseUrl: server.url }), Effect.provide(NodeWebSocket.layer()))
      )
    )

  test("a 401 refreshes, a 503 is retried, and messages flow", [echo, (_, n) => [401, 503][n]], function* (server) {
    const socket = yield* connect()
    yield* Effect.forEach(range(1000), (n) => socket.send({ n }))
    expect(yield* numbers(socket, 1000)).toEqual(range(1000))
    expect(server.handshakes.map(({ headers }) => headers.authorization.slice(7, -6))).toEqual([
      "first",
      "second",
      "second"
    ])
    expect(server.handshakes[0].url).toBe("/rooms/a%20b")
  })

  test("another status is an ApiError, without the credential", [echo, () => 404], function* (server) {
    const error = yield* Effect.flip(connect({ credential: { query: "t" } }))
    expect(error).toMatchObject({ _tag: "ApiError", status: 404, text: "nope" })
    expect(inspect(error)).not.toContain("first-token")
    expect(server.handshakes[0].url).toContain("?t=first-token")
    expect(server.handshakes[0].headers.authorization).toBeUndefined()
  })

  test("closing the scope closes the connection normally", [echo], function* (server) {
    const closing = yield* Effect.scoped(
      Effect.map(connect(), () => [new Promise((done) => [...server.sockets.clients][0].on("close", done))])
    )
    expect(yield* Effect.promise(() => closing[0])).toBe(1000)
  })

  const dropFirst = (socket, _, index) => (index === 0 ? socket.terminate() : socket.send('{"n":1}'))
  test("a lost connection is made again", [dropFirst], function* () {
    expect(yield* numbers(yield* connect({ reconnect: Schedule.forever }), 1)).toEqual([1])
  })

  const flood = (socket) => {
    for (const n of range(2000)) socket.send(JSON.stringify({ n, text: "x".repeat(500) }))
    socket.close(1000)
  }
  test("a small receive buffer loses nothing of a flood", [flood], function* () {
    expect(yield* numbers(yield* connect({ receiveBuffer: 2 }))).toEqual(range(2000))
  })

  for (const perMessageDeflate of [false, true]) {
    const big = (socket) => socket.once("message", () => socket.send("x".repeat(100_000)))
    test(
      `a message over the limit is TooLarge (deflate: ${perMessageDeflate})`,
      [big, undefined, { perMessageDeflate }],
      function* () {
        const socket = yield* connect({ maxMessageBytes: 1000, reconnect: false })
        yield* socket.send({ n: 1 })
        expect((yield* failure(socket)).reason).toBe("TooLarge")
      }
    )
  }

  test("a peer that stops reading makes send Overloaded", [(socket) => socket.pause()], function* () {
    const socket = yield* connect({ sendBuffer: 2 })
    const send = Effect.delay(socket.send({ n: 1, text: "x".repeat(500_000) }), 1)
    expect((yield* Effect.flip(Effect.repeatN(send, 200))).reason).toBe("Overloaded")
  })

  test("a peer that answers no ping is a Timeout", [echo, undefined, { autoPong: false }], function* () {
    expect((yield* failure(yield* connect({ heartbeat: 20, reconnect: false }))).reason).toBe("Timeout")
  })

  it.scoped("a pong keeps the connection", () =>
    Effect.gen(function* () {
      const server = yield* serveSockets((socket) => socket.on("ping", () => socket.ping()))
      yield* Effect.gen(function* () {
        const socket = yield* connect({ reconnect: false })
        // The client answers the server's ping only after it has read the pong before it.
        const answered = new Promise((done) => [...server.sockets.clients][0].once("pong", done))
        yield* TestClock.adjust("30 seconds")
        yield* Effect.promise(() => answered)
        yield* TestClock.adjust("30 seconds")
        expect((yield* socket.state)._tag).toBe("Open")
      }).pipe(
        Effect.scoped,
        stubbed([], { baseUrl: server.url, auth: Auth.bearer("fixed") }),
        Effect.provide(NodeWebSocket.layer())
      )
    })
  )
})

it.effect.skipIf("WebSocket" in globalThis)("layerGlobal names the Node layer where there is no WebSocket", () =>
  Effect.map(Effect.flip(Effect.scoped(Layer.build(WebSocketClient.layerGlobal))), (error) =>
    expect(error.message).toContain("NodeWebSocket.layer")
  )
)

it.scopedLive("a standard WebSocket that is not read fails with Overloaded, after what it had taken", () =>
  Effect.gen(function* () {
    yield* Effect.acquireRelease(
      Effect.sync(() => vi.stubGlobal("WebSocket", WebSocket)),
      () => Effect.sync(() => vi.unstubAllGlobals())
    )
    const server = yield* serveSockets((socket) =>
      socket.once("message", () => range(5).forEach((n) => socket.send(JSON.stringify({ n }))))
    )
    yield* Effect.gen(function* () {
      const socket = yield* connect({ receiveBuffer: 2 })
      yield* socket.send({ n: 0 })
      yield* Stream.runDrain(socket.changes)
      expect(yield* numbers(socket, 2)).toEqual([0, 1])
      expect((yield* failure(socket)).reason).toBe("Overloaded")
    }).pipe(stubbed([], { baseUrl: server.url }), Effect.provide(WebSocketClient.layerGlobal))
  })
)

it.scopedLive("raw frames keep their kind", () =>
  Effect.gen(function* () {
    const server = yield* serveSockets((socket) =>
      socket.on("message", (data, binary) => socket.send(data, { binary }))
    )
    const Frame = Schema.Union(Schema.String, Schema.Uint8ArrayFromSelf)
    const raw = WebSocketClient.make(Endpoint.get("/"), { receive: Frame, send: Frame, format: "raw" })
    const frames = [new Uint8Array([255, 0]), "é"]
    yield* Effect.gen(function* () {
      const socket = yield* WebSocketClient.connect(Movies, raw)
      yield* Effect.forEach(frames, socket.send)
      expect([...(yield* Stream.runCollect(Stream.take(socket.messages, 2)))]).toEqual(frames)
    }).pipe(stubbed([], { baseUrl: server.url }), Effect.provide(NodeWebSocket.layer()))
  })
)

it.scopedLive("an interrupted connect releases its handshake", () =>
  Effect.gen(function* () {
    const server = yield* serve(hang)
    yield* Effect.gen(function* () {
      const fiber = yield* Effect.fork(connect())
      yield* server.until(() => server.requests.length === 1)
      yield* Fiber.interrupt(fiber)
      yield* server.until(() => server.counts.open === 0)
      expect(server.requests).toHaveLength(1)
    }).pipe(stubbed([], { baseUrl: server.url }), Effect.provide(NodeWebSocket.layer()))
  })
)
