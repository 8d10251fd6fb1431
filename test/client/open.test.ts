import { expect, it } from "@effect/vitest"
import { Cause, Deferred, Effect, Layer, Option, Schema, Stream } from "effect"
import { Endpoint, EventStream } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { transports } from "../contract/transports.js"
import { baseUrl, getMovie, movie, Movies, stubbed } from "../support/movies.js"
import { printedForms } from "../support/printed.js"
import { serve } from "../support/server.js"
import { drain, lines } from "../support/streams.js"

const rows = Endpoint.get("/rows", {
  success: EventStream.ndjson(Schema.Int),
  error: Schema.Struct({ error: Schema.String })
})
const answering = (reply) => stubbed([Stub.on(rows, reply)])
const withStream = (wrap) =>
  Effect.updateService(Movies, (client) => ({ ...client, stream: (...args) => wrap(client.stream(...args)) }))

it.scoped("open gives the headers before any item has come", () =>
  Effect.gen(function* () {
    const body = yield* Deferred.make<string>()
    const reply = Stub.stream(Stream.concat(Stream.fromEffect(body), Stream.make("3\n")), { headers: { "x-id": "7" } })
    yield* Effect.gen(function* () {
      const { headers, items, setCookies, status, url } = yield* Movies.open(rows)
      expect([status, headers["x-id"], url, setCookies]).toEqual([200, "7", `${baseUrl}/rows`, []])
      yield* Deferred.succeed(body, "1\n2\n")
      expect(yield* drain(items)).toEqual({ items: [1, 2, 3] })
    }).pipe(answering(reply))
  })
)

it.scoped("a bad status fails open, and a failure in the body fails its items", () =>
  Effect.gen(function* () {
    expect((yield* Effect.flip(Movies.open(rows))).body).toEqual(Option.some({ error: "gone" }))
    expect((yield* drain((yield* Movies.open(rows)).items)).error.body).toEqual(Option.some({ error: "late" }))
    expect(yield* drain((yield* Movies.open(rows)).items)).toEqual({ items: [] })
  }).pipe(answering([Stub.error(404, { error: "gone" }), lines('{"error":"late"}\n'), lines()]))
)

it.effect("items that are run after the Scope fail, and do not hang", () =>
  Effect.gen(function* () {
    const { items } = yield* Effect.scoped(Movies.open(rows))
    expect((yield* drain(items)).error.reason).toBe("Cancelled")
  }).pipe(answering(Stub.stream(Stream.never)))
)

it.scoped("open goes through a wrapper of stream", () =>
  Effect.gen(function* () {
    const { items } = yield* Movies.open(rows).pipe(withStream(Stream.map((n: number) => n * 2)))
    expect(yield* drain(items)).toEqual({ items: [2, 4] })
    const cause = yield* Movies.open(rows).pipe(
      withStream(() => Stream.make(1)),
      Effect.sandbox,
      Effect.flip
    )
    expect(Cause.pretty(cause)).toContain("needs a real response")
  }).pipe(answering(Stub.ok([1, 2])))
)

it.effect("a response has its cookies, and does not print them", () =>
  Effect.gen(function* () {
    const { headers: _, ...copy } = yield* Movies.response(getMovie, { params: { id: 1 } })
    expect(printedForms(copy)).not.toContain("sid=")
    expect((yield* Movies.response(getMovie, { params: { id: 1 } })).setCookies).toEqual(["sid=1; HttpOnly"])
  }).pipe(stubbed([Stub.on(getMovie, Stub.ok(movie, { headers: { "set-cookie": "sid=1; HttpOnly" } }))]))
)

it.scopedLive.each(transports)("on %s, open has the cookies, and its Scope releases the connection", ([, layer]) =>
  Effect.gen(function* () {
    const server = yield* serve((_, response) => response.writeHead(200, { "set-cookie": ["a=1", "b=2"] }).write("1\n"))
    yield* Effect.gen(function* () {
      expect((yield* Effect.scoped(Movies.open(rows))).setCookies).toEqual(["a=1", "b=2"])
      yield* server.until(() => server.counts.pending === 0)
    }).pipe(Effect.provide(Movies.layer({ baseUrl: server.url }).pipe(Layer.provide(layer))))
  })
)
