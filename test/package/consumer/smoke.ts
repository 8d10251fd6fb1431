// Runs each scenario on the runtime that starts it, and prints the outcomes as JSON for the test to judge.
import { createServer, type AddressInfo } from "node:net"
import process from "node:process"
import { FetchHttpClient, type HttpClient, KeyValueStore } from "@effect/platform"
import { Cause, Effect, Layer, Option, Redacted, Schema, Stream } from "effect"
import { ApiClient, Auth, Body, Decoder, Endpoint, Lock, Session, WebSocketClient } from "effect-networking"
import { NodeStorage, NodeTransport, NodeWebSocket } from "effect-networking/node"
import { Stub } from "effect-networking/testing"

const [url, directory, tlsServer] = process.argv.slice(2)
const secure: Record<"baseUrl" | "ca" | "pin" | "otherPin", string> = JSON.parse(tlsServer)

class Api extends ApiClient.Tag("Api")<Api>() {}
class Accounts extends ApiClient.Tag("Accounts")<Accounts>() {}
class User extends Session.Tag("User")<User>() {}

const getMovie = Endpoint.get("/movie/:id", {
  params: Schema.Struct({ id: Schema.Int }),
  query: Schema.Struct({ language: Schema.String }),
  success: Schema.Struct({ id: Schema.Int, title: Schema.String })
})
const renew = Endpoint.post("/refresh", {
  body: Schema.Struct({ token: Schema.String }),
  success: Schema.Struct({ accessToken: Schema.String })
})
const upload = Endpoint.post("/upload", {
  body: Body.multipart(Schema.Struct({ caption: Schema.String, image: Body.File })),
  success: Schema.Unknown
})

const get = (path: "/flaky" | "/me" | "/near" | "/far" | "/gzip" | "/finish") =>
  Api.call(Endpoint.get(path, { success: Schema.Unknown }))
const movie = Api.call(getMovie, { params: { id: 550 }, query: { language: "es&é" } })
const failure = Api.call(Endpoint.post("/reset"), {}, { retry: false }).pipe(
  Effect.catchTag("LoadingError", ({ reason, unsent }) => Effect.succeed({ reason, unsent }))
)

const closedPort = Effect.async<number>((resume) => {
  const server = createServer().listen(0, "127.0.0.1", () => {
    const { port } = server.address() as AddressInfo
    server.close(() => resume(Effect.succeed(port)))
  })
})

const outcome = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.catchAllCause(Effect.timeout(effect, "20 seconds"), (cause) => Effect.succeed({ failed: Cause.pretty(cause) }))

const scenarios = <E>(baseUrl: string, transport: Layer.Layer<HttpClient.HttpClient, E>) => {
  const keyed = Api.layer({ baseUrl, auth: Auth.apiKey({ header: "x-api-key", value: "the-key" }) })
  const session = Api.layer({ baseUrl, auth: Auth.session(User) }).pipe(
    Layer.provideMerge(
      User.layer({ refresh: (token) => Accounts.call(renew, { body: { token: Redacted.value(token) } }) })
    ),
    Layer.provide(Accounts.layer({ baseUrl }))
  )
  const image = new File([Uint8Array.from({ length: 300_000 }, (_, index) => index)], "poster.png")
  return Effect.all({
    call: outcome(movie),
    retry: outcome(get("/flaky")),
    refresh: User.signIn({ accessToken: "access-1", refreshToken: "refresh-1" }).pipe(
      Effect.zipRight(Effect.all([get("/me"), get("/me"), get("/me")], { concurrency: "unbounded" })),
      Effect.provide(session),
      outcome
    ),
    redirect: outcome(Effect.all([get("/near"), get("/far")])),
    refused: outcome(
      Effect.flatMap(closedPort, (port) => Effect.provide(failure, Api.layer({ baseUrl: `http://127.0.0.1:${port}` })))
    ),
    reset: outcome(failure),
    gzip: outcome(Effect.map(get("/gzip"), (text) => text === "é".repeat(50_000))),
    multipart: outcome(Api.call(upload, { body: { caption: "Café", image } })),
    stream: Api.stream(Endpoint.get("/stream", { success: Decoder.text })).pipe(
      Stream.splitLines,
      Stream.tap((line) => (line === "first" ? get("/finish") : Effect.void)),
      Stream.runCollect,
      Effect.map((lines) => Array.from(lines)),
      outcome
    )
  }).pipe(Effect.provide(Layer.provideMerge(keyed, transport)))
}

const Stubs = Stub.layer([Stub.on(getMovie, [Stub.status(503), Stub.ok({ id: 550, title: "Stubbed" })])])
const stub = Effect.all([movie, Effect.map(Stub.requests, (sent) => sent.length)]).pipe(
  Effect.provide(Layer.provideMerge(Api.layer({ baseUrl: url }), Stubs))
)

// Each increment has a Layer of its own, so only the files keep them apart.
const increment = Effect.gen(function* () {
  const store = yield* KeyValueStore.KeyValueStore
  const lock = yield* Lock.Lock
  const next = Effect.map(store.get("count"), (count) => Number(Option.getOrElse(count, () => "0")) + 1)
  return yield* lock.withLock(
    "count",
    Effect.tap(next, (count) => store.set("count", String(count)))
  )
}).pipe(Effect.provide(NodeStorage.layer({ directory })))

const greeting = WebSocketClient.make(Endpoint.get("/socket"), { receive: Schema.String, send: Schema.String })
const socket = WebSocketClient.connect(Api, greeting).pipe(
  Effect.flatMap(({ messages }) => Effect.flatten(Stream.runHead(messages))),
  Effect.scoped,
  Effect.provide(Api.layer({ baseUrl: url, auth: Auth.bearer("the-token") })),
  Effect.provide(Layer.merge(NodeWebSocket.layer(), FetchHttpClient.layer))
)

const protocol = <E>(transport: Layer.Layer<HttpClient.HttpClient, E>) =>
  Api.call(Endpoint.get("/", { success: Decoder.text })).pipe(
    Effect.catchTag("LoadingError", ({ reason }) => Effect.succeed(reason)),
    Effect.provide(Layer.provide(Api.layer({ baseUrl: secure.baseUrl }), transport)),
    outcome
  )
const pinned = (pin: string) =>
  NodeTransport.layer({ tls: { ca: secure.ca, pins: { "127.0.0.1": [pin, `sha256/${"A".repeat(43)}=`] } } })
const tls = Effect.all({
  pinned: protocol(pinned(secure.pin)),
  http1: protocol(NodeTransport.layer({ http2: false, tls: { ca: secure.ca } })),
  wrongPin: protocol(pinned(secure.otherPin)),
  unknown: protocol(NodeTransport.layer()),
  unknownToFetch: protocol(FetchHttpClient.layer)
})

const outcomes = Effect.all({
  FetchHttpClient: scenarios(`${url}-fetch`, FetchHttpClient.layer),
  NodeTransport: scenarios(`${url}-node`, NodeTransport.layer()),
  tls,
  stub: outcome(stub),
  socket: outcome(socket),
  storage: outcome(
    Effect.map(Effect.replicateEffect(increment, 4, { concurrency: "unbounded" }), (counts) => counts.sort())
  )
})
console.log(JSON.stringify(await Effect.runPromise(outcomes)))
