import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Tracer } from "effect"
import { Metrics, Middleware } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { elapsing, fetchMovie, getMovie, movie, settle, stubbed } from "../../support/movies.js"
import { withSpans } from "../../support/printed.js"

it.effect("a call has one span, however many tries it takes", () =>
  Effect.gen(function* () {
    const { spans } = yield* elapsing(withSpans(Effect.withSpan(fetchMovie, "outer")))
    const [outer, span] = spans
    expect(spans).toHaveLength(2)
    expect([span.name, span.kind, span.parent.value]).toEqual(["GET /movie/:id", "client", outer])
    expect(Object.fromEntries(span.attributes)).toEqual({
      "http.request.method": "GET",
      "url.full": "https://api.example.com/3/movie/550?api_key=<redacted>",
      "url.template": "/movie/:id",
      "server.address": "api.example.com",
      "server.port": 443,
      "http.response.status_code": 200,
      "http.request.resend_count": 1
    })
    expect(span.status.exit).toEqual(Exit.void)
    expect((yield* Stub.requests)[1].headers.traceparent).toBe(`00-${outer.traceId}-${span.spanId}-01`)
  }).pipe(stubbed([Stub.on(getMovie, [Stub.status(503), Stub.ok(movie)])], { query: { api_key: "k" } }))
)

it.effect.each([
  [Stub.status(404), "404"],
  [Stub.fault("tls"), "Tls"],
  [Stub.raw("{}"), "DecodingError"]
])("a failed span has an error type (%#)", ([reply, type]) =>
  Effect.map(withSpans(fetchMovie), ({ spans }) => expect(spans[0].attributes.get("error.type")).toBe(type)).pipe(
    stubbed([Stub.on(getMovie, reply)])
  )
)

it.effect.each([
  [false, true, false],
  [["https://other.test"], true, false],
  [["https://api.example.com/"], true, true],
  [true, false, false]
])("with traceHeaders %j and tracing %s, a traceparent is sent: %s", ([traceHeaders, enabled, expected]) =>
  Effect.map(Effect.zipRight(Effect.withTracerEnabled(fetchMovie, enabled), Stub.requests), ([{ headers }]) =>
    expect("traceparent" in headers).toBe(expected)
  ).pipe(stubbed([Stub.on(getMovie, Stub.ok(movie))], { traceHeaders }))
)

it.effect("an interrupted call is no error, and an IPv6 address has no brackets", () =>
  Effect.gen(function* () {
    const abandoned = Effect.fork(fetchMovie).pipe(Effect.zipLeft(settle), Effect.flatMap(Fiber.interrupt))
    const [{ attributes, status }] = (yield* withSpans(abandoned)).spans
    expect([status._tag, attributes.has("error.type"), attributes.get("server.address")]).toEqual([
      "Ended",
      false,
      "::1"
    ])
  }).pipe(stubbed([Stub.on(getMovie, Stub.hold(Stub.ok(movie)))], { baseUrl: "http://[::1]:8080" }))
)

it.effect("a redirect counts as a resend", () =>
  Effect.map(withSpans(fetchMovie), ({ spans }) =>
    expect(spans[0].attributes.get("http.request.resend_count")).toBe(1)
  ).pipe(stubbed([Stub.on(getMovie, [Stub.status(302, { headers: { location: "/3/movie/1" } }), Stub.ok(movie)])]))
)

it.effect("with no tracer of the user's, the trace header still names the trace of the caller", () =>
  Effect.gen(function* () {
    const outer = yield* Effect.withSpan(Effect.zipRight(fetchMovie, Effect.currentSpan), "outer")
    yield* fetchMovie
    const hidden = { context: Tracer.DisablePropagation.context(true) }
    yield* fetchMovie.pipe(Effect.withSpan("hidden", hidden), Effect.withParentSpan(outer))
    const [inside, alone, underHidden] = (yield* Stub.requests).map(({ headers }) => headers.traceparent)
    expect(inside).toMatch(new RegExp(`^00-${outer.traceId}-(?!${outer.spanId})[\\da-f]{16}-01$`))
    expect(underHidden).toMatch(`00-${outer.traceId}-`)
    expect(alone).toMatch(new RegExp(`^00-(?!${outer.traceId})[\\da-f]{32}-[\\da-f]{16}-01$`))
  }).pipe(stubbed([Stub.on(getMovie, Stub.ok(movie))], { middleware: [Metrics.make()] }))
)

it.effect("with no tracer of the user's, their middleware still runs in the whole span", () => {
  let span
  const look = Middleware.make("call", (request, next) =>
    Effect.flatMap(Effect.currentSpan, (current) => ((span = current), next(request)))
  )
  return Effect.gen(function* () {
    yield* fetchMovie
    expect([span.name, span.status._tag]).toEqual(["GET /movie/:id", "Ended"])
    expect(span.attributes.get("http.response.status_code")).toBe(200)
  }).pipe(stubbed([Stub.on(getMovie, Stub.ok(movie))], { middleware: [look] }))
})
