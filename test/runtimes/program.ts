// A user's program for Bun and Deno. It calls the servers named in its argument, and prints what came of it as JSON.
import { HttpBody } from "@effect/platform"
import { Effect, Layer, Queue, Schedule, Stream } from "effect"
import { Adapter, Auth, FetchTransport, Session } from "effect-networking"
import ky from "ky"
import { Api, clientOf, failureOf, kindOf, node, notesOf, textsOf } from "../grpc/harness.js"
import { drain } from "../support/streams.js"

class User extends Session.Tag("User")<User>() {}

const urls = JSON.parse(process.argv.at(-1))

const grpc = (url, protocol, transport, isDuplex) =>
  Effect.gen(function* () {
    const [api, notes] = [yield* clientOf(url, transport), notesOf(protocol)]
    const unary = yield* api.response(notes.get, { body: { text: "é" } })
    const cut = yield* drain(api.stream(notes.list, { body: { count: 2, size: 200_000, code: 14 } }))
    const outcomes = {
      unary: [unary.value.text, unary.trailers["x-cost"]],
      failure: yield* failureOf(api.call(notes.add, { body: { code: 5 } })),
      stream: [textsOf(cut.items), kindOf(cut.error)],
      packed: (yield* api.call(notesOf(protocol, { compression: "gzip" }).get, { body: { text: "a".repeat(9000) } }))
        .text.length,
      late: yield* failureOf(api.call(notes.add, { body: { hang: true } }, { timeout: 100 }))
    }
    if (!isDuplex) return outcomes
    const requests = yield* Queue.unbounded()
    yield* requests.offer({ text: "a", count: 1 })
    const replies = api.stream(notes.chat, { body: Stream.take(Stream.fromQueue(requests), 3) })
    const chat = yield* Stream.runCollect(Stream.tap(replies, ({ text }) => requests.offer({ text, count: 1 })))
    return { ...outcomes, chat: textsOf(chat) }
  }).pipe(Effect.scoped, Effect.runPromise)

const adapters = async (baseUrl, transport) => {
  const session = User.layer({ refresh: () => Effect.succeed({ accessToken: "token-new", refreshToken: "second" }) })
  const client = Api.layer({ baseUrl, auth: Auth.session(User), retry: { times: 2, schedule: Schedule.forever } })
  const { dispose, run } = Adapter.promises(Layer.provide(Layer.provideMerge(client, session), transport))
  await run(User.signIn({ accessToken: "token-old", refreshToken: "first" }))
  const [fetch, httpClient] = [await run(Adapter.fetch(Api)), await run(Adapter.httpClient(Api))]
  const underKy = await ky.put(`${baseUrl}/echo`, { fetch, json: { a: 1 }, retry: 0 }).json()
  const body = new Blob(["str", "eamed"]).stream()
  const upload = await (await fetch("/echo", { method: "POST", body, duplex: "half" })).text()
  const missing = await fetch("/missing")
  const controller = new AbortController()
  const reader = (await fetch("/held", { signal: controller.signal })).body.getReader()
  const first = new TextDecoder().decode((await reader.read()).value)
  controller.abort()
  const outcomes = {
    underKy,
    upload,
    missing: [missing.status, await missing.text()],
    held: [first, await reader.read().catch((error) => error.name)],
    platform: await run(Effect.flatMap(httpClient.post("/echo", { body: HttpBody.text("hi") }), ({ text }) => text))
  }
  await dispose()
  return outcomes
}

console.log(
  JSON.stringify({
    grpc: await grpc(urls.grpcJs, "grpc", node(), true),
    connectOnHttp2: await grpc(urls.http2, "connect", node({ cleartextHttp2: [urls.http2] }), true),
    connectOnFetch: await grpc(urls.http1, "connect", FetchTransport.layer(), false),
    grpcWebOnFetch: await grpc(urls.http1, "grpc-web", FetchTransport.layer(), false),
    adaptersOnFetch: await adapters(urls.plain[0], FetchTransport.layer()),
    adaptersOnNode: await adapters(urls.plain[1], node())
  })
)
