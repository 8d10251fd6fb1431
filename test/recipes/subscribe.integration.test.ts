// The code under test is taken from docs/websocket.md, and the server is graphql-ws.
import { expect, it, vi } from "@effect/vitest"
import { Effect, Layer, Schema, Stream } from "effect"
import { Auth, Endpoint, WebSocketClient } from "effect-networking"
import { NodeTransport, NodeWebSocket } from "effect-networking/node"
import * as fs from "node:fs"
import { createRequire } from "node:module"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { WebSocket } from "undici"
import { signal } from "../node/harness.js"
import { serveSockets } from "../support/webSocket.js"

// Both must load the same build of graphql.
const require = createRequire(import.meta.url)
const { buildSchema } = require("graphql")
const { useServer } = require("graphql-ws/use/ws")

const here = fileURLToPath(new URL(".", import.meta.url))
const page = fs.readFileSync(join(here, "../../docs/websocket.md"), "utf8")
// Inside the project, where imports resolve as they do for the tests.
const directory = fs.mkdtempSync(join(here, ".blocks-"))
fs.writeFileSync(join(directory, "subscribe.ts"), /^```ts\r?\n\/\/ subscribe\.ts([^]*?)^```/m.exec(page)[1])
const { Api, subscribe } = await import(join(directory, "subscribe.ts")).finally(() =>
  fs.rmSync(directory, { recursive: true })
)

const schema = buildSchema("type Query { a: Int } type Subscription { count(to: Int!): Int! }")
const counts = (to) =>
  subscribe(Schema.Struct({ count: Schema.Int }), "subscription ($to: Int!) { count(to: $to) }", { to }).pipe(
    Stream.map(({ count }) => count)
  )
const collect = (stream) => Effect.map(Stream.runCollect(stream), (all) => [...all])
const countTo = async function* ({ to }) {
  for (let count = 1; count <= to; count++) yield { count }
}
const serveGraphQL = (count = countTo) =>
  Effect.gen(function* () {
    const server = yield* serveSockets((socket, request) => server.sockets.emit("connection", socket, request))
    // The ack comes late, and a subscription before it would be closed with 4401.
    const onConnect = ({ connectionParams }) =>
      new Promise((resolve) => setTimeout(resolve, 20, connectionParams.token === "good-token"))
    useServer({ schema, roots: { subscription: { count } }, onConnect }, server.sockets)
    return server
  })
const on = ({ url }, token = "good-token", sockets = NodeWebSocket.layer()) =>
  Effect.provide(
    Api.layer({ baseUrl: url, auth: Auth.bearer(token) }).pipe(
      Layer.provide(NodeTransport.layer({ proxy: false })),
      Layer.merge(sockets)
    )
  )
const test = (name, body) => it.scopedLive(name, () => Effect.gen(body))
const standardWebSocket = Effect.acquireRelease(
  Effect.sync(() => vi.stubGlobal("WebSocket", WebSocket)),
  () => Effect.sync(() => vi.unstubAllGlobals())
)

test("gives every event and ends with the subscription, on both transports", function* () {
  const server = yield* serveGraphQL()
  yield* standardWebSocket
  for (const sockets of [NodeWebSocket.layer(), WebSocketClient.layerGlobal]) {
    expect(yield* collect(counts(3)).pipe(on(server, "good-token", sockets))).toEqual([1, 2, 3])
  }
  expect(server.handshakes).toHaveLength(2)
})

test("subscribes again after a lost connection and after a close with 1000", function* () {
  let count = 0
  const server = yield* serveGraphQL(async function* () {
    yield { count: ++count }
    if (count < 3) await new Promise(() => {})
  })
  const drop = (n) =>
    Effect.sync(() => server.sockets.clients.forEach((one) => (n === 1 ? one.terminate() : n === 2 && one.close(1000))))
  expect(yield* collect(Stream.tap(counts(0), drop)).pipe(on(server))).toEqual([1, 2, 3])
})

test("fails on a bad query, a failed field, a refused token and a fatal close", function* () {
  const server = yield* serveGraphQL(async function* () {
    yield { count: null }
  })
  const failure = (stream, token = undefined) => Effect.flip(collect(stream)).pipe(on(server, token))
  expect((yield* failure(subscribe(Schema.Unknown, "subscription { nope }"))).errors[0].message).toContain("nope")
  expect((yield* failure(counts(1))).errors[0].message).toContain("non-nullable")
  expect((yield* failure(counts(1), "bad-token"))._tag).toBe("UnauthorizedError")
  expect(WebSocketClient.closeOf(yield* failure(subscribe(Schema.Unknown, 7))).value.code).toBe(4400)
})

test("pingInterval sends ping frames on Node, and needs a message on a standard WebSocket", function* () {
  const third = signal()
  let pings = 0
  const server = yield* serveSockets((socket) =>
    socket.on("ping", () => (socket.send("1"), ++pings === 3 && third.give(pings)))
  )
  const feed = WebSocketClient.make(Endpoint.get("/", { auth: false }), { receive: Schema.Int, send: Schema.Int })
  const connect = WebSocketClient.connect(Api, feed, undefined, { pingInterval: 10 })
  expect(yield* Effect.zipRight(connect, third.wait).pipe(Effect.scoped, on(server))).toBe(3)
  yield* standardWebSocket
  const error = yield* Effect.flip(connect).pipe(on(server, "good-token", WebSocketClient.layerGlobal))
  expect(error.message).toContain("pingInterval: needs `ping`")
})
