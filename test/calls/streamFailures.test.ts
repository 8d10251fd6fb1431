import { describe, expect, it } from "@effect/vitest"
import { Clock, Effect, Option, Schedule, Schema, Stream } from "effect"
import { Decoder, Endpoint, EventStream, GraphQL } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { elapsing, Movies, renew, stubbed, User, withSession } from "../support/movies.js"
import { drain, lines, sse } from "../support/streams.js"

const Tick = Schema.Struct({ n: Schema.Int })
const Loose = Schema.Struct({ n: Schema.optional(Schema.Int) })
const Problem = Schema.Struct({ error: Schema.Struct({ message: Schema.String }) })
const problem = { error: { message: "overloaded" } }
const bad = JSON.stringify(problem)
const get = (success, options = {}) => Endpoint.get("/events", { success, error: Problem, ...options })
const read = (endpoint, reply) => drain(Movies.stream(endpoint)).pipe(stubbed([Stub.on(endpoint, reply)]))
const outcome = ({ error, items }) => [items.length, error?._tag, error?.body && Option.getOrUndefined(error.body)]
const one = 'event: tick\ndata: {"n":1}\n\n'
const hasError = { isFailure: (body) => "error" in body }
const expired = ({ body }) => new TextDecoder().decode(body).includes("expired")
const inApi = (shared, line = Loose) => Endpoint.api(shared).get("/events", { success: EventStream.ndjson(line) })
const json = (text) => Stub.raw(text, { headers: { "content-type": "application/json" } })
const named = EventStream.sse({ tick: Tick })

describe("a failure among the items", () => {
  it.effect.each([
    [
      "data that fits `error`",
      get(EventStream.sse(Tick, { until: "[DONE]" })),
      sse(`${one}data: ${bad}\n\ndata: [DONE]\n\n`)
    ],
    ["an `error` event", get(EventStream.sse(Tick)), sse(`${one}event: error\ndata: ${bad}\n\n`)],
    ["an `error` event that the record lacks", get(named), sse(`${one}event: error\ndata: ${bad}\n\n${one}`)],
    ["an unnamed event that the record lacks", get(named), sse(`${one}data: ${bad}\n\n`)],
    ["a line that fits `error`", get(EventStream.ndjson(Tick)), lines(`{"n":1}\n${bad}`)],
    [
      "a line, by the endpoint's envelope",
      get(EventStream.ndjson(Loose), { envelope: hasError }),
      lines(`{}\n${bad}\n`)
    ],
    [
      "an event, by the endpoint's envelope",
      get(EventStream.sse(Loose), { envelope: hasError }),
      sse(`${one}data: ${bad}\n\n`)
    ],
    ["a line, by the API's envelope", inApi({ envelope: hasError, error: Problem }), lines(`{}\n${bad}\n`)]
  ])("%s is an ApiError after the good items", ([, endpoint, reply]) =>
    Effect.gen(function* () {
      expect(outcome(yield* read(endpoint, reply))).toEqual([1, "ApiError", problem])
      const whole = yield* Effect.flip(Movies.call(endpoint)).pipe(stubbed([Stub.on(endpoint, reply)]))
      expect([whole.status, whole.body]).toEqual([200, Option.some(problem)])
    })
  )

  it.effect.each([
    ["an `error` event in other words", get(named), sse("event: error\ndata: oops\n\n"), [0, "ApiError", undefined]],
    [
      "JSON in place of events",
      get(EventStream.sse(Tick, { until: "x" })),
      Stub.error(200, problem),
      [0, "ApiError", problem]
    ],
    ["JSON on several lines", get(named), json(JSON.stringify(problem, null, 2)), [0, "ApiError", problem]],
    ["other JSON in place of events", get(named), json('{"n":1}'), [0, "DecodingError", undefined]],
    ["events labelled as JSON", get(named), json(one), [1, undefined, undefined]],
    [
      "data that fits neither schema",
      get(named),
      sse('event: tick\ndata: {"n":"x"}\n\n'),
      [0, "DecodingError", undefined]
    ],
    [
      "a malformed item, with `error` as anything",
      get(EventStream.ndjson(Tick), { error: Schema.Unknown }),
      lines('{"n":"x"}\n'),
      [0, "DecodingError", undefined]
    ],
    [
      "a failure, with `error` as anything",
      get(EventStream.ndjson(Tick), { error: Schema.Unknown }),
      lines(bad),
      [0, "ApiError", problem]
    ],
    [
      "a rejection",
      inApi({ isUnauthorized: expired }),
      lines('{"canceled":"expired"}\n'),
      [0, "UnauthorizedError", undefined]
    ],
    [
      "a late rejection",
      get(EventStream.ndjson(Loose), { isUnauthorized: expired }),
      lines('{}\n{"why":"expired"}\n'),
      [1, "UnauthorizedError", undefined]
    ]
  ])("%s", ([, endpoint, reply, expected]) =>
    Effect.map(read(endpoint, reply), (all) => expect(outcome(all)).toEqual(expected))
  )

  it.effect("`error` may be any Decoder", () =>
    Effect.gen(function* () {
      const text = get(named, { error: Decoder.text })
      expect(outcome(yield* read(text, sse(`${one}event: error\ndata: oops\n\n`)))).toEqual([1, "ApiError", "oops"])
      expect(outcome(yield* read(text, sse("event: tick\ndata: {}\n\n")))).toEqual([0, "DecodingError", undefined])
      const table = get(EventStream.ndjson(Tick), { error: Decoder.byStatus({ default: Problem }) })
      expect(outcome(yield* read(table, lines(bad)))).toEqual([0, "ApiError", { status: 200, body: problem }])
    })
  )

  it.effect.each([
    ["fits `error` too", get(EventStream.ndjson(Loose)), lines(`{}\n${bad}\n`)],
    [
      "is a listed `error` event",
      get(EventStream.sse({ tick: Tick, error: Problem })),
      sse(`${one}event: error\ndata: ${bad}\n\n`)
    ],
    ["is text", get(EventStream.sse(Decoder.text)), sse(`${one}event: error\ndata: ${bad}\n\n`)],
    [
      "follows an `error` event, with no `error` declared",
      get(named, { error: undefined }),
      sse(`${one}event: error\ndata: ${bad}\n\n${one}`)
    ],
    [
      "lacks the API's mark of success",
      inApi({ envelope: { success: { ok: true } }, error: Schema.Unknown }),
      lines("{}\n{}\n")
    ],
    [
      "fails the API's test only by lacking a member",
      inApi({ envelope: { isFailure: ({ code }) => code !== 0 }, error: Schema.Unknown }),
      lines("{}\n{}\n")
    ],
    ["does not fit the API's `error`", inApi({ envelope: hasError, error: Problem }), lines('{}\n{"error":1}\n')],
    ["quotes the API's rejection", inApi({ isUnauthorized: expired }), lines('{}\n{"text":"expired"}\n')]
  ])("an item that %s stays an item", ([, endpoint, reply]) =>
    Effect.map(read(endpoint, reply), (all) => expect(outcome(all)).toEqual([2, undefined, undefined]))
  )
})

