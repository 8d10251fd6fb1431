/**
 * The four errors that a call can fail with. Each names its request and says why in one line. Secrets are removed when
 * an error is made, so it is safe to print in any form.
 */
import * as Data from "effect/Data"
import type * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import { previewText } from "../protocol/charset.js"
import type { HeaderRecord } from "../protocol/headers.js"
import { describe, formatPath } from "../protocol/invalid.js"
import { makeRedactor, printable, type Redactor, shorten } from "../protocol/redaction.js"

/** The request that an error is about. An error keeps only its method and its redacted URL. */
interface Subject {
  readonly method: string
  readonly url: string
  readonly call?: { readonly redact: Redactor } | undefined
}

/** The response that an error is about. */
interface Answer {
  readonly status: number
  readonly headers: HeaderRecord
  readonly body: Uint8Array
}

interface Located {
  /** The method, the redacted URL and the cause, on one line. */
  readonly message: string
  /** Empty where the error is not about one request. */
  readonly method: string
  /** The URL, with secrets redacted. Empty where the error is not about one request. */
  readonly url: string
}

const redactorOf = (request: Subject | undefined): Redactor =>
  request?.call?.redact ?? makeRedactor(new Set(), () => [])

const safeText = (redact: Redactor, text: string): string => printable(shorten(redact.text(text.slice(0, 65_536)), 400))

const locate = (request: Subject | undefined, cause: string, redact: Redactor = redactorOf(request)): Located => {
  if (request === undefined) return { method: "", url: "", message: cause }
  const url = printable(redact.url(request.url))
  return { method: request.method, url, message: `${request.method} ${shorten(url, 400)}: ${cause}` }
}

/** The response that an error was made from. `text` is the start of its body, and may hold secrets. */
export interface Answered extends Pick<Answer, "status" | "headers"> {
  readonly text: string
}

/** A key and not a WeakMap, since Effect passes an error on inside a Proxy that adds its span. */
const AnswerKey: unique symbol = Symbol("answer")

/** What the server answered, for code that must judge an error whatever its endpoint declares. Never print it. */
export const answerOf = (error: unknown): Answered | undefined => Object(error)[AnswerKey]

const readAnswer = ({ body, headers, status }: Answer): Answered => ({
  status,
  headers,
  text: previewText(body.subarray(0, 65_536), headers["content-type"]).trim()
})

/** Adds fields that code can read and that no printer shows: a server may put a secret in them. */
const addUnprinted = (error: object, fields: Record<PropertyKey, unknown>): void => {
  for (const name of Reflect.ownKeys(fields)) {
    const value = fields[name]
    Object.defineProperty(error, name, { get: () => value, configurable: true })
  }
}

/**
 * A foreign error may hold the whole request, so only its name, code and redacted message are kept, and the same of
 * the errors that caused it: a wrapper such as "fetch failed" says nothing by itself.
 */
const safeCause = (redact: Redactor, cause: unknown, depth: number = 3): Error | undefined => {
  if (cause === undefined || isCallError(cause)) return cause
  const { cause: inner, code, name } = Object(cause) as Record<string, unknown>
  const chain = depth > 0 && inner instanceof Error ? { cause: safeCause(redact, inner, depth - 1) } : undefined
  const error = new Error(safeText(redact, describe(cause)), chain)
  if (typeof name === "string") error.name = name
  error.stack = `${error.name}: ${error.message}`
  return typeof code === "string" ? Object.assign(error, { code }) : error
}

/**
 * No usable response arrived. `reason` says why.
 *
 * @example
 * ```ts
 * import { Effect, Schema } from "effect"
 * import { ApiClient, Endpoint } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const getGenres = Endpoint.get("/genres", { success: Schema.Array(Schema.String) })
 *
 * const genres = Movies.call(getGenres).pipe(
 *   Effect.catchTag("LoadingError", (error) =>
 *     error.reason === "Timeout" ? Effect.succeed([]) : Effect.fail(error)
 *   )
 * )
 * ```
 */
export class LoadingError extends Data.TaggedError("LoadingError")<
  Located & {
    readonly reason:
      | "InvalidRequest"
      | "Transport"
      | "Timeout"
      | "Tls"
      | "Redirect"
      | "TooLarge"
      | "RefreshFailed"
      | "CircuitOpen"
      | "Overloaded"
      | "Offline"
      | "Storage"
      | "Protocol"
      | "Cancelled"
    /** One of the four errors, or a redacted copy of a foreign one with its `code`. */
    readonly cause: Error | undefined
    /** True where the connection was never made, so that the server cannot have seen this try. */
    readonly unsent: boolean
  }
