// One contract, against grpc-js and connect-node, in each protocol and on each kind of transport.
import { FetchHttpClient } from "@effect/platform"
import { NodeHttpClient } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Context, Deferred, Effect, Fiber, Layer, Queue, Stream } from "effect"
import { Auth, FetchTransport, Session } from "effect-networking"
import { Grpc } from "effect-networking/grpc"
import { randomBytes } from "node:crypto"
import { wrapped } from "../contract/transports.js"
import { makeAuthority } from "../support/certificates.js"
import { drain } from "../support/streams.js"
import { clientOf, failureOf, kindOf, node, notesOf, textsOf } from "./harness.js"
import { complaint, startConnect, startGrpcJs } from "./servers.js"

const authority = makeAuthority()
const tls = authority.issue("server")
const h2c = (url) => node({ cleartextHttp2: [url] })

const setups = [
  ["grpc-js in cleartext", "grpc", startGrpcJs(), () => node(), "duplex"],
  ["grpc-js over TLS", "grpc", startGrpcJs({ tls }), () => node({ tls: { ca: authority.cert } }), "duplex"],
  ["grpc-js, under a wrapper", "grpc", startGrpcJs(), () => Layer.provide(wrapped, node()), "duplex"],
  ["connect-node", "grpc", startConnect(2), () => node(), "duplex"],
  ...["grpc-web", "connect"].flatMap((protocol) => [
    ["connect-node on HTTP/2", protocol, startConnect(2), h2c, "duplex"],
    ["connect-node on HTTP/1.1", protocol, startConnect(1), () => node(), "uploads"],
    ["connect-node, on FetchTransport", protocol, startConnect(1), () => FetchTransport.layer()],
    ["connect-node, on FetchHttpClient", protocol, startConnect(1), () => FetchHttpClient.layer]
  ]),
  ["connect-node, on NodeHttpClient", "connect", startConnect(1), () => NodeHttpClient.layerUndici]
]

const codes =
  "canceled unknown invalid_argument deadline_exceeded not_found already_exists permission_denied resource_exhausted failed_precondition aborted out_of_range unimplemented internal unavailable data_loss unauthenticated".split(
    " "
  )

class User extends Session.Tag("User")<User>() {}

