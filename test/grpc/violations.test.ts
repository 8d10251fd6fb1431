// Responses that break the protocols, byte for byte, and the limits on what is read.
import { create, toBinary } from "@bufbuild/protobuf"
import { describe, expect, it } from "@effect/vitest"
import { Duration, Effect, FastCheck, Stream } from "effect"
import { Stub } from "effect-networking/testing"
import { gzipSync } from "node:zlib"
import { drain } from "../support/streams.js"
import { NoteSchema } from "./fixtures/notes_pb.js"
import { clientOf, kindOf, notesOf, protocols, textsOf } from "./harness.js"

const prefix = (flags, length) => Buffer.from([flags, length >>> 24, length >>> 16, length >>> 8, length])
const frame = (flags, content) => Buffer.concat([prefix(flags, Buffer.from(content).length), Buffer.from(content)])
const bytesOf = (text) => toBinary(NoteSchema, create(NoteSchema, { text }))
const note = (text) => frame(0, bytesOf(text))
const input = { body: {} }

const dialects = {
  grpc: { type: "application/grpc", ok: [], trailers: { "grpc-status": "0" } },
  "grpc-web": { type: "application/grpc-web+proto", ok: [frame(0x80, "grpc-status: 0\r\n")] },
  connect: { type: "application/connect+proto", ok: [frame(2, "{}")] }
}
const gzipped = { "grpc-encoding": "gzip", "connect-content-encoding": "gzip" }

const replyOf = (protocol, chunks, { headers, ...options } = {}) =>
  Stub.stream(Array.isArray(chunks) ? Stream.rechunk(Stream.fromIterable(chunks), 1) : chunks, {
    trailers: dialects[protocol].trailers,
    headers: { "content-type": dialects[protocol].type, ...headers },
    ...options
  })

const answering = (endpoint, reply) =>
  clientOf("https://api.test", Stub.layer([Stub.on(endpoint, reply)]), { retry: false })

/** The texts and the error of a stream. Read whole, the same response must end in the same way. */
const outcomeOf = (protocol, chunks, options, limits) =>
  Effect.gen(function* () {
    const { list } = notesOf(protocol, limits)
    const api = yield* answering(list, replyOf(protocol, chunks, options))
    const { error, items } = yield* drain(api.stream(list, input))
    const whole = yield* Effect.either(api.call(list, input))
    expect([kindOf(whole.left), whole.right]).toEqual([kindOf(error), error ? undefined : items])
    return { texts: textsOf(items), kind: kindOf(error), error }
  })

