import * as OtelMetrics from "@effect/opentelemetry/Metrics"
import * as Resource from "@effect/opentelemetry/Resource"
import * as OtelTracer from "@effect/opentelemetry/Tracer"
import { expect, it } from "@effect/vitest"
import { SpanKind, SpanStatusCode } from "@opentelemetry/api"
import { PrometheusExporter, PrometheusSerializer } from "@opentelemetry/exporter-prometheus"
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base"
import { Effect, Layer, Metric } from "effect"
import { CircuitBreaker, Endpoint, HttpCache, Logging, Metrics, Middleware } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { withLogs } from "../support/logs.js"
import { elapsing, fetchMovie, getMovie, movie, Movies, renew, stubbed, User, withSession } from "../support/movies.js"

const series = (name, test) =>
  Effect.map(Metric.snapshot, (pairs) =>
    pairs
      .map(({ metricKey: key, metricState: state }) => ({
        name: key.name,
        labels: Object.fromEntries(key.tags.map((tag) => [tag.key, tag.value])),
        state
      }))
      .filter((one) => one.name === name && one.labels.test === test)
  )

it.effect("spans and metrics arrive through OpenTelemetry, with no secret", () =>
  Effect.gen(function* () {
    const spans = new InMemorySpanExporter()
    const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spans)] })
    const reader = new PrometheusExporter({ preventServerStart: true })
    const Telemetry = Layer.merge(
      OtelTracer.layer,
      OtelMetrics.layer(() => reader)
    ).pipe(
      Layer.provide([Resource.layer({ serviceName: "test" }), Layer.succeed(OtelTracer.OtelTracerProvider, provider)])
    )
    const fresh = Stub.delay(Stub.ok(movie, { headers: { "cache-control": "max-age=3600" } }), 300)
    const routes = [
      Stub.on(getMovie, [Stub.status(503), Stub.status(401), fresh, Stub.raw("bad hunter2-b", { status: 400 })]),
      Stub.on(renew, Stub.ok({ accessToken: "hunter2-b" }))
    ]
    const logging = Logging.make({ bodies: true, curl: true, headers: "all" })
    const middleware = [Metrics.make(), logging, HttpCache.memory(), CircuitBreaker.make()]
    const text = yield* Effect.gen(function* () {
      yield* User.signIn({ accessToken: "hunter2-a", refreshToken: "hunter2-r" })
      yield* withLogs(elapsing(Effect.all([fetchMovie, fetchMovie, Movies.call(getMovie, { params: { id: 551 } })])))
      const { resourceMetrics } = yield* Effect.promise(() => reader.collect())
      return new PrometheusSerializer().serialize(resourceMetrics)
    }).pipe(withSession(routes, { middleware, query: { api_key: "hunter2-k" } }), Effect.provide(Telemetry))

    const valueOf = (name, ...labels) =>
      text
        .split("\n")
        .filter((line) => line.startsWith(`${name}{`) && labels.every((label) => line.includes(label)))
        .map((line) => Number(line.split(" ").at(-1)))
    const own = ['client="Movies"', 'http_request_method="GET"', 'url_template="/movie/:id"']
    const duration = "http_client_request_duration"
    expect(text).toContain(`# UNIT ${duration} s\n`)
    expect(valueOf(`${duration}_count`, ...own, 'http_response_status_code="200"')).toEqual([2])
    expect(valueOf(`${duration}_bucket`, ...own, '_code="200"')).toEqual([
      1,
      1,
      1,
      1,
      1,
      1,
      1,
      expect.any(Number),
      2,
      2,
      2,
      2,
      2,
      2,
      2
    ])
    expect(valueOf(`${duration}_count`, ...own, 'error_type="400"')).toEqual([1])
    expect(valueOf("http_client_retries_total", ...own)).toEqual([1])
    expect(valueOf("http_client_refreshes_total", ...own)).toEqual([1])
    expect(valueOf("http_client_cache_lookups_total", ...own, 'outcome="hit"')).toEqual([1])
    expect(valueOf("http_client_circuit_state", 'client="Movies"')).toEqual([0])
    expect(text).not.toMatch(/hunter2|movie\/55/)

    const exported = spans.getFinishedSpans()
    const [first, , failed] = exported.filter(({ name }) => name === "GET /movie/:id")
    expect([first.kind, first.attributes["http.request.resend_count"]]).toEqual([SpanKind.CLIENT, 2])
    expect([failed.status.code, failed.attributes["error.type"]]).toEqual([SpanStatusCode.ERROR, "400"])
    expect(failed.events.map(({ name }) => name.slice(0, 6))).toEqual(["-> GET", "<- 400", "except"])
    const printed = JSON.stringify(exported.map(({ attributes, events, status }) => [attributes, events, status]))
    expect(printed).not.toContain("hunter2")
  })
)

it.effect("a call with no response is timed in seconds, under the reason of its failure", () =>
  Effect.gen(function* () {
    yield* Effect.flip(elapsing(Effect.tagMetrics(fetchMovie, "test", "failure")))
    const [{ labels, state }] = yield* series("http.client.request.duration", "failure")
    expect(labels).toMatchObject({ "error.type": "Tls", "server.address": "api.example.com", "server.port": "443" })
    expect([state.count, state.sum]).toEqual([1, 1.5])
  }).pipe(stubbed([Stub.on(getMovie, Stub.delay(Stub.fault("tls"), 1500))], { middleware: [Metrics.make()] }))
)

it.effect("calls that wait for one refresh count it once", () =>
  Effect.gen(function* () {
    yield* User.signIn({ accessToken: "old", refreshToken: "r" })
    yield* elapsing(Effect.tagMetrics(Effect.all(Array(5).fill(fetchMovie), { concurrency: 5 }), "test", "refresh"))
    expect((yield* series("http_client_refreshes", "refresh")).map(({ state }) => state.count)).toEqual([1])
    expect(yield* series("http_client_retries", "refresh")).toEqual([])
  }).pipe(
    withSession(
      [
        Stub.on(getMovie, (_, { headers }) =>
          headers.authorization === "Bearer old" ? Stub.status(401) : Stub.ok(movie)
        ),
        Stub.on(renew, Stub.delay(Stub.ok({ accessToken: "new" }), 10))
      ],
      { middleware: [Metrics.make()] }
    )
  )
)

it.effect("past 1,000 path templates, the rest share one label", () => {
  const answer = Middleware.make("call", ({ url }) =>
    Effect.succeed({ status: 204, headers: {}, url, body: new Uint8Array() })
  )
  return Effect.gen(function* () {
    for (let id = 0; id < 1002; id++) yield* Effect.tagMetrics(Movies.call(Endpoint.get(`/${id}`)), "test", "bound")
    const all = yield* series("http.client.request.duration", "bound")
    expect(all).toHaveLength(1001)
    expect(all.find(({ labels }) => labels["url.template"] === "_OTHER").state.count).toBe(2)
  }).pipe(stubbed([], { middleware: [Metrics.make(), answer] }))
})
