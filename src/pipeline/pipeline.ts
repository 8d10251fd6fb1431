/**
 * Chains a client's fixed stages and its middleware into one function from request to response. It is built once for
 * each client, and leaves out the stages that the client does not need.
 *
 *     span -> total timeout -> [call] -> retry -> [attempt] -> auth -> timeout -> redirects -> [wire] -> transport
 *
 * The first two also cover the decoding of the response, so the caller puts them around that.
 */
import type { HttpClient } from "@effect/platform/HttpClient"
import type { Authenticator } from "../auth/authenticator.js"
import type { Handlers, Stage } from "../core/Middleware.js"
import { isSelfContained } from "../core/selfContained.js"
import type { Send } from "./callState.js"
import { authenticate } from "./stages/auth.js"
import { nameErrors, runMiddleware } from "./stages/middleware.js"
import { followRedirects } from "./stages/redirects.js"
import { retry } from "./stages/retry.js"
import { type Inside, traceHeaders } from "./stages/span.js"
import { attemptTimeout } from "./stages/timeout.js"
import { Direct } from "./transport/direct.js"
import { makeTransport } from "./transport/transport.js"

interface Parts {
  readonly auth: Authenticator | undefined
  readonly middleware: ReadonlyArray<Handlers>
  readonly httpClient: HttpClient
  /** The origins that get trace headers: all, none or these. */
  readonly traceOrigins: boolean | ReadonlyArray<string>
}

type Step = (next: Send) => Send

export const insideOf = ({ auth, httpClient, middleware }: Parts): Inside => {
  if (auth?.source === "effect") return "userCode"
  if (middleware.length === 0) return "stages"
  const areBuiltIn = middleware.every(({ attempt, call, wire }) => [call, attempt, wire].every(isSelfContained))
  return areBuiltIn && Direct in httpClient ? "builtIns" : "userCode"
}

export const makePipeline = ({ auth, httpClient, middleware, traceOrigins }: Parts): Send => {
  const at = (stage: Stage): Array<Step> =>
    middleware.flatMap(({ [stage]: handler }) => (handler ? [runMiddleware(handler)] : []))
  const steps: ReadonlyArray<Step> = [
    ...(middleware.length === 0 ? [] : [nameErrors]),
    ...at("call"),
    retry,
    ...at("attempt"),
    ...(auth === undefined ? [] : [authenticate(auth)]),
    attemptTimeout(Direct in httpClient && middleware.every(({ wire }) => isSelfContained(wire))),
    followRedirects,
    ...(traceOrigins === false ? [] : [traceHeaders(traceOrigins)]),
    ...at("wire")
  ]
  const transport = makeTransport(httpClient)
  const last: Send = (request) => request.call.rules.binding?.send(request, transport, httpClient) ?? transport(request)
  return steps.reduceRight((next, step) => step(next), last)
}
