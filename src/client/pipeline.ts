import * as Effect from "effect/Effect"
import { type Authenticator, stateOf } from "../core/callState.js"
import { deadline } from "../core/deadline.js"
import { LoadingError } from "../core/errors.js"
import type { Next, Request } from "../core/exchange.js"
import type { Handler, Handlers, Stage } from "../core/Middleware.js"
import { redirects } from "../middleware/redirects.js"
import { makeRetry } from "../middleware/retry.js"
import { traceHeaders } from "../middleware/span.js"
import { isOnOrigin } from "../protocol/url.js"
import type { Base } from "./options.js"

export const timedOut = (request: Request, what: string, millis: number): LoadingError =>
  new LoadingError({ reason: "Timeout", request, detail: `${what} ${millis} ms` })

const attemptTimeout: Handler = (request, next) => {
  const { timeout } = stateOf(request).settings
  return deadline(next(request), timeout, () => timedOut(request, "no whole response within", timeout))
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

/** [call] -> retry -> [attempt] -> auth -> timeout -> redirects -> [wire] -> transport */
export const makePipeline = (
  base: Base,
  auth: Authenticator | undefined,
  middleware: ReadonlyArray<Handlers>,
  transport: Next
): Next => {
  const at = (stage: Stage): Array<Handler> =>
    middleware.flatMap(({ [stage]: handler }) => (handler ? [lazily(handler)] : []))
  const handlers: ReadonlyArray<Handler> = [
    ...at("call"),
    makeRetry(),
    ...at("attempt"),
    ...(auth === undefined ? [] : [authStage(auth, base.origin)]),
    attemptTimeout,
    redirects,
    ...(base.traceOrigins === false ? [] : [traceHeaders(base.traceOrigins)]),
    ...at("wire")
  ]
  return handlers.reduceRight<Next>((next, handler) => (request) => handler(request, next), transport)
}
