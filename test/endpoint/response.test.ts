import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Option, Schema } from "effect"
import { Decoder, Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { Movie, movie, Movies, Status, stubbed } from "../support/movies.js"

const answered = (endpoint, reply, client?) =>
  Movies.call(endpoint).pipe(stubbed([Stub.on(endpoint, reply)], { retry: false, ...client }))
const read = (success, body, type?) =>
  answered(Endpoint.get("/x", { success }), Stub.raw(body, { headers: type ? { "content-type": type } : {} }))
const unreadable = (success, body, type?) =>
  Effect.tap(Effect.flip(read(success, body, type)), (error) => expect(error._tag).toBe("DecodingError"))
const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)))

describe("JSON", () => {
  it.effect("is decoded whatever its content type", () =>
    Effect.map(read(Movie, JSON.stringify(movie), "text/html"), (value) => expect(value).toEqual(movie))
  )

  it.effect.each([
    ["a UTF-8 mark", bytes([0xef, 0xbb, 0xbf], '"é€"'), undefined],
    ["a UTF-16LE mark", Buffer.from('\ufeff"é€"', "utf16le"), "application/json; charset=utf-8"],
    ["a UTF-16BE mark", Buffer.from('\ufeff"é€"', "utf16le").swap16(), undefined],
    ["declared UTF-16", Buffer.from('"é€"', "utf16le"), "application/json; charset=utf-16le"],
    ["UTF-8 under a legacy label", bytes('"é€"'), "application/json; charset=iso-8859-1"],
    ["UTF-8 under an unknown label", bytes('"é€"'), "application/json; charset=utf8mb4"],
    ["a true legacy label", bytes([0x22, 0xe9, 0x80, 0x22]), 'application/json; Charset="Windows-1252"']
  ])("is read with %s", ([, body, type]) =>
    Effect.map(read(Schema.String, body, type), (text) => expect(text).toBe("é€"))
  )

  it.effect("never gets a replacement character", () =>
    Effect.map(unreadable(Schema.String, bytes([0x22, 0xe9, 0x22])), ({ message }) =>
      expect(message).toContain("cannot be read as utf-8")
    )
  )

  it.effect("names the content type of a page that is not JSON", () =>
    Effect.map(unreadable(Movie, "<html>Sign in</html>", "text/html"), (error) => {
      expect(error.message).toBe(
        "GET https://api.example.com/3/x: cannot decode the 200 response: the body (text/html) is not valid JSON"
      )
      expect(error).toMatchObject({ status: 200, text: "<html>Sign in</html>" })
    })
  )

  it.effect.each(["", " \n"])("says that a required body was empty", (body) =>
    Effect.map(unreadable(Movie, body), ({ message }) => expect(message).toContain("the body was empty"))
  )

  it.effect("may be empty where the schema allows undefined", () =>
    Effect.map(read(Schema.UndefinedOr(Movie), ""), (value) => expect(value).toBeUndefined())
  )

  it.effect("gives the path of the wrong field from the top of the body", () =>
    Effect.gen(function* () {
      const decoder = Decoder.json(Schema.Array(Schema.NullOr(Movie)), { at: "data.items" })
      expect(yield* read(decoder, '{"data":{"items":[null]}}')).toEqual([null])
      const error = yield* unreadable(decoder, '{"data":{"items":[null,{"id":1,"title":5}]}}')
      expect(error.path).toEqual(["data", "items", 1, "title"])
      expect(error.message).toContain("at data.items[1].title: expected string, got a number")
      expect((yield* unreadable(decoder, "{}")).path).toEqual(["data", "items"])
    })
  )

  it.effect("keeps big integers exact, both ways", () => {
    const Row = Schema.Struct({ id: Schema.BigIntFromSelf, small: Schema.Int, ratio: Schema.Number })
    const echo = Endpoint.post("/x", { body: Row, success: Decoder.json(Row, { bigint: true }) })
    const text = '{"id":9007199254740993,"small":9007199254740991,"ratio":0.12345678901234566}'
    return Effect.gen(function* () {
      const row = yield* read(Decoder.json(Row, { bigint: true }), text)
      expect(row).toEqual({ id: 9007199254740993n, small: 9007199254740991, ratio: 0.12345678901234566 })
      expect(yield* Movies.call(echo, { body: row })).toEqual(row)
      expect((yield* Stub.requests)[0].text).toBe(text)
    }).pipe(stubbed([Stub.on(echo, (_, request) => Stub.raw(request.body))]))
  })

  it.effect("reads odd keys alike with and without bigint", () =>
    Effect.gen(function* () {
      const text = '{"__proto__":{"admin":true},"a":1,"a":null,"n":"1234567890123456"}'
      const value = yield* read(Decoder.json(Schema.Unknown, { bigint: true }), text)
      expect(value.admin).toBeUndefined()
      expect(JSON.stringify(value)).toBe(JSON.stringify(JSON.parse(text)))
    })
  )

  it.effect("is nested at most 512 deep wherever decoding recurses", () =>
    Effect.gen(function* () {
      const Tree = Schema.Array(Schema.suspend(() => Tree))
      const nested = (depth, core = "") => "[".repeat(depth) + core + "]".repeat(depth)
      expect(JSON.stringify(yield* read(Tree, nested(512)))).toBe(nested(512))
      expect((yield* unreadable(Tree, nested(513))).message).toContain("512 levels")
      const exact = Decoder.json(Schema.Unknown, { bigint: true })
      expect((yield* unreadable(exact, nested(100_000, "9007199254740993"))).message).toContain("512 levels")
      expect((yield* unreadable(Movie, nested(100_000))).message).toContain("got an array")
    })
  )

  it.effect("makes a DecodingError of a schema that throws", () => {
    const Link = Schema.transform(Schema.String, Schema.Unknown, { decode: (text) => new URL(text), encode: String })
    return Effect.map(unreadable(Link, '"nope"'), ({ message }) => expect(message).toContain("Invalid URL"))
  })

  it.effect("runs a schema with the caller's services", () => {
    const Rate = Context.GenericTag("Rate")
    const Price = Schema.transformOrFail(Schema.Number, Schema.Number, {
      decode: (amount) => Effect.map(Rate, (rate) => amount * rate),
      encode: Effect.succeed
    })
    return Effect.map(Effect.provideService(read(Price, "3"), Rate, 2), (price) => expect(price).toBe(6))
  })
})

