import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberRef from "effect/FiberRef"
import * as Option from "effect/Option"
import type * as Tracer from "effect/Tracer"
import { stateOf } from "../core/callState.js"
import type { CallError } from "../core/errors.js"
import type { Request } from "../core/exchange.js"
import type { Handler } from "../core/Middleware.js"
import { originOf } from "../protocol/url.js"

/** OpenTelemetry's `error.type`: the status where one caused the failure, and otherwise a short fixed name. */
export const errorType = (cause: Cause.Cause<CallError>, status: number | undefined): string =>
  Option.match(Cause.failureOption(cause), {
    onNone: () => (Cause.isInterruptedOnly(cause) ? "Interrupted" : "Defect"),
    onSome: (error) =>
      error._tag === "LoadingError" ? error.reason : status !== undefined && status >= 300 ? String(status) : error._tag
  })

const describeRequest = (span: Tracer.Span, request: Request): void => {
  const { endpoint, redact } = request.call
  const { hostname, port, protocol } = new URL(request.url)
  span.attribute("http.request.method", request.method)
  span.attribute("url.full", redact.url(request.url))
  span.attribute("url.template", endpoint.path)
  span.attribute("server.address", hostname)
  span.attribute("server.port", Number(port || (protocol === "https:" ? 443 : 80)))
}

/** Runs a call in one span, named and described as OpenTelemetry's conventions for HTTP clients ask. */
export const traced = <A>(request: Request, work: Effect.Effect<A, CallError>): Effect.Effect<A, CallError> =>
  Effect.withFiberRuntime((fiber) => {
    if (!fiber.getFiberRef(FiberRef.currentTracerEnabled)) return work
    const call = stateOf(request)
    const timed = fiber.getFiberRef(FiberRef.currentTracerTimingEnabled)
    return Effect.acquireUseRelease(
      Effect.makeSpan(`${request.method} ${call.endpoint.path}`, { kind: "client", captureStackTrace: false }),
      (span) => {
        call.span = span
        describeRequest(span, request)
        return Effect.withParentSpan(work, span)
      },
      (span, exit) =>
        Effect.sync(() => {
          if (call.status !== undefined) span.attribute("http.response.status_code", call.status)
          const resends = call.retries + call.replays
          if (resends > 0) span.attribute("http.request.resend_count", resends)
          if (Exit.isFailure(exit)) span.attribute("error.type", errorType(exit.cause, call.status))
          // A span keeps its exit, and the value may be a pair of tokens.
          span.end(timed ? call.clock.unsafeCurrentTimeNanos() : 0n, Exit.asVoid(exit))
        })
    )
  })

/** Names the call's span in a W3C `traceparent` header, to all origins or to the listed ones. */
export const traceHeaders =
  (origins: true | ReadonlyArray<string>): Handler =>
  (request, next) => {
    const { span } = stateOf(request)
    if (span === undefined || (origins !== true && !origins.includes(originOf(request.url)))) return next(request)
    const traceparent = `00-${span.traceId}-${span.spanId}-${span.sampled ? "01" : "00"}`
    return next({ ...request, headers: { traceparent, ...request.headers } })
  }
