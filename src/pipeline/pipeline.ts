/**
 * Chains a client's fixed stages and its middleware into one function from request to response. It is built once for
 * each client, and leaves out the stages that the client does not need.
 */
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import { type Authenticator, stateOf } from "./callState.js"
import { deadline, liveClock } from "../internal/deadline.js"
import { Direct, isBuffered } from "./transport/direct.js"
import { namingRequest } from "../core/errors.js"
import type { Next } from "../core/request.js"
import type { Handler, Handlers, Stage } from "../core/Middleware.js"
import { attemptTimedOut } from "./transport/transportError.js"
import { redirects } from "./stages/redirects.js"
import { makeRetry } from "./stages/retry.js"
import { traceHeaders } from "./stages/span.js"
import { isOnOrigin } from "../protocol/url.js"
import type { Base } from "../client/options.js"
import { makeTransport } from "./transport/transport.js"

/** A deadline costs a fiber, unless all that lies below it is a transport that can keep the time by itself. */
const attemptTimeout =
  (transportKeepsTime: boolean): Handler =>
  (request, next) => {
    const call = stateOf(request)
    const { timeout } = call.settings
    const delegated = transportKeepsTime && call.clock === liveClock && isBuffered(request)
    call.attemptEndsAt = delegated ? Date.now() + timeout : Infinity
    return delegated
      ? next(request)
      : deadline(
          next(request),
          timeout,
          () => attemptTimedOut(request),
          () => call.lastActive
        )
  }

/** An endpoint or a call that sets the credential's header by itself is left alone. */
const authStage =
  (auth: Authenticator, origin: string): Handler =>
  (request, next) =>
    request.call.endpoint.auth && isOnOrigin(request.url, origin) && !(auth.inHeader && auth.name in request.headers)
      ? auth.handler(request, next)
      : next(request)

/** Middleware may build `next(request)` early and run it late, or twice. Each run must start afresh. */
const lazily =
  (handler: Handler): Handler =>
  (request, next) =>
    handler(request, (passed) => Effect.suspend(() => next(passed)))

/** Middleware may fail with an error that knows no request, such as that of a store behind it. */
const nameErrors: Handler = (request, next) => Effect.mapError(next(request), (error) => namingRequest(request, error))

/** [call] -> retry -> [attempt] -> auth -> timeout -> redirects -> [wire] -> transport */
export const makePipeline = (
  base: Base,
  auth: Authenticator | undefined,
  middleware: ReadonlyArray<Handlers>,
  httpClient: HttpClient
): Next => {
  const at = (stage: Stage): Array<Handler> =>
    middleware.flatMap(({ [stage]: handler }) => (handler ? [lazily(handler)] : []))
  const handlers: ReadonlyArray<Handler> = [
    ...(middleware.length === 0 ? [] : [nameErrors]),
    ...at("call"),
    makeRetry(),
    ...at("attempt"),
    ...(auth === undefined ? [] : [authStage(auth, base.origin)]),
    attemptTimeout(Direct in httpClient && at("wire").length === 0),
    redirects,
    ...(base.traceOrigins === false ? [] : [traceHeaders(base.traceOrigins)]),
    ...at("wire")
  ]
  return handlers.reduceRight<Next>((next, handler) => (request) => handler(request, next), makeTransport(httpClient))
}
