import { describe, expect, it } from "@effect/vitest"
import { Clock, Effect, Either, FastCheck, Fiber, Layer, Schedule, Schema, Stream, TestClock } from "effect"
import { Auth, Decoder, Endpoint, EventStream } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { transports } from "../contract/transports.js"
import { elapsing, Movies, renew, sentCount, settle, stubbed, User, withSession } from "../support/movies.js"
import { serve } from "../support/server.js"

const Tick = Schema.Struct({ n: Schema.Int })
const get = (success) => Endpoint.get("/events", { success })
const texts = get(EventStream.sse(Decoder.text))
const ticks = get(EventStream.sse(Tick))
const rows = get(EventStream.ndjson(Tick))
const done = get(EventStream.sse(Decoder.text, { until: "[DONE]" }))
const headers = { "content-type": "text/event-stream" }
const sse = (...chunks) => Stub.stream(Stream.fromIterable(chunks), { headers })
const broken = (text) => Stub.stream(Stream.concat(Stream.make(text), Stream.fail(new Error("reset"))), { headers })

/** The items of a stream, and the error after them. */
const drain = (stream) =>
  Effect.suspend(() => {
    const items = []
    return Stream.runForEach(stream, (item) => Effect.sync(() => items.push(item))).pipe(
      Effect.match({ onFailure: (error) => ({ items, error }), onSuccess: () => ({ items, error: undefined }) })
    )
  })
const read = (endpoint, reply) => drain(Movies.stream(endpoint)).pipe(stubbed([Stub.on(endpoint, reply)]))
const dataOf = ({ items }) => items.map(({ data }) => data)

