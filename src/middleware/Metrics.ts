/**
 * Middleware that records the duration of calls, and counts retries, token refreshes and cache lookups, as Effect
 * metrics.
 */
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Metric from "effect/Metric"
import * as MetricBoundaries from "effect/MetricBoundaries"
import * as MetricLabel from "effect/MetricLabel"
import type { Failure } from "../core/errors.js"
import { errorType } from "../core/errorType.js"
import { type Client, type Handlers, type Middleware, scoped } from "../core/Middleware.js"
import type { Request } from "../core/request.js"
import type { Response } from "../core/response.js"
import { originOf, serverOf } from "../protocol/url.js"

type Labels = Readonly<Record<string, string | number | undefined>>

/**
 * Bounds the path templates used as labels: Effect keeps every series for ever, and endpoints may be built from data.
 */
const maxTemplates = 1000

/** Bounds the servers used as labels, since a pattern in `trustedOrigins` takes any number of them. */
const maxServers = 100

/** What OpenTelemetry advises for `http.client.request.duration`, in seconds. */
const buckets = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10]

const record = <Type>(
  metric: Metric.Metric<Type, number, unknown>,
  labels: Labels,
  value: number
): Effect.Effect<void> => {
  const tags = Object.entries(labels).flatMap(([key, text]) =>
    text === undefined ? [] : [MetricLabel.make(key, String(text))]
  )
  return Metric.update(Metric.taggedWithLabels(metric, tags), value)
}

const outcomeOf = (request: Request, exit: Exit.Exit<Response, Failure>): Labels => {
  if (exit._tag === "Failure") return { "error.type": errorType(exit.cause, undefined) }
  const { status } = exit.value
  const failed = !request.call.isSuccess(status)
  return { "http.response.status_code": status, "error.type": failed ? status : undefined }
}

const handlers = (client: Client): Handlers => {
  const counter = (name: string, description: string): Metric.Metric.Counter<number> =>
    Metric.counter(name, { description, incremental: true })
  const boundaries = MetricBoundaries.fromIterable(buckets)
  const duration = Metric.histogram("http.client.request.duration", boundaries, "Duration of HTTP client requests.")
  const retries = counter("http_client_retries", "Tries after the first.")
  const refreshes = counter("http_client_refreshes", "Token refreshes that calls started.")
  const lookups = counter("http_client_cache_lookups", "Calls that the cache had a say in, by outcome.")

  const servers = new Map([[client.origin, serverOf(client.origin)]])
  /** An origin that is not trusted may be a server's choice, so it counts under the client's own. */
  const serverLabelsOf = ({ call, url }: Request): Labels => {
    const origin = call.trusts(url) ? originOf(url) : client.origin
    if (!servers.has(origin) && servers.size < maxServers) servers.set(origin, serverOf(origin))
    const [address, port] = servers.get(origin) ?? ["_OTHER", undefined]
    // Effect's exporters take a metric's unit from this label.
    return { "server.address": address, "server.port": port, unit: "s" }
  }
  const templates = new Set<string>()
  const labelsOf = ({ call: { endpoint } }: Request): Labels => {
    if (templates.size < maxTemplates) templates.add(endpoint.path)
    const template = templates.has(endpoint.path) ? endpoint.path : "_OTHER"
    return { client: client.name, "http.request.method": endpoint.method, "url.template": template }
  }

  return {
    call: (request, next) =>
      Effect.clockWith((clock) => {
        const start = clock.unsafeCurrentTimeNanos()
        return Effect.onExit(next(request), (exit) => {
          const seconds = Number(clock.unsafeCurrentTimeNanos() - start) / 1e9
          const labels = labelsOf(request)
          const timed = record(
            duration,
            { ...labels, ...serverLabelsOf(request), ...outcomeOf(request, exit) },
            seconds
          )
          const outcome = exit._tag === "Success" ? exit.value.cache : undefined
          return outcome === undefined ? timed : Effect.zipRight(timed, record(lookups, { ...labels, outcome }, 1))
        })
      }),
    // Counted by the try, since a shared or background exchange can outlive the call that started it.
    attempt: (request, next) => {
      const { call } = request
      const before = call.counts.refreshes
      const sent = Effect.onExit(next(request), () =>
        call.counts.refreshes > before ? record(refreshes, labelsOf(request), 1) : Effect.void
      )
      return request.attempt > 1 ? Effect.zipRight(record(retries, labelsOf(request), 1), sent) : sent
    }
  }
}

/**
 * Reports each call's duration, retries, refreshes and cache outcome through Effect's `Metric`, labelled by client,
 * method and path template. List it before `HttpCache`, or it sees no hits.
 */
export const make = (): Middleware => scoped((client) => Effect.sync(() => handlers(client)))