describe.each(protocols)("in %s", (protocol) => {
  const { ok } = dialects[protocol]
  const none = { trailers: undefined }

  it.scoped.each([
    ["no status", [note("a")], none, /without a status/],
    ["a cut prefix", [note("a"), note("b").subarray(0, 3)], {}, /inside a frame/],
    ["a cut message", [note("a"), note("b").subarray(0, 6)], {}, /inside a frame/],
    ["unknown flags", [note("a"), frame(0x40, ""), ...ok], {}, /unknown flags 64/],
    ["a packed message with no encoding", [note("a"), frame(1, gzipSync("")), ...ok], {}, /absent and not gzip/],
    ["broken gzip", [note("a"), frame(1, "not gzip"), ...ok], { headers: gzipped }, /cannot unpack/],
    ["cut gzip", [note("a"), frame(1, gzipSync("x").subarray(0, 12)), ...ok], { headers: gzipped }, /cannot unpack/],
    [
      "a status among the headers, and then messages",
      [note("a")],
      { ...none, headers: { "grpc-status": "0" } },
      /status/
    ]
  ])("%s is a Protocol error after the good items", ([, chunks, options, words]) =>
    Effect.gen(function* () {
      const { error, kind, texts } = yield* outcomeOf(protocol, chunks, options)
      expect([texts, kind, error.message]).toEqual([["a"], "Protocol", expect.stringMatching(words)])
    })
  )

  it.scoped("an empty 200, a 204, a web page and another codec are no success", () =>
    Effect.gen(function* () {
      for (const [chunks, options] of [
        [[], none],
        [ok, { status: 204 }],
        [["<html>Sign in</html>"], { headers: { "content-type": "text/html" } }],
        [ok, { headers: { "content-type": `${dialects[protocol].type.replace("+proto", "")}+json` } }]
      ]) {
        expect((yield* outcomeOf(protocol, chunks, options)).kind).toBe("Protocol")
      }
    })
  )

  it.scoped("a proxy's failure gets the code of its status, and its page as the message", () =>
    Effect.gen(function* () {
      const found = []
      for (const status of [302, 400, 401, 403, 404, 413, 429, 500, 502, 503, 504]) {
        const headers = { "content-type": "text/html", location: "/login" }
        const { error, kind } = yield* outcomeOf(protocol, ["<h1>Oops</h1>"], { status, headers })
        expect(error.body.value.message).toBe(`HTTP ${status}: <h1>Oops</h1>`)
        found.push(`${kind} ${error.status ?? 401}`)
      }
      expect(found.join(", ")).toBe(
        "unknown 500, internal 400, unauthenticated 401, permission_denied 403, unimplemented 404, unknown 413, " +
          "unavailable 503, unknown 500, unavailable 503, unavailable 503, unavailable 503"
      )
    })
  )

  it.scoped("a message that is not Protobuf is a DecodingError after the good items", () =>
    Effect.gen(function* () {
      const chunks = [Buffer.concat([note("a"), frame(0, [10, 9, 1]), note("b"), ...ok])]
      expect(yield* outcomeOf(protocol, chunks)).toMatchObject({ texts: ["a"], kind: "DecodingError" })
    })
  )

  it.scoped("a message over the limit is refused at its prefix, or as it is unpacked", () =>
    Effect.gen(function* () {
      const announced = Stream.concat(Stream.make(note("a"), prefix(0, 2 ** 32 - 1)), Stream.never)
      expect(yield* outcomeOf(protocol, announced)).toMatchObject({ texts: ["a"], kind: "TooLarge" })
      const limits = { maxMessageBytes: 102 }
      for (const pack of [note, (text) => frame(1, gzipSync(bytesOf(text)))]) {
        const chunks = [pack("x".repeat(100)), pack("x".repeat(101)), ...ok]
        const outcome = yield* outcomeOf(protocol, chunks, { headers: gzipped }, limits)
        expect(outcome).toMatchObject({ texts: ["x".repeat(100)], kind: "TooLarge" })
      }
    })
  )

  it.scoped("packed messages that are read whole count against maxResponseBytes", () =>
    Effect.gen(function* () {
      const { list } = notesOf(protocol, { maxResponseBytes: 50_000 })
      const chunks = [...Array(6).fill(frame(1, gzipSync(bytesOf("x".repeat(10_000))))), ...ok]
      const api = yield* answering(list, replyOf(protocol, chunks, { headers: gzipped }))
      expect(kindOf(yield* Effect.flip(api.call(list, input)))).toBe("TooLarge")
      expect((yield* Stream.runCollect(api.stream(list, input))).length).toBe(6)
    })
  )

  it.scoped("the messages are the same wherever the chunks are cut", () =>
    Effect.gen(function* () {
      const arbitrary = FastCheck.tuple(
        FastCheck.array(FastCheck.tuple(FastCheck.string(), FastCheck.boolean()), { maxLength: 5 }),
        FastCheck.integer({ min: 1, max: 24 })
      )
      for (const [messages, size] of FastCheck.sample(arbitrary, { seed: 1, numRuns: 15 })) {
        const frames = messages.map(([text, packed]) => (packed ? frame(1, gzipSync(bytesOf(text))) : note(text)))
        const body = Buffer.concat([...frames, ...ok])
        const chunks = Array.from({ length: body.length / size + 1 }, (_, at) =>
          body.subarray(at * size, (at + 1) * size)
        )
        const outcome = yield* outcomeOf(protocol, chunks, { headers: gzipped })
        expect(outcome).toEqual({ texts: messages.map(([text]) => text) })
      }
    })
  )

  it.scoped("a single reply must be exactly one message", () =>
    Effect.gen(function* () {
      const { import: upload } = notesOf(protocol)
      for (const [chunks, words] of [
        [ok, /no message/],
        [[note("a"), note("b"), ...ok], /more than one message/]
      ]) {
        const api = yield* answering(upload, replyOf(protocol, chunks))
        expect((yield* Effect.flip(api.call(upload, { body: Stream.empty }))).message).toMatch(words)
        const { error, items } = yield* drain(api.stream(upload, { body: Stream.empty }))
        expect([items, error.reason]).toEqual([[], "Protocol"])
      }
    })
  )
})

