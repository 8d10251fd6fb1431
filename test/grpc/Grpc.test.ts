// gRPC methods under stubs, with the rest of the pipeline, and with bad input.
import { create } from "@bufbuild/protobuf"
import { HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Cause, Effect, Fiber, Layer, Queue, Stream, TestClock } from "effect"
import { Auth, CircuitBreaker, Endpoint, Logging } from "effect-networking"
import { Grpc } from "effect-networking/grpc"
import { Cassette, Chaos, Stub } from "effect-networking/testing"
import { withLogs } from "../support/logs.js"
import { printedForms, withSpans } from "../support/printed.js"
import { drain } from "../support/streams.js"
import { NoteSchema, ReasonSchema } from "./fixtures/notes_pb.js"
import { clientOf, failureOf, kindOf, notesOf, protocols, textsOf } from "./harness.js"

const input = { body: {} }

const stubbed = (routes, options, over = Layer.service(HttpClient.HttpClient)) =>
  Effect.gen(function* () {
    const stubs = yield* Layer.build(Stub.layer(routes))
    const api = yield* clientOf("https://api.test", Layer.provide(over, Layer.succeedContext(stubs)), options)
    return { ...api, sent: Effect.provide(Stub.requests, stubs) }
  })

const defectOf = (effect) => Effect.map(Effect.flip(Effect.sandbox(effect)), (cause) => Cause.squash(cause).message)

describe.each(protocols)("a stub in %s", (protocol) => {
  const notes = notesOf(protocol)

  it.scoped("takes plain messages, with headers and trailers", () =>
    Effect.gen(function* () {
      const metadata = { headers: { "x-a": "1" }, trailers: { "x-b": "2" } }
      const api = yield* stubbed([
        Stub.on(notes.get, ({ body }) => Stub.ok({ text: body.text, id: 1n }, metadata)),
        Stub.on(notes.list, Stub.ok([{ text: "a" }, {}], metadata))
      ])
      const one = yield* api.response(notes.get, { body: { text: "hi" } })
      const many = yield* api.response(notes.list, input)
      expect([one.value, textsOf(many.value)]).toEqual([create(NoteSchema, { text: "hi", id: 1n }), ["a", ""]])
      for (const { headers, trailers } of [one, many]) expect([headers["x-a"], trailers["x-b"]]).toEqual(["1", "2"])
    })
  )

  it.scoped("takes codes, with a message and details", () =>
    Effect.gen(function* () {
      const failure = { code: "not_found", message: " 5% é ", details: [create(ReasonSchema, { field: "id" })] }
      const script = [Stub.error("not_found", failure.message, { details: failure.details }), Stub.error(404, failure)]
      const api = yield* stubbed([
        Stub.on(notes.add, script),
        Stub.on(notes.get, [Stub.error("unavailable"), Stub.ok({ text: "again" })]),
        Stub.on(notes.list, Stub.ok(Stream.concat(Stream.make({ text: "a" }), Stream.fail(failure))))
      ])
      for (const _ of script) expect((yield* Effect.flip(api.call(notes.add, input))).body.value).toEqual(failure)
      expect((yield* api.call(notes.get, input)).text).toBe("again")
      const { error, items } = yield* drain(api.stream(notes.list, input))
      expect([textsOf(items), error.status, error.body.value]).toEqual([["a"], 404, failure])
    })
  )

  it.scoped("reads a stream of requests, and answers a bidirectional call as it goes", () =>
    Effect.gen(function* () {
      const { chat, import: upload } = notesOf(protocol, { compression: "gzip" })
      const api = yield* stubbed([
        Stub.on(upload, ({ body }) => Effect.map(Stream.runCollect(body), (all) => Stub.ok({ tags: textsOf(all) }))),
        Stub.on(chat, ({ body }) => Stub.ok(Stream.map(body, ({ text }) => ({ text: `${text}!` }))))
      ])
      const requests = yield* Queue.unbounded()
      yield* requests.offerAll([{ text: "a" }, { text: "b" }])
      const body = Stream.fromQueue(requests)
      expect((yield* api.call(upload, { body: Stream.take(body, 2) })).tags).toEqual(["a", "b"])
      yield* requests.offer({ text: "c" })
      const replies = Stream.tap(api.stream(chat, { body }), ({ text }) => requests.offer({ text }))
      expect(textsOf(yield* Stream.runCollect(Stream.take(replies, 2)))).toEqual(["c!", "c!!"])
    })
  )

  it.scoped("works under Chaos, whose faults are never a success with other content", () =>
    Effect.gen(function* () {
      const chaos = Chaos.layer({ seed: 1, rates: { cut: 0.2, unavailable: 0.2, reset: 0.1 } })
      const api = yield* stubbed([Stub.on(notes.get, Stub.ok({ text: "whole" }))], { retry: false }, chaos)
      const call = Effect.match(api.call(notes.get, input), { onFailure: kindOf, onSuccess: ({ text }) => text })
      expect(new Set(yield* Effect.replicateEffect(call, 30))).toEqual(new Set(["whole", "Transport", "unavailable"]))
    })
  )
})

