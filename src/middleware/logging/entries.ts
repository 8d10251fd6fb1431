/**
 * Makes the log entry for a request, a response or a failure. All redaction is done by then, so formats.ts may print
 * any field.
 */
import * as Cause from "effect/Cause"
import { type Failure, isCallError } from "../../core/errors.js"
import { errorType } from "../../core/errorType.js"
import type { Request } from "../../core/request.js"
import type { Response } from "../../core/response.js"
import { curlCommand } from "../../protocol/curl.js"
import type { HeaderRecord } from "../../protocol/headers.js"
import { describe } from "../../protocol/invalid.js"
import { printable, type Redactor, shorten } from "../../protocol/redaction.js"
import { exactBody, requestBody, responseBody } from "./bodies.js"
import type { Settings } from "./options.js"

/** One event of a call. Each text in it is redacted, bounded and free of control characters. */
export interface LogEntry {
  readonly event: "request" | "response" | "failed" | "interrupted"
  readonly client: string
  readonly method: string
  readonly url: string
  readonly template: string
  readonly attempt: number
  readonly replays: number
  readonly status?: number
  readonly ms?: number
  /** Where a response came from, if not from an exchange of this call. */
  readonly source?: string | undefined
  readonly errorType?: string | undefined
  readonly error?: string
  readonly headers?: HeaderRecord | undefined
  readonly body?: string | undefined
  readonly curl?: string | undefined
}

const line = (text: string): string => printable(shorten(text, 2000))

/** The call's own secrets, the names that the user added, and what middleware put in headers, such as cookies. */
const redactorFor = (settings: Settings, request: Request): Redactor =>
  request.call.redact.including(request, settings.redact)

const about = (event: LogEntry["event"], request: Request, redact: Redactor): LogEntry => ({
  event,
  client: line(request.call.client),
  method: line(request.method),
  url: line(redact.url(request.url)),
  template: line(request.call.endpoint.path),
  attempt: request.attempt,
  replays: request.call.counts.replays
})

const headerLines = (headers: HeaderRecord, redact: Redactor): HeaderRecord =>
  Object.fromEntries(Object.entries(redact.headers(headers)).map(([name, value]) => [line(name), line(value)]))

/** `escaped` says that the logger escapes double quotes. */
export const requestEntry = (settings: Settings, request: Request, escaped: boolean): LogEntry => {
  const { bodies, maxBodyLength } = settings
  const { body, headers, method, url } = request
  const redact = redactorFor(settings, request)
  const type = headers["content-type"]
  const curl = (): string => {
    const text = bodies && body !== undefined ? exactBody(body, type, redact, maxBodyLength) : undefined
    const safe = { method, url: redact.url(url), headers: redact.headers(headers), body: body && { text } }
    return curlCommand(safe, { doubleQuotes: !escaped })
  }
  return {
    ...about("request", request, redact),
    headers: settings.headers === "none" ? undefined : headerLines(headers, redact),
    body: bodies ? requestBody(body, type, redact, maxBodyLength) : undefined,
    curl: settings.curl ? curl() : undefined
  }
}

export const responseEntry = (
  settings: Settings,
  request: Request,
  response: Response,
  ms: number,
  source?: string
): LogEntry => {
  const redact = redactorFor(settings, request)
  return {
    ...about("response", request, redact),
    status: response.status,
    ms,
    source,
    headers: settings.headers === "all" ? headerLines(response.headers, redact) : undefined,
    body: settings.bodies ? responseBody(response, redact, settings.maxBodyLength) : undefined
  }
}

/** An error's message starts with the method and URL, which the entry has already. */
const reasonOf = (thrown: unknown): string =>
  isCallError(thrown) && thrown.url !== ""
    ? thrown.message.replace(`${thrown.method} ${shorten(thrown.url, 400)}: `, "")
    : describe(thrown)

export const failureEntry = (
  settings: Settings,
  request: Request,
  cause: Cause.Cause<Failure>,
  ms: number,
  now: number
): LogEntry => {
  const redact = redactorFor(settings, request)
  const failed = { ...about("failed", request, redact), ms }
  if (!Cause.isInterruptedOnly(cause)) {
    const error = line(redact.text(reasonOf(Cause.squash(cause)).slice(0, 65_536)))
    return { ...failed, errorType: errorType(cause, undefined), error }
  }
  // The total timeout lies above all middleware, and reaches it as an interruption. A timer may be 1 ms early.
  const { endsAt, totalTimeout } = request.call.limits
  return now >= endsAt - 1
    ? { ...failed, errorType: "Timeout", error: `Timeout: the call took more than ${totalTimeout} ms` }
    : { ...failed, event: "interrupted" }
}
