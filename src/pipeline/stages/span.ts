import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import * as Option from "effect/Option"
import type * as Tracer from "effect/Tracer"
import { stateOf } from "../callState.js"
import type { CallError } from "../../core/errors.js"
import { type Request, withHeader } from "../../core/request.js"
import type { Handler } from "../../core/Middleware.js"
import { isOnOrigin, originOf } from "../../protocol/url.js"

/**
 * OpenTelemetry's `error.type`: the status where one caused the failure, and otherwise a short fixed name.
 * A caller that loses interest is no error.
 */
export const errorType = (cause: Cause.Cause<CallError>, status: number | undefined): string | undefined =>
  Option.match(Cause.failureOption(cause), {
    onNone: () => (Cause.isInterruptedOnly(cause) ? undefined : "Defect"),
    onSome: (error) =>
      error._tag === "LoadingError" ? error.reason : status !== undefined && status >= 300 ? String(status) : error._tag
  })

type Server = readonly [address: string, port: number]

/** OpenTelemetry's `server.address` and `server.port`. An IPv6 address has no brackets there. */
export const serverOf = (url: string): Server => {
  const { hostname, port, protocol } = new URL(url)
  return [hostname.replace(/[[\]]/g, ""), Number(port || (protocol === "https:" ? 443 : 80))]
}

const spanOptions: Tracer.SpanOptions = { kind: "client", captureStackTrace: false }

export type Traced = <A>(
  fiber: Fiber.RuntimeFiber<unknown, unknown>,
  request: Request,
  work: Effect.Effect<A, CallError>
) => Effect.Effect<A, CallError>

/**
 * Runs each call of a client in one span, named and described as OpenTelemetry's conventions for HTTP clients ask.
 * Making it the parent span copies the context, so that is left out where nothing below it could have a span.
 */
export const makeTraced = (origin: string, hasChildren: boolean): Traced => {
  const home = serverOf(origin)
  return (fiber, request, work) => {
    if (!fiber.getFiberRef(FiberRef.currentTracerEnabled)) return work
    const call = stateOf(request)
    const { method, url } = request
    return Effect.flatMap(Effect.makeSpan(`${method} ${call.endpoint.path}`, spanOptions), (span) => {
      const [address, port] = isOnOrigin(url, origin) ? home : serverOf(url)
      call.span = span
      span.attribute("http.request.method", method)
      span.attribute("url.full", call.printableUrl(url))
      span.attribute("url.template", call.endpoint.path)
      span.attribute("server.address", address)
      span.attribute("server.port", port)
      return Effect.onExit(hasChildren ? Effect.withParentSpan(work, span) : work, (exit) => {
        if (call.status !== undefined) span.attribute("http.response.status_code", call.status)
        const resends = call.retries + call.replays + call.redirects
        if (resends > 0) span.attribute("http.request.resend_count", resends)
        const type = exit._tag === "Failure" ? errorType(exit.cause, call.status) : undefined
        if (type !== undefined) span.attribute("error.type", type)
        const timed = fiber.getFiberRef(FiberRef.currentTracerTimingEnabled)
        // A span keeps its exit, and the value may be a pair of tokens.
        span.end(timed ? call.clock.unsafeCurrentTimeNanos() : 0n, exit._tag === "Failure" ? exit : Exit.void)
        return Exit.void
      })
    })
  }
}

/** Names the call's span in a W3C `traceparent` header, to all origins or to the listed ones. */
export const traceHeaders =
  (origins: true | ReadonlyArray<string>): Handler =>
  (request, next) => {
    const { span } = stateOf(request)
    if (span === undefined || (origins !== true && !origins.includes(originOf(request.url)))) return next(request)
    if (request.headers["traceparent"] !== undefined) return next(request)
    const traceparent = `00-${span.traceId}-${span.spanId}-${span.sampled ? "01" : "00"}`
    return next(withHeader(request, "traceparent", traceparent))
  }