describe.each(setups)("%s, in %s", (_, protocol, start, transportFor, ability) => {
  const notes = notesOf(protocol)
  const test = (name, body) =>
    it.scopedLive(name, () =>
      Effect.gen(function* () {
        const server = yield* start
        const connect = (options) => clientOf(server.url, transportFor(server.url), options)
        yield* body(yield* connect(), server, connect)
      })
    )

  test("gives the reply of a unary call, and the replies of a stream", function* (api) {
    expect(yield* api.call(notes.get, { body: { text: "é", size: 2 } })).toMatchObject({
      $typeName: "notes.v1.Note",
      text: "é",
      id: 2n ** 60n,
      data: Uint8Array.of(0, 0)
    })
    expect(yield* api.call(notes.ping)).toEqual({ $typeName: "google.protobuf.Empty" })
    const body = { text: "n", count: 3, size: 100_000 }
    expect(textsOf(yield* Stream.runCollect(api.stream(notes.list, { body })))).toEqual(["n0", "n1", "n2"])
    expect(textsOf(yield* api.call(notes.list, { body }))).toEqual(["n0", "n1", "n2"])
    expect(textsOf(yield* Stream.runCollect(api.stream(notes.get, { body })))).toEqual(["n"])
    expect(yield* drain(api.stream(notes.list, { body: {} }))).toEqual({ items: [] })
  })

  test("gives each code, with its message and details", function* (api) {
    for (const [index, code] of codes.entries()) {
      const error = yield* Effect.flip(api.call(notes.add, { body: { code: index + 1 } }))
      expect(error._tag).toBe(code === "unauthenticated" ? "UnauthorizedError" : "ApiError")
      expect(error.headers["x-cost"]).toBe("7")
      expect(error.message).toContain(code)
      expect(error.body.value).toEqual({
        code,
        message: complaint,
        details: [
          { $typeName: "notes.v1.Reason", field: "title" },
          {
            $typeName: "google.protobuf.Any",
            typeUrl: "type.googleapis.com/other.Unlisted",
            value: Uint8Array.of(8, 1)
          }
        ]
      })
    }
  })

  test("fails a stream after its good items, and does not start it again", function* (api, server) {
    const { error, items } = yield* drain(api.stream(notes.list, { body: { count: 2, code: 14 } }))
    expect([textsOf(items), error.status, server.calls.length]).toEqual([["0", "1"], 503, 1])
    expect(error.body.value).toMatchObject({
      code: "unavailable",
      message: complaint,
      details: [{ field: "title" }, {}]
    })
  })

  test("retries only unavailable, and only a method that is safe", function* (api, server) {
    const tries = (effect, ...failures) =>
      Effect.suspend(() => {
        Object.assign(server, { failures, calls: [] })
        return Effect.map(Effect.either(effect), ({ left }) => [kindOf(left), server.calls.length])
      })
    const input = { body: { count: 1 } }
    expect(yield* tries(api.call(notes.get, input), 14, 14)).toEqual([undefined, 3])
    expect(yield* tries(Stream.runDrain(api.stream(notes.list, input)), 14)).toEqual([undefined, 2])
    expect(yield* tries(api.call(notes.add, input), 14)).toEqual(["unavailable", 1])
    const safe = notesOf(protocol, { methods: { add: { idempotent: true } } })
    expect(yield* tries(api.call(safe.add, input), 14)).toEqual([undefined, 2])
    for (const number of [2, 4, 8, 13]) {
      expect(yield* tries(api.call(notes.get, input), number)).toEqual([codes[number - 1], 1])
    }
  })

  test("shares one refresh among twenty calls with an expired token", function* (_, server, connect) {
    server.token = "new-token"
    let refreshes = 0
    const refresh = () => Effect.sync(() => (refreshes++, { accessToken: "new-token", refreshToken: "second" }))
    const session = yield* Layer.build(User.layer({ refresh }))
    yield* Context.get(session, User).signIn({ accessToken: "old-token", refreshToken: "first" })
    const api = yield* Effect.provide(connect({ auth: Auth.session(User) }), session)
    const calls = Array.from({ length: 20 }, (_, index) =>
      index % 2
        ? api.call(notes.add, { body: { text: "0" } })
        : Effect.flatten(Stream.runHead(api.stream(notes.list, { body: { count: 1 } })))
    )
    expect(textsOf(yield* Effect.all(calls, { concurrency: "unbounded" }))).toEqual(Array(20).fill("0"))
    expect(refreshes).toBe(1)
  })

  test("carries metadata both ways, and gives the trailers", function* (api) {
    const headers = { "x-echo": "hello", "x-bytes-bin": Grpc.encodeBinary(Uint8Array.of(0, 251, 255, 1)) }
    const opened = yield* api.open(notes.list, { body: { count: 1 } }, { headers })
    yield* Stream.runDrain(opened.items)
    for (const response of [yield* api.response(notes.get, { body: {} }, { headers }), opened]) {
      expect([response.headers["x-echo"], response.trailers["x-cost"]]).toEqual(["hello", "7"])
      expect(yield* Grpc.decodeBinary(response.trailers["x-bytes-bin"])).toEqual([
        Uint8Array.of(0, 251, 255, 1),
        Uint8Array.of(1, 255, 251, 0)
      ])
    }
  })

  test("packs requests with gzip", function* (api) {
    const packed = notesOf(protocol, { compression: "gzip" })
    const text = randomBytes(8).toString("hex").repeat(5000)
    expect((yield* api.call(packed.get, { body: { text } })).text).toBe(text)
    expect(textsOf(yield* api.call(packed.list, { body: { text, count: 1 } }))).toEqual([`${text}0`])
    yield* api.call(packed.ping)
  })

  test("refuses a message over 4 MiB, unless the limit is raised", function* (api) {
    const body = { count: 1, size: 4 * 2 ** 20 }
    expect(yield* failureOf(api.call(notes.add, { body }))).toBe("TooLarge")
    expect(yield* failureOf(Stream.runDrain(api.stream(notes.list, { body })))).toBe("TooLarge")
    const roomy = notesOf(protocol, { maxMessageBytes: 5 * 2 ** 20 })
    expect((yield* api.call(roomy.add, { body })).data.length).toBe(body.size)
  })

  test("tells the server its deadline, which a stream has only with a total timeout", function* (api, server) {
    yield* api.call(notes.get, { body: {} }, { timeout: "200 seconds" })
    yield* api.call(notes.get, { body: {} }, { timeout: "200 seconds", totalTimeout: "100 seconds" })
    yield* Stream.runDrain(api.stream(notes.list, { body: {} }, { timeout: "200 seconds" }))
    yield* Stream.runDrain(api.stream(notes.list, { body: {} }, { totalTimeout: "2 days" }))
    expect(server.calls.map(({ remaining }) => Math.round(remaining / 100_000))).toEqual([2, 1, Infinity, 1728])
    expect(yield* failureOf(api.call(notes.add, { body: { hang: true } }, { timeout: 50 }))).toBe("Timeout")
  })

  test("cancels on the server when a call is interrupted or a stream is left", function* (api, server) {
    const call = yield* Effect.fork(api.call(notes.add, { body: { hang: true } }, { timeout: "1 hour" }))
    yield* server.until(() => server.calls.length === 1)
    yield* Fiber.interrupt(call)
    yield* server.until(() => server.calls[0].over)
    yield* Stream.runHead(api.stream(notes.list, { body: { count: 1, hang: true } }))
    yield* server.until(() => server.calls[1].over)
  })

  const asks = (...texts) => Stream.map(Stream.fromIterable(texts), (text) => ({ text, count: 1 }))

  if (ability === undefined) {
    return test("says that it cannot stream requests, or carry gRPC, before it sends", function* (api, server) {
      for (const call of [
        api.call(notes.import, { body: asks("a") }),
        Stream.runDrain(api.stream(notes.chat, { body: Stream.never })),
        api.call(notesOf("grpc").get, { body: {} })
      ]) {
        const error = yield* Effect.flip(call)
        expect([error.reason, error.message]).toEqual(["InvalidRequest", expect.stringContaining("Use NodeTransport")])
      }
      expect(server.calls).toEqual([])
    })
  }

  test("streams requests", function* (api) {
    expect((yield* api.call(notes.import, { body: Stream.rechunk(asks("a", "b", "c"), 2) })).text).toBe("a+b+c")
    expect((yield* api.call(notes.import, { body: Stream.empty })).text).toBe("")
    const packed = notesOf(protocol, { compression: "gzip" })
    expect((yield* api.call(packed.import, { body: asks("a", "b") })).text).toBe("a+b")
    const broken = Stream.concat(asks("a"), Stream.fail(new Error("the disk is gone")))
    expect((yield* Effect.flip(api.call(notes.import, { body: broken }))).message).toMatch(
      /InvalidRequest.*disk is gone/
    )
  })

  test("resends a stream of requests only where it is replayable", function* (api, server) {
    server.failures = [14, 14]
    const body = asks("a", "b")
    expect(yield* failureOf(api.call(notesOf(protocol, { idempotent: true }).import, { body }))).toBe("unavailable")
    const again = notesOf(protocol, { idempotent: true, replayable: true })
    expect((yield* api.call(again.import, { body })).text).toBe("a+b")
  })

  if (ability !== "duplex") return

  test("answers each request of a bidirectional call before the next is made", function* (api) {
    const requests = yield* Queue.unbounded()
    yield* requests.offer({ text: "a", count: 1 })
    const replies = api.stream(notes.chat, { body: Stream.take(Stream.fromQueue(requests), 3) }).pipe(
      Stream.tap(({ text }) => requests.offer({ text, count: 1 })),
      Stream.runCollect
    )
    expect(textsOf(yield* replies)).toEqual(["a0", "a00", "a000"])
  })

  test("stops the requests when the server ends the call, and the call when the requests fail", function* (api, server) {
    const stopped = yield* Deferred.make()
    const endless = Stream.concat(Stream.make({ count: 1, code: 10 }), Stream.never)
    const body = Stream.ensuring(endless, Deferred.succeed(stopped, undefined))
    const ended = yield* drain(api.stream(notes.chat, { body }))
    expect([textsOf(ended.items), kindOf(ended.error)]).toEqual([["0"], "aborted"])
    yield* stopped

    const fault = yield* Deferred.make()
    const replies = api.stream(notes.chat, { body: Stream.concat(asks("a"), fault) })
    const { error, items } = yield* drain(Stream.tap(replies, () => Deferred.fail(fault, new Error("no more"))))
    expect([textsOf(items), error.reason]).toEqual([["a0"], "InvalidRequest"])
    yield* server.until(() => server.calls[1].over)
  })
})