describe("what servers send", () => {
  it.effect("empty data is skipped, unless the schema takes it, and its id counts", () =>
    Effect.gen(function* () {
      const reply = sse('id: 1\ndata:\n\ndata: {"n":1}\n\n')
      expect(yield* read(get(EventStream.sse(Tick)), reply)).toEqual({
        items: [{ event: "message", id: "1", data: { n: 1 } }]
      })
      expect((yield* read(get(EventStream.sse(Schema.UndefinedOr(Tick))), reply)).items).toHaveLength(2)
    })
  )

  it.effect.each([
    ['data: {"n":2}', 2, undefined],
    ['data: {"n":2}\n', 2, undefined],
    ['data: {"n":', 1, "LoadingError"],
    [`event: error\ndata: ${bad}\n`, 1, "ApiError"]
  ])("deliverLast, with the ending %j", ([ending, count, tag]) =>
    Effect.map(read(get(EventStream.sse(Tick, { deliverLast: true })), sse(one, ending)), ({ error, items }) =>
      expect([items.length, error?._tag]).toEqual([count, tag])
    )
  )

  it.effect("acceptJson gives a JSON response as one event", () =>
    Effect.map(read(get(EventStream.sse(Tick, { acceptJson: true })), json('{\n"n": 1\n}')), (all) =>
      expect(all).toEqual({ items: [{ event: "message", data: { n: 1 } }] })
    )
  )

  const values = [{ a: 'é😀\u0a0d"}\\' }, { a: [1] }, 3]
  const text = (end) => values.map((value) => JSON.stringify(value)).join(end) + end
  const utf16 = (source) => Buffer.from(source, "utf16le")
  const anyLines = get(EventStream.ndjson(Schema.Unknown))
  it.effect.each([
    ["CR line ends", Buffer.from(text("\r"))],
    ["CR as white space", Buffer.from(text("\r\n").replace("[1]", "[1]\r"))],
    ["UTF-16LE", utf16(`\ufeff${text("\r\n")}`)],
    ["UTF-16BE", utf16(`\ufeff${text("\n")}`).swap16()],
    ["UTF-16LE with no mark", utf16(text("\r"))],
    ["UTF-16BE with no mark", utf16(text("\n")).swap16()]
  ])("NDJSON with %s is read, wherever it is cut", ([, bytes]) =>
    Effect.forEach([[bytes], Array.from(bytes, (byte) => Uint8Array.of(byte))], (chunks) =>
      Effect.map(read(anyLines, lines(...chunks)), (all) => expect(all).toEqual({ items: values }))
    )
  )

  it.effect("NDJSON in UTF-32 is named as the cause", () =>
    Effect.map(read(anyLines, lines(Uint8Array.of(0xff, 0xfe, 0, 0, 49, 0, 0, 0))), ({ error }) =>
      expect(error.message).toContain("UTF-32")
    )
  )
})