const notes = notesOf("grpc")

it.scoped("a stub that the method cannot have dies, and so does a recording", () =>
  Effect.gen(function* () {
    const plain = Endpoint.post("/plain")
    for (const [endpoint, reply, words] of [
      [notes.get, Stub.ok([{}]), /one message/],
      [notes.list, Stub.ok({}), /a list or a Stream/],
      [notes.get, Stub.ok({ id: "x" }), /Stub.ok for POST \/notes.v1.Notes\/Get/],
      [notes.get, Stub.error("NOT_FOUND"), /not a gRPC code/],
      [notes.get, Stub.error(500, { code: "not_found" }), /is 404/],
      [notes.get, Stub.error("aborted", "", { details: [create(NoteSchema)] }), /do not list notes.v1.Note/],
      [plain, Stub.error("aborted"), /no gRPC method/]
    ]) {
      const api = yield* stubbed([Stub.on(endpoint, reply)])
      expect(yield* defectOf(api.call(endpoint, input))).toMatch(words)
    }
    const api = yield* stubbed(
      [],
      {},
      Cassette.recordWith(() => Effect.void)
    )
    expect(yield* defectOf(api.call(notes.get, input))).toMatch(/Cannot record a gRPC call/)
    expect(yield* api.sent).toEqual([])
  })
)

it.scoped("bad input and bad options are refused before anything is sent", () =>
  Effect.gen(function* () {
    const api = yield* stubbed([])
    const withOptions = (options) => api.call(notesOf("grpc", options).get, input)
    for (const [call, words] of [
      [api.call(notes.get, { body: { count: 1.5 } }), /body: .*int32/],
      [api.call(notes.get, { body: "text" }), /body: must be an object/],
      [api.call(notes.get, { body: null }), /body: must be an object/],
      [api.call(notes.get, { body: create(NoteSchema) }), /not a notes.v1.Note/],
      [api.call(notes.get, { body: Stream.make({}) }), /takes no Stream/],
      [api.call(notes.import, { body: [{}] }), /must be a Stream/],
      [api.call(notes.import, { body: Stream.make({ count: "x" }) }), /body: /],
      [api.call(notes.get, input, { headers: { "x-name": "é" } }), /x-name: must be printable ASCII/],
      [api.call(notes.get, input, { headers: { "x-id-bin": "a?" } }), /Grpc.encodeBinary/],
      [api.call(notes.get, input, { headers: { "x!": "a" } }), /only letters/],
      [withOptions({ protocol: "gRPC" }), /protocol: must be/],
      [withOptions({ compression: "br" }), /compression: must be/],
      [withOptions({ details: [{}] }), /details: must be/],
      [withOptions({ details: 1 }), /details: must be/],
      [withOptions({ timeout: -1 }), /timeout: must be/],
      [withOptions({ methods: { Get: {} } }), /methods.Get: is not a method of notes.v1.Notes/],
      [withOptions({ methods: { add: { maxMessageBytes: 0 } } }), /methods.add.maxMessageBytes: must be/]
    ]) {
      const error = yield* Effect.flip(call)
      expect([error.reason, error.message]).toEqual(["InvalidRequest", expect.stringMatching(words)])
    }
    expect(yield* api.sent).toEqual([])
  })
)