> {
  constructor(options: {
    readonly reason: LoadingError["reason"]
    readonly request?: Subject | undefined
    /** What went wrong, in words. Default: the message of `cause`. */
    readonly detail?: string | undefined
    readonly cause?: unknown
    readonly unsent?: boolean | undefined
    /** Hides secrets. Default: the redactor of the request's call. */
    readonly redact?: Redactor | undefined
  }) {
    const { cause, detail, reason, request, redact = redactorOf(request), unsent = false } = options
    const words = detail ?? (cause === undefined ? "no response" : describe(cause))
    super({
      ...locate(request, `${reason}: ${safeText(redact, words)}`, redact),
      reason,
      cause: safeCause(redact, cause),
      unsent
    })
  }
}

/**
 * The call succeeded, but its body does not fit the endpoint's `success`.
 *
 * @example
 * ```ts
 * import { Effect, Schema } from "effect"
 * import { ApiClient, Endpoint } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const getGenres = Endpoint.get("/genres", { success: Schema.Array(Schema.String) })
 *
 * const genres = Movies.call(getGenres).pipe(
 *   Effect.tapErrorTag("DecodingError", (error) =>
 *     Effect.logError("The API has changed at", error.path, error.text)
 *   )
 * )
 * ```
 */
export class DecodingError extends Data.TaggedError("DecodingError")<
  Located & {
    readonly status: number
    /** The keys that lead from the top of the body to the wrong field. */
    readonly path: ReadonlyArray<PropertyKey>
    /** The start of the body, with secrets redacted. */
    readonly text: string
  }
> {
  constructor(options: {
    readonly request: Subject
    readonly response: Answer
    readonly detail: string
    readonly path?: ReadonlyArray<PropertyKey> | undefined
  }) {
    const { detail, path = [], request, response } = options
    const answer = readAnswer(response)
    const where = path.length > 0 ? ` at ${shorten(formatPath(path), 200)}` : ""
    super({
      ...locate(
        request,
        safeText(redactorOf(request), `cannot decode the ${response.status} response${where}: ${detail}`)
      ),
      status: response.status,
      path,
      text: safeText(redactorOf(request), answer.text)
    })
    addUnprinted(this, { [AnswerKey]: answer })
  }
}

const withExcerpt = (words: string, text: string): string => (text === "" ? words : `${words}: ${shorten(text, 200)}`)

/**
 * The server answered with a failure: a status outside the endpoint's successes, or a failure in an envelope.
 *
 * @example
 * ```ts
 * import { Effect, Option, Schema } from "effect"
 * import { ApiClient, Endpoint } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const publish = Endpoint.post("/publish", { error: Schema.Struct({ message: Schema.String }) })
 *
 * const outcome = Movies.call(publish).pipe(
 *   Effect.as("Published"),
 *   Effect.catchTag("ApiError", ({ body, status }) =>
 *     Effect.succeed(Option.isSome(body) ? body.value.message : `Failed with ${status}`)
 *   )
 * )
 * ```
 */
export class ApiError<E = unknown> extends Data.TaggedError("ApiError")<
  Located & {
    readonly status: number
    /** The start of the body, with secrets redacted. */
    readonly text: string
    /** The wait that the server asked for, in `Retry-After` or by the reset of a rate limit. */
    readonly retryAfter: Option.Option<Duration.Duration>
  }
> {
  /** The response's headers, by lower-case name. Never printed. */
  declare readonly headers: HeaderRecord
  /** The body, where it fits the endpoint's `error`. Never printed. */
  declare readonly body: Option.Option<E>
  /** The bytes of the body that were read: at most 64 KiB where the status is a failure. Never printed. */
  declare readonly rawBody: Uint8Array

  constructor(options: {
    readonly request: Subject
    readonly response: Answer
    readonly body: Option.Option<E>
    readonly retryAfter?: Option.Option<Duration.Duration> | undefined
  }) {
    const { body, request, response, retryAfter = Option.none() } = options
    const { headers, status } = response
    const answer = readAnswer(response)
    const text = safeText(redactorOf(request), answer.text)
    const words = status < 300 ? `the ${status} response reports a failure` : `the server answered ${status}`
    super({ ...locate(request, withExcerpt(words, text)), status, text, retryAfter })
    addUnprinted(this, { headers, body, rawBody: new Uint8Array(response.body), [AnswerKey]: answer })
  }
}