describe("listen", () => {
  const listen = (endpoint, replies, options) => {
    const times = []
    const answer = () => Effect.map(Clock.currentTimeMillis, (now) => replies[times.push(now) - 1])
    return Effect.gen(function* () {
      const stream = EventStream.listen(
        Movies,
        endpoint,
        {},
        { retry: false, reconnect: Schedule.spaced(1000), ...options }
      )
      return { ...(yield* elapsing(drain(stream))), times, sent: yield* Stub.requests }
    }).pipe(stubbed([Stub.on(endpoint, answer)]))
  }
  const stop = Stub.status(204)
  const busy = Stub.raw("", { status: 429, headers: { "retry-after": "5" } })
  const reconnectWhen = (error) => error._tag === "ApiError" && [200, 429].includes(error.status)

  it.effect("NDJSON resumes from the last item that has a position, after a close, a cut line or a fault", () => {
    const changes = get(EventStream.ndjson(Loose), { query: Schema.Struct({ since: Schema.optional(Schema.Int) }) })
    const reset = Stub.stream(Stream.concat(Stream.make('{"n":3}\n{"n"'), Stream.fail(new Error("reset"))))
    const resume = ({ n }) => (n === undefined ? undefined : { query: { since: n } })
    return Effect.map(
      listen(changes, [lines('{"n":1}\n{}\n'), lines('{"n":2}\n{"n":'), reset, stop], { resume }),
      (all) => {
        expect([all.items, all.error]).toEqual([[{ n: 1 }, {}, { n: 2 }, { n: 3 }], undefined])
        expect(all.sent.map(({ url }) => new URL(url).search)).toEqual(["", "?since=1", "?since=2", "?since=3"])
      }
    )
  })

  it.effect("reconnectWhen rides out 429s, the first too, and waits as they ask", () =>
    Effect.map(listen(get(named), [busy, sse(one), busy, busy, busy, sse(one), stop], { reconnectWhen }), (all) => {
      expect(outcome(all)).toEqual([2, undefined, undefined])
      expect(all.times).toEqual([0, 5000, 6000, 11_000, 16_000, 21_000, 22_000])
    })
  )

  it.effect("reconnectWhen never resends a POST", () =>
    Effect.map(listen(Endpoint.post("/events", { success: named }), [busy, stop], { reconnectWhen }), (all) =>
      expect([all.error.status, all.times]).toEqual([429, [0]])
    )
  )

  it.effect("a failure among the events ends it, or it goes on from that event", () =>
    Effect.gen(function* () {
      const endpoint = get(EventStream.sse(Tick, { until: "end" }))
      const replies = [sse(`id: 1\n${one}data: ${bad}\n\nid: 2\n${one}data: end\n\n`), sse(`${one}data: end\n\n`)]
      expect(outcome(yield* listen(endpoint, replies, {}))).toEqual([1, "ApiError", problem])
      const all = yield* listen(endpoint, replies, { reconnectWhen })
      expect([all.items.length, all.error, all.sent[1].headers["last-event-id"]]).toEqual([2, undefined, "1"])
    })
  )
})

describe("a token that is rejected inside the stream", () => {
  const watch = get(EventStream.ndjson(Loose), { isUnauthorized: expired })
  const rejected = lines('{"canceled":"expired"}\n')
  const resume = () => ({})
  const run = (endpoint, replies, options) =>
    Effect.gen(function* () {
      yield* User.signIn({ accessToken: "old", refreshToken: "r" })
      const all = yield* elapsing(drain(EventStream.listen(Movies, endpoint, {}, options)))
      const tokens = (yield* Stub.requests).map(({ headers }) => headers.authorization ?? "refresh")
      return [all.items.length, all.error?._tag, tokens]
    }).pipe(withSession([Stub.on(endpoint, replies), Stub.on(renew, Stub.ok({ accessToken: "new" }))]))
  const renewed = ["Bearer old", "refresh", "Bearer new"]

  it.effect("is refreshed, and listen goes on", () =>
    Effect.map(run(watch, [rejected, lines("{}\n"), Stub.status(204)], { resume }), (all) =>
      expect(all).toEqual([1, undefined, [...renewed, "Bearer new"]])
    )
  )

  it.effect("fails the stream where the new one is rejected too", () =>
    Effect.map(run(watch, rejected, { resume }), (all) => expect(all).toEqual([0, "UnauthorizedError", renewed]))
  )

  it.effect("is refreshed for a GraphQL subscription only by choice", () =>
    Effect.gen(function* () {
      const ticks = GraphQL.subscription("subscription { n }", { data: Tick })
      const errors = [{ message: "no", extensions: { code: "UNAUTHENTICATED" } }]
      const replies = [sse(`data: ${JSON.stringify({ errors })}\n\nevent: complete\ndata:\n\n`), Stub.ok([{ n: 1 }])]
      expect(yield* run(ticks, replies, {})).toEqual([0, "UnauthorizedError", ["Bearer old"]])
      const reconnectWhen = (error) => error._tag === "UnauthorizedError"
      expect(yield* run(ticks, replies, { reconnectWhen })).toEqual([1, undefined, renewed])
    })
  )
})
