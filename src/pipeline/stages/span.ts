/** Gives each call one span, and names that span to the server in a trace header. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Tracer from "effect/Tracer"
import type { CallError } from "../../core/errors.js"
import { errorType } from "../../core/errorType.js"
import { withHeader } from "../../core/request.js"
import { type AnyFiber, isTracing, timesSpans, traceIdOf, usesDefaultTracer } from "../../internal/fiber.js"
import { watchExit } from "../../internal/watchExit.js"
import { isOnOrigin, originOf, serverOf } from "../../protocol/url.js"
import type { PipelineRequest, Send } from "../callState.js"

const spanOptions: Tracer.SpanOptions = { kind: "client", captureStackTrace: false }

const randomHex = (length: number): string => {
  const codes: Array<number> = []
  while (codes.length < length) codes.push("0123456789abcdef".charCodeAt(Math.random() * 16))
  return String.fromCharCode(...codes)
}

export type Traced = <A>(
  fiber: AnyFiber,
  request: PipelineRequest,
  work: Effect.Effect<A, CallError>,
  /** The status of the final response, once there is one. */
  statusOf: () => number | undefined
) => Effect.Effect<A, CallError>

/** What runs inside a client's calls: the fixed stages alone, built-in middleware too, or a user's code as well. */
export type Inside = "stages" | "builtIns" | "userCode"

/**
 * Runs each call of a client in one span, named and described as OpenTelemetry's conventions for HTTP clients ask.
 * Making it the parent span copies the context, so that is left out where nothing below it could have a span. Of a
 * span that nobody can see, only the ids for the trace header are made.
 */
export const makeTraced = (origin: string, inside: Inside): Traced => {
  const home = serverOf(origin)
  return (fiber, request, work, statusOf) => {
    if (!isTracing(fiber)) return work
    const { call } = request
    const { method, url } = request
    if (inside !== "userCode" && usesDefaultTracer(fiber)) {
      call.enterSpan({ traceId: traceIdOf(fiber) ?? randomHex(32), spanId: randomHex(16), sampled: true })
      return work
    }
    return Effect.flatMap(Effect.makeSpan(`${method} ${call.endpoint.path}`, spanOptions), (span) => {
      call.enterSpan(span)
      const [address, port] = isOnOrigin(url, origin) ? home : serverOf(url)
      span.attribute("http.request.method", method)
      span.attribute("url.full", call.callSecrets.printableUrl(url))
      span.attribute("url.template", call.endpoint.path)
      span.attribute("server.address", address)
      span.attribute("server.port", port)
      const end = (exit: Exit.Exit<unknown, CallError>): void => {
        const status = statusOf()
        if (status !== undefined) span.attribute("http.response.status_code", status)
        const resends = call.retries + (call.authState?.replays ?? 0) + call.redirects
        if (resends > 0) span.attribute("http.request.resend_count", resends)
        const type = exit._tag === "Failure" ? errorType(exit.cause, status) : undefined
        if (type !== undefined) span.attribute("error.type", type)
        const timed = timesSpans(fiber)
        // A span keeps its exit, and the value may be a pair of tokens.
        span.end(timed ? call.clock.unsafeCurrentTimeNanos() : 0n, exit._tag === "Failure" ? exit : Exit.void)
      }
      return watchExit(() => [inside === "stages" ? work : Effect.withParentSpan(work, span), end])
    })
  }
}

/** Names the call's span in a W3C `traceparent` header, to all origins or to the listed ones. */
export const traceHeaders =
  (origins: true | ReadonlyArray<string>) =>
  (next: Send): Send =>
  (request) => {
    const { span } = request.call
    if (span === undefined || (origins !== true && !origins.includes(originOf(request.url)))) return next(request)
    if (request.headers["traceparent"] !== undefined) return next(request)
    const traceparent = `00-${span.traceId}-${span.spanId}-${span.sampled ? "01" : "00"}`
    return next(withHeader(request, "traceparent", traceparent))
  }
