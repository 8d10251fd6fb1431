import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, LogLevel, Option, Redacted, Schedule, Schema, Stream, TestClock } from "effect"
import { Endpoint, Limit, Logging, WebSocketClient } from "effect-networking"
import { Stub, WebSocketStub } from "effect-networking/testing"
import { withLogs } from "../support/logs.js"
import { elapsing, fetchMovie, getMovie, movie, Movies, renew, settle, User, withSession } from "../support/movies.js"
import { printedForms, withSpans } from "../support/printed.js"

const feed = WebSocketClient.make(Endpoint.get("/feed"), { receive: Schema.String, send: Schema.String })
const connect = (options = {}) => WebSocketClient.connect(Movies, feed, undefined, options)
const take = (socket, count) => Effect.map(Stream.runCollect(Stream.take(socket.messages, count)), (all) => [...all])
const failure = (socket) => Effect.flip(Stream.runDrain(socket.messages))
const is = (text) => (message) => message === text
const idle = () => Effect.void
const lose = (peer) => peer.close(1006)
const reconnect = Schedule.spaced(1000)
const routes = [Stub.on(renew, Stub.ok({ accessToken: "second-token" })), Stub.on(getMovie, Stub.ok(movie))]

/** The body gets the handshakes that were accepted, each with the messages that the server has `heard`. */
const test = (name, replies, body, client = {}) =>
  it.effect(name, () => {
    const peers = []
    const recorded = (script) => (peer) => {
      const heard = []
      peers.push({ ...peer, heard })
      const listen = Effect.forever(Effect.map(peer.receive, (text) => heard.push(text)))
      return Effect.all([listen, script(peer)], { concurrency: 2 })
    }
    const all = replies.map((reply) => (typeof reply === "function" ? recorded(reply) : reply))
    return User.signIn({ accessToken: "first-token", refreshToken: "refresh-1" }).pipe(
      Effect.zipRight(Effect.gen(() => body(peers))),
      Effect.scoped,
      withSession(routes, client),
      Effect.provide(WebSocketStub.layer([WebSocketStub.on(feed, ...all)]))
    )
  })

describe("waiting for an ack", () => {
  const onConnect = (send, waitFor) => Effect.zipRight(send("init"), waitFor(is("ack")))
  const ackAfter = (delay) => (peer) => Effect.delay(peer.send("ack"), delay)
  const ackAndLose = (peer) => Effect.zipRight(peer.send("ack"), Effect.delay(lose(peer), 1))

  test(
    "holds the buffer and pings, and an old unread ack does not count",
    [ackAndLose, ackAfter(5000)],
    function* (peers) {
      const socket = yield* connect({ onConnect, reconnect, ping: "ping", heartbeat: 1000, pingInterval: 500 })
      yield* TestClock.adjust(1)
      yield* socket.send("buffered")
      yield* TestClock.adjust(5999)
      expect([peers[1].heard, (yield* socket.state)._tag]).toEqual([["init"], "Reconnecting"])
      yield* TestClock.adjust(1)
      expect([peers[1].heard, (yield* socket.state)._tag]).toEqual([["init", "buffered"], "Open"])
    }
  )

  test("a reader of messages cannot take the ack away", [ackAndLose, ackAfter(10)], function* () {
    const socket = yield* connect({ onConnect, reconnect })
    expect(yield* elapsing(take(socket, 2), 2000)).toEqual(["ack", "ack"])
    expect((yield* socket.state)._tag).toBe("Open")
  })

  const burst = (peer) => Effect.all([peer.sendRaw("{"), ...["b", "a1", "a2"].map(peer.send)])
  test("finds earlier messages in any order, each once, past one that is malformed", [burst], function* () {
    let found
    const isA = (text) => text[0] === "a"
    const waits = (waitFor) => Effect.all([waitFor(isA), waitFor(is("b")), waitFor(isA)])
    const socket = yield* elapsing(
      connect({ onConnect: (_, waitFor) => Effect.map(Effect.delay(waits(waitFor), 5), (all) => (found = all)) }),
      5
    )
    expect(found).toEqual(["a1", "b", "a2"])
    expect((yield* failure(socket))._tag).toBe("DecodingError")
    expect(yield* take(socket, 3)).toEqual(["b", "a1", "a2"])
  })

  test("no ack in time reconnects", [idle, ackAfter(0)], function* (peers) {
    const socket = yield* elapsing(connect({ onConnect, reconnect }), 10_000)
    expect((yield* socket.state).error.reason).toBe("Timeout")
    yield* socket.send("buffered")
    yield* TestClock.adjust(1000)
    expect(peers.map(({ heard }) => heard)).toEqual([["init"], ["init", "buffered"]])
  })

  test("the timeout can be set, and is checked", [idle], function* () {
    const waiting = (timeout) =>
      Effect.flip(connect({ reconnect: false, onConnect: (_, waitFor) => waitFor(is("ack"), timeout) }))
    expect((yield* elapsing(waiting(50), 50)).message).toContain("did not come in 50 ms")
    expect((yield* waiting(-1)).reason).toBe("InvalidRequest")
  })

  test("a close during the wait gives its code", [(peer) => peer.close(4400, "bad")], function* () {
    const error = yield* Effect.flip(connect({ onConnect, reconnect: false }).pipe(Effect.withSpan("outer")))
    expect(WebSocketClient.closeOf(error)).toEqual(Option.some({ code: 4400, reason: "bad" }))
  })
})

