import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Option, Schema, Stream } from "effect"
import { Auth, Connectivity, Decoder, Dedupe, Endpoint, EventStream, Outbox, Paginate } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { memoryStorage } from "../support/memoryStorage.js"
import { baseUrl, elapsing, Movies, stubbed } from "../support/movies.js"
import { printedForms } from "../support/printed.js"

const Item = Schema.Struct({ id: Schema.Number })
const Tagged = Schema.Struct({ etag: Schema.String, "x-count": Schema.NumberFromString })
const headers = { etag: "a", "x-count": 3 }

const outcome = (options, answer, client = {}, callOptions?) => {
  const endpoint = Endpoint.get("/x", options)
  return Effect.merge(Movies.call(endpoint, {}, callOptions)).pipe(
    elapsing,
    stubbed([Stub.on(endpoint, answer)], { retry: false, ...client })
  )
}
const gives = (name, effect, expected) =>
  it.effect(name, () => Effect.map(effect, (result) => expect(result).toMatchObject(expected)))
const streamed = (options, answer) => {
  const endpoint = Endpoint.get("/x", options)
  return Stream.runCollect(Movies.stream(endpoint)).pipe(
    Effect.map((items) => [...items]),
    Effect.merge,
    stubbed([Stub.on(endpoint, answer)])
  )
}
const errorBody = (...given: Parameters<typeof outcome>) =>
  Effect.map(outcome(...given), (error) => [Option.getOrNull(error.body)])

describe("error", () => {
  it.effect("reads a long XML error, and prints neither it nor its bytes", () =>
    Effect.gen(function* () {
      const xml = `<Error>${"x".repeat(500)}<Code>NoSuchKey</Code></Error>`
      const error = yield* outcome({ error: Decoder.text }, Stub.error(404, xml))
      expect(error.body).toEqual(Option.some(xml))
      expect(new TextDecoder().decode(error.rawBody)).toBe(xml)
      expect(printedForms(error)).not.toMatch(/NoSuchKey|Uint8Array|"0":/)
    })
  )
  const long = Stub.error(500, "€".repeat(30_000))
  gives("reads text that is cut inside a character", errorBody({ error: Decoder.text }, long), ["€".repeat(21_845)])
  const error = Decoder.byStatus({ 404: Item, "4xx": Decoder.text, 500: Decoder.withHeaders(Tagged) })
  for (const value of [
    { status: 404, body: { id: 1 } },
    { status: 401, body: "who" },
    { status: 500, body: { headers, body: undefined } }
  ]) {
    gives(`decodes a ${value.status} by its entry`, errorBody({ error }, Stub.error(value.status, value)), [value])
  }
  gives("has no body without an entry", errorBody({ error }, Stub.status(502)), [null])
  gives("takes a list", errorBody({ error: EventStream.ndjson(Item) }, Stub.error(400, [{ id: 1 }])), [[{ id: 1 }]])
  gives("refuses what is no decoder", outcome({ error: {} }, Stub.ok()), { reason: "InvalidRequest" })

  it.effect("is what `while` sees, for each of two calls that differ only in it", () => {
    const upper = Decoder.make({ decode: (body) => Effect.sync(() => new TextDecoder().decode(body).toUpperCase()) })
    const [a, b] = [Endpoint.get("/x", { error: upper }), Endpoint.get("/x", { error: Decoder.text })]
    const seen = []
    const retry = { while: (failure) => (seen.push(Option.getOrNull(failure.body)), false) }
    const reply = Stub.delay(Stub.raw("busy", { status: 503 }), 10)
    return Effect.all([Effect.flip(Movies.call(a)), Effect.flip(Movies.call(b))], { concurrency: 2 }).pipe(
      elapsing,
      Effect.map(() => expect(seen.sort()).toEqual(["BUSY", "busy"])),
      stubbed([Stub.on(a, reply), Stub.on(b, reply)], { retry, middleware: [Dedupe.make()] })
    )
  })
})

