/** The `LoadingError`s for what can go wrong in one exchange: a broken connection, a timeout, a body that is too large. */
import { LoadingError } from "../../core/errors.js"
import type { Request } from "../../core/request.js"
import { classifyFault } from "../../protocol/fault.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import type { PipelineRequest } from "../callState.js"
import { type Collector, Oversized } from "./collector.js"

/** What a transport fails with where it will not go to a URL that a server chose. */
export class RefusedRedirect extends Error {}

/** The `HttpClient` did something that leaves the call without its response. Another try would end the same way. */
export class UnusableHttpClient extends Error {}

// The codes of Node and Bun, and then the messages of Deno, which has no codes.
const badCoding =
  /^(Z_|ERR__ERROR_|ERR_BROTLI|ZlibError|(Brotli|Zstd)Decompression|Invalid gzip|brotli error|corrupt (gzip|deflate))/
const headersTooLarge =
  /^(UND_ERR_HEADERS_OVERFLOW|HPE_HEADER_OVERFLOW|ResponseHeadersTooLarge)$|message head is too large$/

// OpenSSL's words where the answer to its greeting is not TLS at all.
const notTls = /SSL routines.*(wrong version number|packet length too long)/

/** The `LoadingError` for whatever a transport failed with, before or after the response's headers. */
export const transportError = (request: Request, error: unknown): LoadingError => {
  if (error instanceof Oversized) return new LoadingError({ reason: "TooLarge", request, detail: error.message })
  if (error instanceof RefusedRedirect) return new LoadingError({ reason: "Redirect", request, detail: error.message })
  const { code, kind, message, unsent } = classifyFault(error)
  if (error instanceof Invalid || badCoding.test(code ?? message)) {
    return new LoadingError({ reason: "Protocol", request, detail: `cannot decompress the body: ${message}` })
  }
  if (!unsent && headersTooLarge.test(code ?? message)) {
    return new LoadingError({ reason: "TooLarge", request, detail: `the response's headers are too large: ${message}` })
  }
  const words =
    kind === "Tls" && notTls.test(message)
      ? "the server did not answer in TLS; this port may serve plain http"
      : message
  const detail = code === undefined || words.includes(code) ? words : `${words} (${code})`
  return new LoadingError({ reason: kind, request, detail, unsent, cause: { message, code } })
}

/** As `transportError`, for `fetch` and other people's `HttpClient`s, which have timeouts and faults of their own. */
export const failureOf = (request: Request, error: unknown): LoadingError => {
  // A recorder or `Chaos` passes it on as the cause of the platform's error.
  const cause = [error, (error as Error | undefined)?.cause].find((one) => one instanceof UnusableHttpClient)
  if (cause !== undefined) return new LoadingError({ reason: "Protocol", request, cause })
  const { code, message } = classifyFault(error)
  if (code !== "UND_ERR_HEADERS_TIMEOUT" && code !== "UND_ERR_BODY_TIMEOUT") return transportError(request, error)
  const detail = `the HttpClient gave up before the call's timeout (${code}). Node's fetch allows 300 s of silence, unless its dispatcher says otherwise; NodeTransport has no such cap`
  return new LoadingError({ reason: "Timeout", request, detail, cause: { message, code } })
}

export const timedOut = (request: Request, what: string, millis: number): LoadingError =>
  new LoadingError({ reason: "Timeout", request, detail: `${what} ${millis} ms` })

export const attemptTimedOut = (request: PipelineRequest): LoadingError =>
  timedOut(request, "no whole response within", request.call.settings.timeout)

export const callTimedOut = (request: Request): LoadingError =>
  timedOut(request, "the call took more than", request.call.limits.totalTimeout)

export const bodyError = (request: Request, cause: unknown): LoadingError =>
  new LoadingError({ reason: "InvalidRequest", request, detail: `body: ${describe(cause)}`, cause })

/** Why a body that the call needs whole is not, if it is not. */
export const incomplete = (request: Request, collector: Collector): LoadingError | undefined => {
  if (!collector.needsAll) return undefined
  if (collector.failure !== undefined) return transportError(request, collector.failure.cause)
  return collector.overflowed ? transportError(request, new Oversized(collector.limit)) : undefined
}