describe("a URL for each connection", () => {
  const tickets = (origin = "wss://edge.example.net") => {
    const url = Effect.sync(() => `${origin}/feed?t=stub${++url.count}`)
    return Object.assign(url, { count: 0 })
  }

  test("each reconnect and retry has a new one", [{ status: 503 }, lose, { status: 503 }, idle], function* (peers) {
    yield* elapsing(connect({ url: tickets(), reconnect }))
    expect(peers.map(({ url }) => url)).toEqual([2, 4].map((n) => `wss://edge.example.net/feed?t=stub${n}`))
  })

  for (const [retry, tries] of [
    [undefined, 3],
    [false, 1],
    [{ times: 4 }, 5],
    [{ schedule: Schedule.recurs(2) }, 3]
  ]) {
    const body = function* () {
      const url = tickets()
      expect([(yield* elapsing(Effect.flip(connect({ url })))).status, url.count]).toEqual([503, tries])
    }
    test(`the client's retries end after ${tries} tries`, [{ status: 503 }], body, { retry })
  }

  test("a 401 refreshes, and replays with a new one", [{ status: 401 }, idle], function* (peers) {
    yield* connect({ url: tickets("") })
    expect(peers).toMatchObject([
      { url: "wss://api.example.com/feed?t=stub2", headers: { authorization: "Bearer second-token" } }
    ])
  })

  test("a second 401 is final", [{ status: 401 }], function* () {
    const url = tickets("")
    expect([(yield* elapsing(Effect.flip(connect({ url }))))._tag, url.count]).toEqual(["UnauthorizedError", 2])
  })

  test("a ticket that a close code rejects is replaced once", [(peer) => peer.close(4401)], function* (peers) {
    const error = yield* elapsing(Effect.flatMap(connect({ url: tickets() }), failure))
    expect([error._tag, peers.length]).toEqual(["UnauthorizedError", 2])
  })

  const trusted = function* (peers) {
    const origins = ["wss://api.example.com", "WSS://trusted.example.com", "ws://api.example.com", "wss://example.net"]
    for (const origin of origins) yield* connect({ url: tickets(origin), credential: { query: "token" } })
    yield* connect({ url: tickets("wss://example.net") })
    yield* connect({ url: new URL("wss://trusted.example.com/feed?b=%7e+&a") })
    yield* connect({ baseUrl: "wss://trusted.example.com/v2" })
    yield* settle
    expect(peers.map(({ headers, url }) => [url, headers.authorization])).toEqual([
      ["wss://api.example.com/feed?token=first-token&t=stub1", undefined],
      ["wss://trusted.example.com/feed?token=first-token&t=stub1", undefined],
      ["ws://api.example.com/feed?t=stub1", undefined],
      ["wss://example.net/feed?t=stub1", undefined],
      ["wss://example.net/feed?t=stub1", undefined],
      ["wss://trusted.example.com/feed?b=%7e+&a", "Bearer first-token"],
      ["wss://trusted.example.com/v2/feed", "Bearer first-token"]
    ])
  }
  test("credentials go to trusted origins only", [idle], trusted, { trustedOrigins: ["https://trusted.example.com"] })

  const moved = { status: 307, headers: { location: "https://other.example.net/feed?own=1" } }
  test("a redirect does not take the ticket along", [moved, idle], function* (peers) {
    yield* connect({ url: tickets() })
    yield* settle
    expect(peers[0].url).toBe("wss://other.example.net/feed?own=1")
  })

  const limited = function* (peers) {
    yield* elapsing(connect({ url: Effect.zipRight(fetchMovie, tickets("")) }), 1000)
    expect(peers).toHaveLength(1)
  }
  test("it can come from the same client, under a limit", [{ status: 503 }, idle], limited, {
    middleware: [Limit.concurrency(1)]
  })

  const secret = "wss://edge.example.net/room42x/feed?x=blue%2Bfish9&bare77"
  const hidden = function* () {
    for (const url of [Effect.succeed(secret), secret, Redacted.make(secret.replace("wss", "https"))]) {
      const { entries, exit } = yield* withLogs(withSpans(Effect.flip(connect({ url }))))
      const {
        exit: { value: error },
        spans
      } = exit.value
      expect(error).toMatchObject({ status: 403, url: "https://edge.example.net/redacted/feed" })
      expect([entries.length > 0, spans.length > 0]).toEqual([true, true])
      const printed = printedForms(error) + JSON.stringify([entries, spans.map(({ attributes }) => [...attributes])])
      expect(printed).not.toMatch(/room42x|fish9|bare77/)
    }
  }
  test("the ticket is never printed", [{ status: 403, text: `no ${secret}, blue+fish9` }], hidden, {
    middleware: [Logging.make({ level: LogLevel.Info })]
  })

  test("a bad URL is refused without being printed", [idle], function* () {
    for (const url of ["ftp://a/hush", "wss://me:hush@a/", "hush", "//hush", "wss://[hush", undefined]) {
      const error = yield* Effect.flip(connect({ url: Effect.succeed(url) }))
      expect(error.message).toContain("InvalidRequest: url")
      expect(printedForms(error)).not.toContain("hush")
    }
  })
})

