import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Schedule, Schema, Stream } from "effect"
import { ApiClient, Decoder, Endpoint, EventStream, Middleware, Paginate } from "effect-networking"
import { Download } from "effect-networking/node"
import { Stub } from "effect-networking/testing"
import { mkdtempSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { withLogs } from "../support/logs.js"

class Api extends ApiClient.Tag("Api")<Api>() {}

const list = Endpoint.get("/items", { success: Schema.Array(Schema.Int) })
const feed = Endpoint.get("/feed", { success: EventStream.sse(Schema.Int, { until: "end" }) })
const file = Endpoint.get("/file", { success: Decoder.bytes })

const sse = (text) => Stub.raw(text, { headers: { "content-type": "text/event-stream" } })
const linked = (items, link) => Stub.ok(items, { headers: { link: `<${link}>; rel="next"` } })
const cutAfter = (text, headers) => Stub.stream(Stream.concat(Stream.make(text), Stream.fail("cut")), { headers })
const collect = (stream) => Effect.map(Stream.runCollect(stream), (all) => [...all])
const sent = (header) => Effect.map(Stub.requests, (all) => all.map(({ headers }) => headers[header]))
const on = (route, options = {}) =>
  Effect.provide(
    Layer.provideMerge(Api.layer({ baseUrl: "https://api.test", retry: false, ...options }), Stub.layer([route]))
  )

const pages = {
  endpoint: list,
  answer: (_, { url }) => (url.endsWith("page=2") ? Stub.ok([3]) : linked([1, 2], "/items?page=2")),
  run: (client, options?) => collect(Paginate.byLink(client, list, {}, options)),
  result: [1, 2, 3],
  requests: 2
}
const events = {
  endpoint: feed,
  answer: (_, { headers }) => sse(headers["last-event-id"] ? "data: 2\n\ndata: end\n\n" : "id: a\ndata: 1\n\n"),
  run: (client, options?) =>
    collect(
      Stream.map(
        EventStream.listen(client, feed, {}, { reconnect: Schedule.recurs(1), ...options }),
        ({ data }) => data
      )
    ),
  result: [1, 2],
  requests: 2
}
const download = {
  endpoint: file,
  answer: () => Stub.raw("abcdef"),
  run: (client, options?) =>
    Effect.acquireUseRelease(
      Effect.sync(() => mkdtempSync(join(tmpdir(), "wrapped-"))),
      (folder) => {
        const path = join(folder, "file")
        const saving = Stream.runDrain(Download.toFile(client, file, {}, { path, ...options }))
        return Effect.map(saving, () => readFileSync(path, "utf8"))
      },
      (folder) => Effect.sync(() => rmSync(folder, { recursive: true }))
    ),
  result: "abcdef",
  requests: 1
}

const onConflict = Schedule.recurWhile((error) => error.status === 409)
const ways = {
  "given directly": (run, client) => run(client),
  "provided for the tag": (run, client) => Effect.provideService(run(Api), Api, client)
}
const withHeader = (header) => (inner) => (endpoint, input, options) =>
  inner(endpoint, input, { ...options, headers: { ...options?.headers, ...header } })
const wrapped = (method, wrap) => Effect.map(Api, (client) => ({ ...client, [method]: wrap(client[method]) }))

describe.each([
  ["pages", "call", pages],
  ["pages", "response", pages],
  ["events", "stream", events],
  ["a download", "stream", download]
])("%s through a wrapped `%s`", (_, method, { answer, endpoint, requests, result, run }) => {
  const Kind = method === "stream" ? Stream : Effect
  const route = Stub.on(endpoint, answer)
  const each = (value) => Array(requests).fill(value)

  describe.each(Object.entries(ways))("%s", (_, way) => {
    const through = (wrap, options?) =>
      Effect.flatMap(wrapped(method, wrap), (client) => way((given) => run(given, options), client))

    it.live("sends the wrapper's header with every request, and warns of nothing", () =>
      Effect.gen(function* () {
        const { exit, texts } = yield* withLogs(through(withHeader({ "x-team": "blue" })))
        expect(yield* exit).toEqual(result)
        expect(yield* sent("x-team")).toEqual(each("blue"))
        expect(texts).toEqual([])
      }).pipe(on(route))
    )

    it.live("keeps the options that the wrapper drops", () =>
      Effect.gen(function* () {
        const dropping = (inner) => (endpoint, input) => inner(endpoint, input)
        expect(yield* through(dropping, { headers: { "x-own": "1" } })).toEqual(result)
        expect(yield* sent("x-own")).toEqual(each("1"))
      }).pipe(on(route))
    )

    it.live("fails with the wrapper's error, and sends nothing", () =>
      Effect.gen(function* () {
        const denied = new Error("denied")
        expect(yield* Effect.flip(through(() => () => Kind.fail(denied)))).toBe(denied)
        expect(yield* Stub.requests).toEqual([])
      }).pipe(on(route))
    )

    it.live("lets the wrapper retry", () => {
      let count = 0
      const flaky = Stub.on(endpoint, (...given) => (count++ === 0 ? Stub.status(409) : answer(...given)))
      return Effect.gen(function* () {
        const retrying =
          (inner) =>
          (...given) =>
            Kind.retry(inner(...given), onConflict)
        expect(yield* through(retrying)).toEqual(result)
        expect(count).toBe(requests + 1)
      }).pipe(on(flaky))
    })

    it.live("warns once of a wrapper that answers by itself, and uses the real client", () =>
      Effect.gen(function* () {
        const { entries, exit } = yield* withLogs(through(() => () => Kind.succeed([99])))
        expect(yield* exit).toEqual(result)
        expect(yield* Stub.requests).toHaveLength(requests)
        expect(entries).toMatchObject([{ level: "WARN", text: expect.stringContaining(`wrapper of \`${method}\``) }])
      }).pipe(on(route))
    )

    it.live("treats middleware's call of the same endpoint as a call of its own", () => {
      let client
      const results = []
      const aside = (request, next) =>
        request.headers["x-aside"]
          ? next(request)
          : Effect.gen(function* () {
              const options = { headers: { "x-aside": "1" } }
              const [value] = yield* method === "stream"
                ? collect(Stream.take(client.stream(endpoint, {}, options), 1))
                : client.call(endpoint, {}, options)
              results.push(value instanceof Uint8Array ? value[0] : (value.data ?? value))
              return yield* next(request)
            })
      return Effect.gen(function* () {
        client = yield* Api
        expect(yield* through(withHeader({ "x-team": "blue" }), { headers: { "x-own": "1" } })).toEqual(result)
        // Each starts at the first page, event or byte, and has none of the outer call's headers.
        expect(results).toEqual(each(endpoint === file ? "a".charCodeAt(0) : 1))
        expect(yield* sent("x-own")).toEqual(each([undefined, "1"]).flat())
      }).pipe(on(route, { middleware: [Middleware.make("call", aside)] }))
    })
  })
})

describe("a wrapped client", () => {
  it.live("pages through `response` alone where `call` is wrapped too", () =>
    Effect.gen(function* () {
      const client = yield* wrapped("response", withHeader({ "x-team": "blue" }))
      expect(yield* pages.run({ ...client, call: () => Effect.die("not this one") })).toEqual(pages.result)
      expect(yield* sent("x-team")).toEqual(["blue", "blue"])
    }).pipe(on(Stub.on(list, pages.answer)))
  )

  it.live("warns once that events do not go through `call`", () =>
    Effect.gen(function* () {
      const { exit, texts } = yield* withLogs(Effect.flatMap(wrapped("call", withHeader({})), events.run))
      expect(yield* exit).toEqual(events.result)
      expect(texts).toEqual([expect.stringContaining("go through `stream`")])
    }).pipe(on(Stub.on(feed, events.answer)))
  )

  const retrying =
    (inner) =>
    (...given) =>
      Stream.orElse(inner(...given), () => inner(...given))

  it.live("keeps a wrapper's credential from a next link on another origin", () =>
    Effect.gen(function* () {
      yield* pages.run(yield* wrapped("response", withHeader({ authorization: "Bearer secret" })))
      expect(yield* sent("authorization")).toEqual(["Bearer secret", undefined])
    }).pipe(on(Stub.on(list, [linked([1], "https://other.test/items"), Stub.ok([2])])))
  )

  it.live("does not send a page again after the wrapper recovered from its failure", () =>
    Effect.gen(function* () {
      const recovering =
        (inner) =>
        (...given) =>
          Effect.orElseSucceed(inner(...given), () => [])
      const { exit, texts } = yield* withLogs(Effect.flatMap(wrapped("call", recovering), pages.run))
      expect(yield* Effect.flip(exit)).toMatchObject({ reason: "Transport" })
      expect([(yield* Stub.requests).length, texts]).toEqual([1, []])
    }).pipe(on(Stub.on(list, Stub.fault("reset"))))
  )

  it.live("repeats no event when the wrapper retries a stream that was cut", () =>
    Effect.gen(function* () {
      expect(yield* events.run(yield* wrapped("stream", retrying))).toEqual([1, 2])
    }).pipe(
      on(
        Stub.on(feed, (_, { headers }) =>
          headers["last-event-id"]
            ? sse("data: 2\n\ndata: end\n\n")
            : cutAfter("id: a\ndata: 1\n\n", { "content-type": "text/event-stream" })
        )
      )
    )
  )

  it.live("saves a whole file when the wrapper retries a download that was cut", () =>
    Effect.gen(function* () {
      expect(yield* download.run(yield* wrapped("stream", retrying))).toBe("abcdef")
    }).pipe(
      on(
        Stub.on(file, [
          cutAfter("abc", { etag: '"1"', "content-length": "6" }),
          Stub.raw("abcdef", { headers: { etag: '"1"' } })
        ])
      )
    )
  )
})