describe("byStatus and withHeaders", () => {
  const success = Decoder.byStatus({ 200: Item, 201: Decoder.withHeaders(Tagged, Item), 404: Decoder.void })
  const envelope = { at: "data", success: { ok: true } }
  for (const value of [
    { status: 200, body: { id: 1 } },
    { status: 201, body: { headers, body: { id: 2 } } },
    { status: 404, body: undefined }
  ]) {
    gives(`gives a ${value.status}`, outcome({ success }, Stub.ok(value)), value)
    gives(`gives a ${value.status} in an envelope`, outcome({ success, envelope }, Stub.ok(value)), value)
    gives(`streams a ${value.status}`, streamed({ success }, Stub.ok(value)), [value])
  }
  gives("finds a failure in an envelope", outcome({ success, envelope }, Stub.raw('{"ok":false}')), {
    _tag: "ApiError"
  })
  gives("refuses an unlisted success", outcome({ success }, Stub.status(202)), { _tag: "DecodingError" })
  gives("fails on an unlisted failure", outcome({ success }, Stub.status(400)), { _tag: "ApiError" })
  gives("names a missing header", outcome({ success }, Stub.raw('{"id":1}', { status: 201 })), {
    path: ["headers", "etag"]
  })
  gives(
    "finds a header that is declared with capitals",
    outcome(
      { success: Decoder.withHeaders(Schema.Struct({ ETag: Schema.String })) },
      Stub.ok({ headers: { ETag: "a" } })
    ),
    { headers: { ETag: "a" } }
  )
  gives("names a bad key", outcome({ success: Decoder.byStatus({ "20x": Item } as {}) }, Stub.status(200)), {
    reason: "InvalidRequest",
    message: expect.stringContaining("20x")
  })
  gives("samples the lowest status", outcome({ success }, Stub.sample()), {
    status: 200,
    body: { id: expect.any(Number) }
  })
  gives("samples a given status", outcome({ success }, Stub.sample({ status: 201 })), {
    body: { headers: { "x-count": expect.any(Number) } }
  })
  gives(
    "streams events one by one",
    streamed(
      { success: Decoder.byStatus({ 200: Decoder.withHeaders(Tagged, EventStream.ndjson(Item)) }) },
      Stub.ok({ status: 200, body: { headers, body: [{ id: 1 }, { id: 2 }] } })
    ),
    [1, 2].map((id) => ({ status: 200, body: { headers, body: [{ id }] } }))
  )
})

it.effect("the outbox judges a write by its decoders", () => {
  const success = Decoder.byStatus({ 201: Decoder.withHeaders(Tagged), 409: Decoder.void })
  const save = Endpoint.post("/x", { success, error: Decoder.text })
  class Saves extends Outbox.Tag("Saves", { save })<Saves>() {}
  return Effect.gen(function* () {
    for (const idempotencyKey of ["a", "b", "c"]) yield* Saves.enqueue("save", {}, { idempotencyKey })
    yield* Saves.drained
    const state = Option.getOrThrow(yield* Stream.runHead(Saves.state))
    expect(state).toMatchObject({ pending: [], refused: [{ id: "c" }] })
  }).pipe(
    Effect.provide(
      Saves.layer(Movies).pipe(Layer.provide([memoryStorage().layer, Connectivity.layerManual({ online: true })]))
    ),
    stubbed([Stub.on(save, [Stub.status(201), Stub.status(409), Stub.error(400, "<Error/>")])])
  )
})

describe("big numbers", () => {
  const read = (text) => outcome({ success: Decoder.json(Schema.Unknown, { bigint: true }) }, Stub.raw(`[${text}]`))
  for (const [text, value] of [
    ["1234567890123456789.0", 1234567890123456789n],
    ["-1.234567890123456789E+18", -1234567890123456789n],
    ["123456789.0123456789e10", 1234567890123456789n],
    ["12345678901234567890e-1", 1234567890123456789n],
    ["9.007199254740993e15", 9007199254740993n],
    ["1e400", 10n ** 400n],
    ["6.02e23", 6.02e23],
    ["0.12345678901234567", Number("0.12345678901234567")]
  ]) {
    gives(`reads ${text}`, read(text), [value])
  }
  for (const text of ["1234567890123456789.5", "1e999999999"]) {
    gives(`refuses ${text}`, read(text), { _tag: "DecodingError" })
  }
})

describe("a 401", () => {
  const auth = Auth.bearer("secret-token")
  const url = "https://other.test/x"
  const to = (location) => Stub.status(302, { headers: { location } })
  const says = (pattern) => ({ _tag: "UnauthorizedError", message: expect.stringMatching(pattern) })
  const withheld = says(/withheld .* trustedOrigins/)
  const refused = says(/did not accept/)
  gives("from a link elsewhere", outcome({}, Stub.status(401), { auth }, { url }), withheld)
  gives("after a redirect", outcome({}, [to(url), Stub.status(401)], { auth }), withheld)
  gives("after a redirect and back", outcome({}, [to(url), to(`${baseUrl}/x`), Stub.status(401)], { auth }), withheld)
  gives(
    "with a client's header",
    outcome({}, Stub.status(401), { headers: { authorization: "Bearer secret-token" } }, { url }),
    withheld
  )
  gives("from the client's origin", outcome({}, Stub.status(401), { auth }), refused)
  gives(
    "from a trusted origin",
    outcome({}, Stub.status(401), { auth, trustedOrigins: ["https://other.test"] }, { url }),
    refused
  )
})

describe("a scroll", () => {
  const endpoint = Endpoint.get("/x", {
    query: Schema.Struct({ id: Schema.optional(Schema.String) }),
    success: Schema.Array(Schema.Number)
  })
  const walk = (...pages) =>
    Paginate.byCursor(Movies, endpoint, {}, { query: "id", next: () => "same", scroll: true }).pipe(
      Stream.catchAll((error) => Stream.succeed(error._tag)),
      Stream.runCollect,
      Effect.map((items) => [...items]),
      stubbed([
        Stub.on(
          endpoint,
          pages.map((page) => Stub.ok(page))
        )
      ])
    )
  gives("goes on to an empty page", walk([1], [2], [3], [4], []), [1, 2, 3, 4])
  gives("stops where the items stand still", walk([1], [2], [2]), [1, 2, "LoadingError"])
})