describe("close codes", () => {
  const closing =
    (code, reason = undefined) =>
    (peer) =>
      peer.close(code, reason)

  test(
    "reconnectCodes reconnects after those codes only",
    [1000, 1005, 1008, 1002].map((code) => closing(code)),
    function* () {
      const socket = yield* connect({ reconnect, reconnectCodes: [1000, 1008] })
      yield* settle
      const states = yield* Effect.fork(Stream.runCollect(Stream.filter(socket.changes, ({ _tag }) => _tag !== "Open")))
      yield* TestClock.adjust(3000)
      expect([...(yield* Fiber.join(states))].map(({ _tag, close }) => `${_tag} ${close.code}`)).toEqual([
        "Reconnecting 1000",
        "Reconnecting 1005",
        "Reconnecting 1008",
        "Closed 1002"
      ])
    }
  )

  test("a normal close has its code, and its reason is not printed", [closing(1000, "bye first-token")], function* () {
    const socket = yield* connect()
    yield* Stream.runDrain(socket.messages)
    expect((yield* socket.state).close).toEqual({ code: 1000, reason: "bye first-token" })
    expect(printedForms(yield* socket.state)).not.toContain("first-token")
  })

  test("another failure has none", [{ status: 404 }], function* () {
    expect(WebSocketClient.closeOf(yield* Effect.flip(connect()))).toEqual(Option.none())
  })

  test("bad options are named", [idle], function* () {
    expect((yield* Effect.flip(connect({ reconnectCodes: [200] }))).message).toContain("reconnectCodes")
    expect((yield* Effect.flip(connect({ pingInterval: 0 }))).message).toContain("pingInterval")
  })
})

const chatter = (peer) => Effect.forever(Effect.delay(peer.send("news"), 100))
test("pingInterval pings a busy socket at a fixed rate", [chatter], function* (peers) {
  yield* connect({ ping: "ping", pingInterval: 1000 })
  yield* TestClock.adjust(999)
  expect(peers[0].heard).toEqual([])
  yield* TestClock.adjust(4001)
  expect(peers[0].heard).toEqual(Array(5).fill("ping"))
})