describe("other bodies", () => {
  it.effect("text follows its mark, then its charset", () =>
    Effect.gen(function* () {
      expect(yield* read(Decoder.text, bytes([0xe9]), "text/plain; charset=iso-8859-1")).toBe("é")
      expect(yield* read(Decoder.text, bytes([0xef, 0xbb, 0xbf], "é"), "text/plain; charset=iso-8859-1")).toBe("é")
      expect((yield* unreadable(Decoder.text, "a", "text/plain; charset=nonsense")).message).toContain("nonsense")
    })
  )

  it.effect("bytes, void and a custom decoder", () =>
    Effect.gen(function* () {
      expect(yield* read(Decoder.bytes, bytes([0, 255]))).toEqual(new Uint8Array([0, 255]))
      for (const success of [undefined, Decoder.void, Schema.Void])
        expect(yield* read(success, "<html>")).toBeUndefined()
      const length = Decoder.make({
        decode: (body) => (body.length > 0 ? Effect.succeed(body.length) : Effect.fail("none"))
      })
      expect(yield* read(length, "abc")).toBe(3)
      expect((yield* unreadable(length, "")).message).toContain("none")
    })
  )

  it.effect("a body past the limit is TooLarge, unless nobody reads it", () =>
    Effect.gen(function* () {
      const text = Endpoint.get("/x", { success: Decoder.text })
      expect(yield* answered(text, Stub.raw("1234"), { maxResponseBytes: 4 })).toBe("1234")
      expect((yield* Effect.flip(answered(text, Stub.raw("12345"), { maxResponseBytes: 4 }))).reason).toBe("TooLarge")
      expect(yield* answered(Endpoint.get("/x"), Stub.raw("12345"), { maxResponseBytes: 4 })).toBeUndefined()
    })
  )
})

describe("statuses", () => {
  const endpoint = Endpoint.get("/x", { success: Movie, error: Status })
  const status = { status_code: 34, status_message: "Not found" }

  it.effect("a failure carries its status, headers and typed body", () =>
    Effect.map(Effect.flip(answered(endpoint, Stub.error(404, status, { headers: { "X-Id": "7" } }))), (error) => {
      expect([error._tag, error.status, error.headers["x-id"]]).toEqual(["ApiError", 404, "7"])
      expect(error.body).toEqual(Option.some(status))
      expect(error.message).toContain("GET https://api.example.com/3/x: the server answered 404")
    })
  )

  it.effect("a proxy's page keeps its status, and gives an excerpt on one line", () =>
    Effect.map(
      Effect.flip(answered(endpoint, Stub.raw(`<h1>Bad\n\u001b[2J${"é".repeat(99_999)}`, { status: 502 }))),
      (error) => {
        expect([error._tag, error.status, error.body]).toEqual(["ApiError", 502, Option.none()])
        expect(error.text).toMatch(/^<h1>Bad \\u001b\[2Jé{300,400}…$/)
      }
    )
  )

  it.effect("a 401 is an UnauthorizedError with the typed body", () =>
    Effect.map(Effect.flip(answered(endpoint, Stub.error(401, status))), (error) => {
      expect([error._tag, error.reason, error.body]).toEqual(["UnauthorizedError", "Rejected", Option.some(status)])
      expect(error.message).toContain("the client's `auth` gave none")
    })
  )

  it.effect("an endpoint can widen what counts as success", () => {
    const exists = Endpoint.head("/x", { successStatuses: [404, 302] })
    return Effect.gen(function* () {
      expect((yield* Movies.response(exists)).status).toBe(404)
      expect((yield* Movies.response(exists)).headers.location).toBe("/y")
    }).pipe(stubbed([Stub.on(exists, [Stub.status(404), Stub.status(302, { headers: { location: "/y" } })])]))
  })
})

describe("envelopes", () => {
  const api = Endpoint.api({
    error: Schema.Struct({ error: Schema.String }),
    envelope: { at: "result", success: { ok: true } }
  })
  const get = api.get("/x", { success: Movie })

  it.effect("are taken off a result, and put on by the stub", () =>
    Effect.gen(function* () {
      expect(yield* answered(get, Stub.raw(JSON.stringify({ ok: true, result: movie })))).toEqual(movie)
      expect(yield* answered(get, Stub.ok(movie))).toEqual(movie)
      expect(yield* answered(api.post("/x"), Stub.ok())).toBeUndefined()
      expect(
        yield* answered(api.get("/x", { success: Movie, envelope: false }), Stub.raw(JSON.stringify(movie)))
      ).toEqual(movie)
    })
  )

  it.effect.each([
    get,
    api.post("/x"),
    api.get("/x", { success: Movie, envelope: { isFailure: (body) => "error" in body } })
  ])("report a failure inside a 200 (%#)", (endpoint) =>
    Effect.map(Effect.flip(answered(endpoint, Stub.raw('{"ok":false,"error":"no_such_film"}'))), (error) => {
      expect([error._tag, error.status, error.body]).toEqual(["ApiError", 200, Option.some({ error: "no_such_film" })])
    })
  )
})