describe("formats", () => {
  it.effect("an event has its name, the latest id and its data", () =>
    Effect.map(
      read(texts, sse(": hi\ndata: a\ndata: b\n\nevent: x\nid: 7\ndata\n\nodd: 1\ndata:c\n\nid\ndata: d\n\n")),
      (all) =>
        expect(all).toEqual({
          items: [
            { event: "message", data: "a\nb" },
            { event: "x", id: "7", data: "" },
            { event: "message", id: "7", data: "c" },
            { event: "message", data: "d" }
          ]
        })
    )
  )

  it.effect("a record decodes each event by its name, and skips other names", () =>
    Effect.map(
      read(
        get(EventStream.sse({ tick: Tick, message: Decoder.text })),
        sse('event: tick\ndata: {"n":1}\n\nevent: constructor\ndata: ?\n\ndata: hi\n\n')
      ),
      (all) => expect([dataOf(all), all.error]).toEqual([[{ n: 1 }, "hi"], undefined])
    )
  )

  it.effect("an event's effect runs only when the event is wanted, and plain events keep their order around it", () =>
    Effect.gen(function* () {
      const ran = []
      const Lazy = Schema.transformOrFail(Schema.Int, Schema.Int, {
        decode: (n) => (n % 2 === 0 ? Effect.sync(() => (ran.push(n), n)) : Either.right(n)),
        encode: Either.right
      })
      const endpoint = get(EventStream.sse(Lazy))
      const reply = sse([1, 3, 2, 5, 4, 6].map((n) => `data: ${n}\n\n`).join(""))
      const taken = yield* drain(Stream.take(Movies.stream(endpoint), 4)).pipe(stubbed([Stub.on(endpoint, reply)]))
      expect([dataOf(taken), ran]).toEqual([[1, 3, 2, 5], [2]])
    })
  )

  it.effect("events before a line that is not UTF-8 arrive, though they share its chunk", () =>
    Effect.map(
      read(texts, sse(Buffer.concat([Buffer.from("data: é\r\n\r\ndata: "), Buffer.of(0xff, 10, 10)]))),
      (all) =>
        expect([dataOf(all), all.error.message]).toEqual([["é"], expect.stringContaining("cannot be read as UTF-8")])
    )
  )

  const cutAt = (bytes, cuts) =>
    [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b)].map((from, index, all) =>
      bytes.subarray(from, all[index + 1])
    )
  const word = FastCheck.array(FastCheck.constantFrom("a", "é", "€", "😀", " ", ":"), { maxLength: 6 })
  const cases = FastCheck.record({
    words: FastCheck.array(
      word.map((chars) => chars.join("")),
      { minLength: 1, maxLength: 4 }
    ),
    eol: FastCheck.constantFrom("\n", "\r\n", "\r"),
    mark: FastCheck.constantFrom("", "\ufeff"),
    cuts: FastCheck.array(FastCheck.nat(200), { maxLength: 12 })
  })

  it.effect(
    "items and limits are the same wherever the chunks are cut",
    () =>
      Effect.forEach(FastCheck.sample(cases, { seed: 6, numRuns: 40 }), ({ cuts, eol, mark, words }) =>
        Effect.gen(function* () {
          const events = Buffer.from(mark + words.map((w) => `data: ${w}${eol}data: ${w}${eol}${eol}`).join(""))
          const lines = Buffer.from(mark + words.map((w) => JSON.stringify(w)).join(eol === "\r" ? "\n\n" : eol))
          const limited = get(EventStream.sse(Decoder.text, { maxEventBytes: 28 }))
          const whole = yield* read(limited, sse(events))
          for (const at of [cuts, [...events.keys()]]) {
            const all = yield* read(texts, sse(...cutAt(events, at)))
            expect([dataOf(all), all.error]).toEqual([words.map((w) => `${w}\n${w}`), undefined])
            expect(yield* read(get(EventStream.ndjson(Schema.String)), sse(...cutAt(lines, at)))).toEqual({
              items: words
            })
            const some = yield* read(limited, sse(...cutAt(events, at)))
            expect([some.items, some.error?.message]).toEqual([whole.items, whole.error?.message])
          }
        })
      ),
    30_000
  )

  it.effect.each([
    ["an endless line", EventStream.sse, "xxxx"],
    ["an endless event", EventStream.sse, "data: x\n"],
    ["an endless NDJSON line", EventStream.ndjson, "1111"]
  ])("%s is TooLarge", ([, format, piece]) =>
    Effect.map(
      read(get(format(Tick, { maxEventBytes: 100 })), Stub.stream(Stream.repeatValue(piece), { headers })),
      ({ error }) => expect(error.reason).toBe("TooLarge")
    )
  )

  it.effect("comments do not add up to the limit", () =>
    Effect.map(
      read(get(EventStream.sse(Decoder.text, { maxEventBytes: 10 })), sse(": ping\n".repeat(50), "data: a\n\n")),
      (all) => expect(dataOf(all)).toEqual(["a"])
    )
  )

  it.effect.each([
    ["a wrong field", ticks, 'data: {"n":1}\n\ndata: {"n":"x"}\n\n', { _tag: "DecodingError", path: [1, "data", "n"] }],
    ["a wrong NDJSON field", rows, '{"n":1}\n{"n":"x"}\n', { path: [1, "n"], text: '{"n":"x"}' }],
    ["bytes that are not text", texts, Buffer.from("data: a\n\ndata: \xff\n\n", "latin1"), { _tag: "DecodingError" }],
    ["a cut NDJSON line", rows, '{"n":1}\n{"n":', { _tag: "DecodingError", path: [1] }],
    ["a cut line", texts, "data: a\n\ndata: b", { reason: "Transport" }],
    ["a cut event", texts, "data: a\n\ndata: b\n", { reason: "Transport" }],
    ["a missing end marker", done, "data: a\n\n", { reason: "Transport" }]
  ])("%s fails after the good event before it", ([, endpoint, body, expected]) =>
    Effect.map(read(endpoint, sse(body)), ({ error, items }) => {
      expect(items).toHaveLength(1)
      expect(error).toMatchObject(expected)
    })
  )

  it.effect.each(["data: [DONE]\n\ndata: late\n\n", "data: [DONE]"])("the end marker ends the stream (%j)", (tail) =>
    Effect.map(read(done, sse(`data: a\n\n${tail}`)), (all) =>
      expect([dataOf(all), all.error]).toEqual([["a"], undefined])
    )
  )

  it.effect.each([
    ["<html>\n\n</html>", "text/html; charset=utf-8"],
    ["<html></html>", "text/plain"],
    ['{"error":"no"}', "application/json"]
  ])("a 200 with %j is a DecodingError", ([body, type]) =>
    Effect.forEach([texts, rows], (endpoint) =>
      Effect.map(read(endpoint, Stub.raw(body, { headers: { "content-type": type } })), ({ error }) =>
        expect(error._tag).toBe("DecodingError")
      )
    )
  )

  it.effect.each([
    [done, [{ event: "a", id: "1", data: " x\ny" }]],
    [ticks, [{ event: "message", data: { n: 1 } }]],
    [get(EventStream.ndjson(Schema.Date)), [new Date(0), new Date(1)]],
    [rows, []]
  ])("Stub.ok answers with items, for a stream and for a call (%#)", ([endpoint, items]) =>
    Effect.gen(function* () {
      expect(yield* drain(Movies.stream(endpoint))).toEqual({ items })
      expect(yield* Movies.call(endpoint)).toEqual(items)
    }).pipe(stubbed([Stub.on(endpoint, Stub.ok(items))]))
  )

  it.effect.each([
    ["maxEventBytes", Movies.stream(get(EventStream.sse(Tick, { maxEventBytes: 0 })))],
    ["until", Movies.stream(get(EventStream.sse(Tick, { until: 1 })))],
    ["success", EventStream.listen(Movies, rows)],
    ["reconnect", EventStream.listen(Movies, ticks, {}, { reconnect: 3 })]
  ])("a bad %s is an InvalidRequest that names it", ([name, stream]) =>
    Effect.map(stubbed([])(drain(stream)), ({ error }) =>
      expect(error.message).toMatch(RegExp(`InvalidRequest.*${name}:`))
    )
  )
})

