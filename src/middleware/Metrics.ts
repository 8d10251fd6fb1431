/**
 * Middleware that records the duration of calls, and counts retries, token refreshes and cache lookups, as Effect
 * metrics.
 */
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Metric from "effect/Metric"
import * as MetricBoundaries from "effect/MetricBoundaries"
import * as MetricKey from "effect/MetricKey"
import * as MetricLabel from "effect/MetricLabel"
import type { Failure } from "../core/errors.js"
import { errorType } from "../core/errorType.js"
import { type Client, type Handlers, type Middleware, scoped } from "../core/Middleware.js"
import type { Request } from "../core/request.js"
import type { Response } from "../core/response.js"
import { selfContained } from "../core/selfContained.js"
import { type AnyFiber, clockOf, metricLabelsOf } from "../internal/fiber.js"
import { watchExit } from "../internal/watchExit.js"
import { isOnOrigin, originOf, serverOf } from "../protocol/url.js"

type Labels = Readonly<Record<string, string | number | undefined>>

/**
 * Bounds the path templates used as labels: Effect keeps every series for ever, and endpoints may be built from data.
 */
const maxTemplates = 1000

/** Bounds the servers used as labels, since a pattern in `trustedOrigins` takes any number of them. */
const maxServers = 100

const other = "_OTHER"

/** What OpenTelemetry advises for `http.client.request.duration`, in seconds. */
const buckets = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10]

/** Adds a value to the series that `name` stands for. `labelsOf` is asked only for a new series. */
type Recorder = (fiber: AnyFiber, name: string, labelsOf: () => Labels, value: number) => void

type Key = MetricKey.MetricKey.Histogram | MetricKey.MetricKey.Counter<number>

/** Finding a series by its labels takes Effect longer than the rest of this middleware, so each is found once. */
const recorder = (key: Key): Recorder => {
  const series = new Map<string, Metric.Metric<Key["keyType"], number, unknown>>()
  return (fiber, name, labelsOf, value) => {
    let metric = series.get(name)
    if (metric === undefined) {
      const labels = Object.entries(labelsOf()).flatMap(([label, text]) =>
        text === undefined ? [] : [MetricLabel.make(label, String(text))]
      )
      series.set(name, (metric = Metric.fromMetricKey(MetricKey.taggedWithLabels<Key["keyType"]>(key, labels))))
    }
    metric.unsafeUpdate(value, metricLabelsOf(fiber))
  }
}

const counter = (name: string, description: string): Recorder =>
  recorder(MetricKey.counter(name, { description, incremental: true }))

/** Gives each value back, until it has seen `most` of them. A new one after that is `_OTHER`. */
const bounded = (most: number, ...first: ReadonlyArray<string>): ((value: string) => string) => {
  const seen = new Set(first)
  return (value) => (seen.has(value) || (seen.size < most && seen.add(value)) ? value : other)
}

const handlers = (client: Client): Handlers => {
  const boundaries = MetricBoundaries.fromIterable(buckets)
  const duration = recorder(
    MetricKey.histogram("http.client.request.duration", boundaries, "Duration of HTTP client requests.")
  )
  const retries = counter("http_client_retries", "Tries after the first.")
  const refreshes = counter("http_client_refreshes", "Token refreshes that calls started.")
  const lookups = counter("http_client_cache_lookups", "Calls that the cache had a say in, by outcome.")
  const originLabel = bounded(maxServers, client.origin)
  const templateLabel = bounded(maxTemplates)

  const labelsOf = (method: string, template: string): Labels => ({
    client: client.name,
    "http.request.method": method,
    "url.template": template
  })

  const count = (record: Recorder, fiber: AnyFiber, { call: { endpoint } }: Request, outcome?: string): void => {
    const { method } = endpoint
    const template = templateLabel(endpoint.path)
    record(fiber, `${outcome} ${method} ${template}`, () => ({ ...labelsOf(method, template), outcome }), 1)
  }

  const time = (fiber: AnyFiber, { call, url }: Request, exit: Exit.Exit<Response, Failure>, seconds: number): void => {
    const { method } = call.endpoint
    const template = templateLabel(call.endpoint.path)
    // An origin that is not trusted may be a server's choice, so it counts under the client's own.
    const origin = isOnOrigin(url, client.origin) || !call.trusts(url) ? client.origin : originLabel(originOf(url))
    const status = exit._tag === "Success" ? exit.value.status : undefined
    const type =
      exit._tag === "Failure" ? errorType(exit.cause, undefined) : call.isSuccess(status!) ? undefined : status
    const allLabels = (): Labels => {
      const [address, port] = origin === other ? [other, undefined] : serverOf(origin)
      return {
        ...labelsOf(method, template),
        "server.address": address,
        "server.port": port,
        // Effect's exporters take a metric's unit from this label.
        unit: "s",
        "http.response.status_code": status,
        "error.type": type
      }
    }
    duration(fiber, `${status} ${type} ${origin} ${method} ${template}`, allLabels, seconds)
  }

  return {
    call: selfContained((request, next) =>
      watchExit((fiber) => {
        const clock = clockOf(fiber)
        const start = clock.unsafeCurrentTimeNanos()
        const report = (exit: Exit.Exit<Response, Failure>): void => {
          time(fiber, request, exit, Number(clock.unsafeCurrentTimeNanos() - start) / 1e9)
          if (exit._tag === "Success" && exit.value.cache !== undefined)
            count(lookups, fiber, request, exit.value.cache)
        }
        return [next(request), report]
      })
    ),
    // Counted by the try, since a shared or background exchange can outlive the call that started it.
    attempt: selfContained((request, next) =>
      watchExit((fiber) => {
        const { call } = request
        const before = call.counts.refreshes
        if (request.attempt > 1) count(retries, fiber, request)
        return [next(request), () => void (call.counts.refreshes > before && count(refreshes, fiber, request))]
      })
    )
  }
}

/**
 * Reports each call's duration, retries, refreshes and cache outcome through Effect's `Metric`, labelled by client,
 * method and path template. List it before `HttpCache`, or it sees no hits.
 */
export const make = (): Middleware => scoped((client) => Effect.sync(() => handlers(client)))