describe("the status of gRPC", () => {
  const failing = (trailers) => outcomeOf("grpc", [], { trailers })

  it.scoped("may be among the headers, where there are no messages", () =>
    Effect.gen(function* () {
      for (const protocol of ["grpc", "grpc-web"]) {
        const only = (headers, status) => outcomeOf(protocol, [], { trailers: undefined, headers, status })
        expect(yield* only({ "grpc-status": "0" })).toEqual({ texts: [] })
        expect((yield* only({ "grpc-status": "5" })).kind).toBe("not_found")
        expect((yield* only({ "grpc-status": "5", "content-type": "text/plain" }, 503)).kind).toBe("not_found")
        expect((yield* only({ "grpc-status": "0" }, 500)).kind).toBe("unknown")
      }
    })
  )

  it.scoped("must be a number, and an unknown one is a failure", () =>
    Effect.gen(function* () {
      for (const status of ["", "OK", "-0", "0, 0", "0x0", "0.0"]) {
        expect((yield* failing({ "grpc-status": status })).kind).toBe("Protocol")
      }
      expect((yield* failing({ "grpc-status": "17" })).kind).toBe("unknown")
    })
  )

  it.scoped("keeps a message with broken escapes, and a failure with broken details", () =>
    Effect.gen(function* () {
      for (const details of ["not base64!", "GgU"]) {
        const message = "%E2%9c%93 50% %zz %E2 a+b \xc3\xa9"
        const { error } = yield* failing({
          "grpc-status": "3",
          "grpc-message": message,
          "grpc-status-details-bin": details
        })
        expect(error.body.value).toEqual({ code: "invalid_argument", message: "✓ 50% %zz \ufffd a+b é", details: [] })
      }
    })
  )

  it.scoped("may ask for a wait", () =>
    Effect.gen(function* () {
      const { error } = yield* failing({ "grpc-status": "14", "grpc-retry-pushback-ms": "1500" })
      expect(Duration.toMillis(error.retryAfter.value)).toBe(1500)
    })
  )
})

it.scoped.each([
  ["grpc-web", [frame(0x80, "Grpc-Status:5\ngrpc-message:  gone ")], "not_found"],
  ["grpc-web", [frame(0x81, gzipSync("grpc-status: 0\r\n"))], undefined],
  ["grpc-web", [frame(0x80, "x: 1\r\n")], "Protocol"],
  ["grpc-web", [frame(0x80, "grpc-status: 0\r\nnonsense")], "Protocol"],
  ["grpc-web", [frame(0x80, "grpc-status: 0\r\n"), note("late")], "Protocol"],
  ["grpc-web", [frame(2, "{}")], "Protocol"],
  ["grpc", [frame(0x80, "grpc-status: 0\r\n")], "Protocol"],
  ["connect", [frame(3, gzipSync("{}"))], undefined],
  ["connect", [frame(2, '{"error":{}}')], "unknown"],
  ["connect", [frame(2, '{"error":{"code":"new","details":[1,{}]}}')], "unknown"],
  ["connect", [frame(2, '{"error":{"code":"aborted"},"metadata":{"grpc-status":["0"]}}')], "aborted"],
  ["connect", [frame(2, '{"error":"bad"}')], "Protocol"],
  ["connect", [frame(2, '{"metadata":{"a":1}}')], "Protocol"],
  ["connect", [frame(2, "[]")], "Protocol"],
  ["connect", [frame(2, "")], "Protocol"],
  ["connect", [frame(2, "{}"), frame(2, "{}")], "Protocol"]
])("the frame that ends a stream, case %#", ([protocol, end, kind]) =>
  Effect.gen(function* () {
    const outcome = yield* outcomeOf(protocol, [note("a"), ...end], { headers: gzipped })
    expect([outcome.texts, outcome.kind]).toEqual([["a"], kind])
  })
)

it.scoped.each([
  [200, "application/json", "{}", "Protocol"],
  [200, "text/html", "", "Protocol"],
  [200, "application/proto", Uint8Array.of(10, 9), "DecodingError"],
  [200, "application/proto", bytesOf("x".repeat(200)), "TooLarge"],
  [500, "application/json", '{"code":"not_found"}', "not_found"],
  [404, "application/json", '{"code":404}', "unimplemented"],
  [503, "application/json", '{"code":"abor', "unavailable"],
  [401, "application/json", "", "unauthenticated"]
])("a unary response of Connect, case %#", ([status, type, body, kind]) =>
  Effect.gen(function* () {
    const { get } = notesOf("connect", { maxMessageBytes: 100 })
    const api = yield* answering(get, Stub.raw(body, { status, headers: { "content-type": type } }))
    expect(kindOf(yield* Effect.flip(api.call(get, input)))).toBe(kind)
    expect(kindOf((yield* drain(api.stream(get, input))).error)).toBe(kind)
  })
)