describe("listen", () => {
  const listen = (replies, options = {}, endpoint = texts, duration = "10 minutes") => {
    const times = []
    const answer = () => Effect.map(Clock.currentTimeMillis, (now) => replies[times.push(now) - 1])
    return Effect.gen(function* () {
      const all = yield* elapsing(
        drain(EventStream.listen(Movies, endpoint, {}, { retry: false, ...options })),
        duration
      )
      const waits = times.slice(1).map((time, index) => time - times[index])
      return { data: dataOf(all), error: all.error, waits, sent: (yield* Stub.requests).map((sent) => sent.headers) }
    }).pipe(stubbed([Stub.on(endpoint, answer)]))
  }
  const stop = Stub.status(204)
  const reconnect = Schedule.exponential(1000)

  it.effect("resumes after the last whole event, until a 204", () =>
    Effect.map(
      listen([broken("id: 1\ndata: a\n\nid: 2\ndata: b"), sse("data: b\n\nid: é\n\n"), sse("id:\n\n"), stop], {
        lastEventId: "0"
      }),
      ({ data, error, sent }) => {
        expect([data, error]).toEqual([["a", "b"], undefined])
        expect(sent.map((one) => one["last-event-id"])).toEqual(["0", "1", "Ã©", undefined])
      }
    )
  )

  it.effect("backs off, and starts again after a healthy connection", () =>
    Effect.map(
      listen([sse(), Stub.fault(), Stub.status(503), sse("data: a\n\n"), sse(), stop], { reconnect }),
      ({ waits }) => expect(waits).toEqual([1000, 2000, 4000, 1000, 2000])
    )
  )

  it.effect("waits as long as retry: and Retry-After ask", () =>
    Effect.gen(function* () {
      const busy = Stub.status(503, { headers: { "retry-after": "20" } })
      expect((yield* listen([sse("retry: 5000\n\n"), busy, sse(), stop], { reconnect })).waits).toEqual([
        5000, 20_000, 5000
      ])
      const [wait] = (yield* listen([sse("retry: 200\n\n"), stop])).waits
      expect(wait).toBeGreaterThanOrEqual(200)
      expect(wait).toBeLessThanOrEqual(241)
    })
  )

  it.effect.each([
    ["Retry-After", [sse(), Stub.status(503, { headers: { "retry-after": "2592000" } }), stop]],
    ["retry:", [sse(), sse("retry: 2592000000\n\n"), stop]]
  ])("waits an hour at most, where %s asks for 30 days", ([, replies]) =>
    Effect.map(listen(replies, { reconnect }, texts, "31 days"), ({ waits }) =>
      expect(waits).toEqual([1000, 3_600_000])
    )
  )

  it.effect("backs off to 30 s at most by default", () =>
    Effect.map(listen([...Array(12).fill(sse()), stop], {}, texts, "1 day"), ({ waits }) => {
      expect(waits).toHaveLength(12)
      expect(waits.at(-1)).toBeGreaterThanOrEqual(25_000)
      expect(Math.max(...waits)).toBeLessThanOrEqual(30_000)
    })
  )

  it.effect.each([
    ["a 4xx", [sse(), Stub.status(404)], { status: 404 }],
    ["a bad event", [sse(), sse(Buffer.from([255, 10]))], { _tag: "DecodingError" }],
    ["the end of its schedule", [sse(), Stub.status(500), Stub.status(502)], { status: 502 }],
    ["a first connection that fails", [Stub.fault()], { reason: "Transport" }]
  ])("stops at %s", ([, replies, expected]) =>
    Effect.map(listen(replies, { reconnect: Schedule.recurs(2) }), ({ error, sent }) => {
      expect(error).toMatchObject(expected)
      expect(sent).toHaveLength(replies.length)
    })
  )

  it.effect("reconnects until the end marker", () =>
    Effect.map(listen([sse("data: a\n\n"), sse("data: [DONE]\n\n")], {}, done), ({ data, error, sent }) =>
      expect([data, error, sent.length]).toEqual([["a"], undefined, 2])
    )
  )

  it.effect("resends a POST only if it is idempotent, under one key", () =>
    Effect.gen(function* () {
      const post = (idempotent) => Endpoint.post("/chat", { success: EventStream.sse(Decoder.text), idempotent })
      const once = yield* listen([broken("data: a\n\n")], {}, post(false))
      expect([once.data, once.error.reason, once.sent.length]).toEqual([["a"], "Transport", 1])
      expect((yield* listen([sse("data: a\n\n")], {}, post(false))).sent).toHaveLength(1)
      const { sent } = yield* listen([broken("data: a\n\n"), stop], {}, post("key"))
      expect(sent[1]["idempotency-key"]).toBe(sent[0]["idempotency-key"])
      expect(sent[0]["idempotency-key"]).toHaveLength(36)
    })
  )

  it.effect("comments keep a connection alive, and silence ends it", () => {
    const pings = Stream.schedule(Stream.make(":\n", ":\n", ":\n"), Schedule.spaced("20 seconds"))
    return Effect.map(listen([Stub.stream(Stream.concat(pings, Stream.never)), stop], { reconnect }), ({ waits }) =>
      expect(waits).toEqual([60_000 + 30_000 + 1000])
    )
  })

  const tokens = Effect.map(Stub.requests, (all) => all.map((sent) => sent.headers.authorization))

  it.effect("reconnects with a refreshed token", () =>
    Effect.gen(function* () {
      yield* User.signIn({ accessToken: "a1", refreshToken: "r1" })
      expect((yield* elapsing(drain(EventStream.listen(Movies, texts)))).error).toBeUndefined()
      expect(yield* tokens).toEqual(["Bearer a1", "Bearer a1", undefined, "Bearer a2"])
    }).pipe(
      withSession([Stub.on(texts, [sse(), Stub.status(401), stop]), Stub.on(renew, Stub.ok({ accessToken: "a2" }))])
    )
  )

  it.effect("asks a token provider at each connection", () => {
    let count = 0
    return Effect.gen(function* () {
      yield* elapsing(drain(EventStream.listen(yield* Movies, texts)))
      expect(yield* tokens).toEqual(["Bearer t1", "Bearer t2"])
    }).pipe(stubbed([Stub.on(texts, [sse(), stop])], { auth: Auth.bearer(Effect.sync(() => `t${++count}`)) }))
  })

  it.effect("never reconnects as another user", () =>
    Effect.gen(function* () {
      yield* User.signIn({ accessToken: "first" })
      const fiber = yield* Effect.fork(drain(EventStream.listen(Movies, texts)))
      yield* settle
      yield* User.signIn({ accessToken: "second" })
      yield* TestClock.adjust("1 minute")
      expect((yield* Fiber.join(fiber)).error.reason).toBe("SignedOut")
      expect(yield* sentCount).toBe(1)
    }).pipe(withSession([Stub.on(texts, sse("data: a\n\n"))]))
  )

  it.scopedLive.each(transports)("on %s it survives a cut, and stopping releases the connection", ([, transport]) =>
    Effect.gen(function* () {
      let cut
      const server = yield* serve(({ index }, response) => {
        response.writeHead(200, headers).write(`retry: 1\nid: ${index}\ndata: ${index}\n\n`)
        cut ??= () => response.destroy()
      })
      yield* Effect.gen(function* () {
        const events = Stream.tap(EventStream.listen(Movies, texts), () => Effect.sync(cut))
        expect(dataOf(yield* drain(Stream.take(events, 2)))).toEqual(["0", "1"])
        expect(server.requests[1].headers["last-event-id"]).toBe("0")
        yield* server.until(() => server.counts.pending === 0)
      }).pipe(Effect.provide(Layer.provide(Movies.layer({ baseUrl: server.url }), transport)))
    })
  )
})