it.scoped("each try carries the time that is left", () =>
  Effect.gen(function* () {
    const api = yield* stubbed([Stub.on(notes.get, Stub.delay(Stub.error("unavailable"), "4 seconds"))])
    const call = yield* Effect.fork(failureOf(api.call(notes.get, input, { timeout: 7000, totalTimeout: 10_000 })))
    yield* TestClock.adjust("10 seconds")
    expect(yield* Fiber.join(call)).toBe("Timeout")
    expect((yield* api.sent).map(({ headers }) => headers["grpc-timeout"])).toEqual(["7000m", "6000m", "2000m"])
  })
)

it.scoped("a stream may be silent for hours, unless its own timeout says otherwise", () =>
  Effect.gen(function* () {
    const slow = Stream.tap(Stream.make({ text: "a" }, { text: "b" }), () => Effect.sleep("2 hours"))
    const api = yield* stubbed([Stub.on(notes.list, Stub.ok(slow))], { timeout: "1 second", retry: false })
    const both = [undefined, { timeout: "1 hour" }].map((options) => drain(api.stream(notes.list, input, options)))
    const running = yield* Effect.fork(Effect.all(both, { concurrency: 2 }))
    yield* TestClock.adjust("4 hours")
    expect((yield* Fiber.join(running)).map(({ error, items }) => [items.length, kindOf(error)])).toEqual([
      [2, undefined],
      [0, "Timeout"]
    ])
  })
)

it.scoped("open gives the headers of a stream that has no message yet", () =>
  Effect.gen(function* () {
    const replies = yield* Queue.unbounded()
    const reply = Stub.ok(Stream.take(Stream.fromQueue(replies), 1), { headers: { "x-a": "1" } })
    const { headers, items } = yield* (yield* stubbed([Stub.on(notes.list, reply)])).open(notes.list, input)
    yield* replies.offer({ text: "late" })
    expect([headers["x-a"], textsOf(yield* Stream.runCollect(items))]).toEqual(["1", ["late"]])
  })
)

it.scoped("the client's own retry options hold, and a method's beat the service's", () =>
  Effect.gen(function* () {
    const tries = (code, client, service) =>
      Effect.gen(function* () {
        const { get } = notesOf("grpc", service)
        const api = yield* stubbed([Stub.on(get, Stub.error(code))], client)
        yield* Effect.ignore(api.call(get, input))
        return (yield* api.sent).length
      })
    expect(yield* tries("unavailable", { retry: false })).toBe(1)
    expect(yield* tries("unavailable", {}, { idempotent: false })).toBe(1)
    expect(yield* tries("resource_exhausted", {}, { retry: { statuses: [429] } })).toBe(3)
    expect(yield* tries("unavailable", {}, { retry: { times: 1 }, methods: { get: { retry: { times: 4 } } } })).toBe(5)
  })
)

it.scoped("the breaker, logs and spans see a failure, and print no secret", () =>
  Effect.gen(function* () {
    const [token, password] = ["the-secret-token", "the-secret-password"]
    const routes = [Stub.on(notes.add, Stub.error("internal", `${token} and ${password} are wrong`))]
    const middleware = [Logging.make({ bodies: true, headers: "request" }), CircuitBreaker.make({ failures: 1 })]
    const api = yield* stubbed(routes, { auth: Auth.bearer(token), middleware })
    const { exit, entries } = yield* withLogs(withSpans(api.call(notes.add, { body: { password } })))
    const [span] = exit.value.spans
    expect([span.name, span.attributes.get("http.response.status_code")]).toEqual(["POST /notes.v1.Notes/Add", 500])
    const printed = printedForms(Cause.squash(exit.value.exit.cause)) + JSON.stringify(entries)
    expect(printed).toContain("internal")
    expect(printed).not.toContain("the-secret")
    expect((yield* withLogs(failureOf(api.call(notes.add, input)))).exit.value).toBe("CircuitOpen")
  })
)

it("binary metadata is written without padding, and read with or without", () => {
  expect(Grpc.encodeBinary(Uint8Array.of(255))).toBe("/w")
  expect(Grpc.decodeBinary("/w==,/w, ").right).toEqual([Uint8Array.of(255), Uint8Array.of(255), Uint8Array.of()])
  expect([Grpc.decodeBinary(undefined).right, Grpc.decodeBinary("?")._tag]).toEqual([[], "Left"])
})
