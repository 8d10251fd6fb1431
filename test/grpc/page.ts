// Runs in the browser.
import { FetchHttpClient } from "@effect/platform"
import { Effect, Layer, Stream } from "effect"
import { ApiClient, FetchTransport } from "effect-networking"
import { Grpc } from "effect-networking/grpc"
import { drain } from "../support/streams.js"
import { Notes, ReasonSchema } from "./fixtures/notes_pb.js"

class Api extends ApiClient.Tag("Api")<Api>() {}

const transports = { FetchTransport: FetchTransport.layer(), FetchHttpClient: FetchHttpClient.layer }

export const run = (baseUrl, protocol, transport) =>
  Effect.gen(function* () {
    const notesWith = (options) => Grpc.service(Notes, { protocol, details: [ReasonSchema], ...options })
    const [notes, packed] = [notesWith({}), notesWith({ compression: "gzip", maxMessageBytes: 50_000 })]
    const reasonOf = (effect) => Effect.map(Effect.flip(effect), ({ reason }) => reason)
    const one = yield* Api.response(notes.get, { body: { text: "é" } }, { headers: { "x-echo": "hi" } })
    const { error, items } = yield* drain(Api.stream(notes.list, { body: { count: 2, code: 5 } }))
    const many = yield* Api.open(packed.list, { body: { count: 3, size: 40_000 } })
    const sizes = (yield* drain(many.items)).items.map(({ data }) => data.length)
    return {
      unary: [one.value.text, one.headers["x-echo"], one.trailers["x-cost"]],
      failure: (yield* Effect.flip(Api.call(notes.add, { body: { code: 6 } }))).body.value.code,
      stream: [items.length, error.body.value.code, error.body.value.details[0].field],
      first: (yield* Stream.runHead(Api.stream(notes.list, { body: { count: 1, hang: true } }))).value.text,
      packed: [many.headers["grpc-encoding"] ?? many.headers["connect-content-encoding"], sizes],
      tooLarge: yield* reasonOf(Api.call(packed.list, { body: { count: 1, size: 60_000 } })),
      duplex: yield* reasonOf(Api.call(notes.chat, { body: Stream.never })),
      native: yield* reasonOf(Api.call(notesWith({ protocol: "grpc" }).get, { body: {} }))
    }
  }).pipe(
    Effect.scoped,
    Effect.provide(Layer.provide(Api.layer({ baseUrl }), transports[transport])),
    Effect.runPromise
  )