const unauthorized = {
  SignedOut: "the user of this call is not signed in",
  Rejected: "the server did not accept the credentials",
  RefreshRefused: "the server refused the refresh, so the session has ended"
}

/**
 * The server's final answer was 401, or there is no way to authenticate.
 *
 * @example
 * ```ts
 * import { Effect, Schema } from "effect"
 * import { ApiClient, Endpoint } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const getMe = Endpoint.get("/me", { success: Schema.Struct({ name: Schema.String }) })
 *
 * const greeting = Movies.call(getMe).pipe(
 *   Effect.map(({ name }) => `Hello, ${name}`),
 *   Effect.catchTag("UnauthorizedError", () => Effect.succeed("Please sign in"))
 * )
 * ```
 */
export class UnauthorizedError<E = unknown> extends Data.TaggedError("UnauthorizedError")<
  Located & {
    readonly reason: "SignedOut" | "Rejected" | "RefreshRefused"
    /** The error that led to this one, such as the server's answer to a refresh. */
    readonly cause?: Error | undefined
  }
> {
  /** The headers of the rejection, such as `www-authenticate`. Empty where there was none. Never printed. */
  declare readonly headers: HeaderRecord
  /** The body of the rejection, where it fits the endpoint's `error`. Never printed. */
  declare readonly body: Option.Option<E>

  constructor(options: {
    readonly reason: UnauthorizedError["reason"]
    readonly request?: Subject | undefined
    readonly response?: Answer | undefined
    readonly body?: Option.Option<E> | undefined
    /** What went wrong, in words. Default: what `reason` means. */
    readonly detail?: string | undefined
    readonly cause?: unknown
  }) {
    const { body = Option.none(), cause, detail, reason, request, response } = options
    const redact = redactorOf(request)
    const answer = response && readAnswer(response)
    const text = request && answer ? safeText(redact, answer.text) : ""
    const words = safeText(redact, detail ?? unauthorized[reason])
    const because = cause === undefined ? "" : `: ${safeText(redact, describe(cause))}`
    super({
      ...locate(request, withExcerpt(`${reason}: ${words}`, text) + because),
      reason,
      ...(cause !== undefined && { cause: safeCause(redact, cause) })
    })
    addUnprinted(this, { headers: response?.headers ?? {}, body, [AnswerKey]: answer })
  }
}

/** All that a call can fail with. `E` is the type of the endpoint's `error` schema. */
export type CallError<E = unknown> = LoadingError | DecodingError | ApiError<E> | UnauthorizedError<E>

/** How a handler fails. A bad status is not a failure yet: it is judged after the last middleware. */
export type Failure = LoadingError | DecodingError | UnauthorizedError<never>

export const isCallError = (value: unknown): value is CallError =>
  value instanceof LoadingError ||
  value instanceof DecodingError ||
  value instanceof ApiError ||
  value instanceof UnauthorizedError

/**
 * Gives an error that names no request, such as a store's, the method and URL of the call that it ends. The result is
 * a copy, since many calls may wait for one failure. Any other error comes back as it is.
 */
export const namingRequest = <E>(request: Subject | undefined, error: E): E => {
  if (request === undefined || !isCallError(error) || error.method !== "") return error
  if (error._tag === "ApiError" || error._tag === "DecodingError") return error
  // A subclass may have fields of its own, which a copy would lose.
  const prototype: unknown = Object.getPrototypeOf(error)
  if (prototype !== LoadingError.prototype && prototype !== UnauthorizedError.prototype) return error
  const detail = error.message.slice(`${error.reason}: `.length)
  if (error._tag === "LoadingError") {
    const { cause = error, reason, unsent } = error
    return new LoadingError({ reason, request, detail, cause, unsent }) as E
  }
  const { body, cause, headers, reason } = error
  const named = new UnauthorizedError({ reason, request, detail, body })
  addUnprinted(named, { headers })
  // The cause is in `detail` already, so the constructor must not add it to the message again.
  return (cause === undefined ? named : Object.assign(named, { cause })) as E
}
