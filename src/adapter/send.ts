/** What both adapters do: send one request through a client's pipeline, and give the response at any status. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Scope from "effect/Scope"
import type { CallExtras, InnerClient, InnerRequest } from "../client/innerClient.js"
import type { Method } from "../core/call.js"
import { type CallError, LoadingError } from "../core/errors.js"
import type { Response } from "../core/response.js"
import { interruptNow } from "../internal/fiber.js"
import { filterHeaders, type HeaderRecord, isPortable } from "../protocol/headers.js"
import { describe } from "../protocol/invalid.js"
import { joinPath } from "../protocol/url.js"
import { endpointFor, isIdempotent } from "./endpoints.js"
import { maxWholeBytes, released, wholeOrStreamed } from "./exchange.js"
import type { AdapterSettings } from "./options.js"
import { ReadAhead } from "./readAhead.js"
import { type GivenBody, serialize } from "./upload.js"

export interface Outgoing {
  readonly method: string
  /** Absolute. */
  readonly url: string
  readonly headers: HeaderRecord
  readonly body: GivenBody | undefined
  readonly redirect: RequestRedirect
  /** False where the request must not be resent, whatever its method. */
  readonly mayResend?: boolean
  /** True where the request must go without the client's credentials and headers, whatever its origin. */
  readonly anonymous?: boolean
  /** Secrets in the request that cannot be found by their names. */
  readonly secrets?: ReadonlyArray<string>
}

/** A body that is still coming. The client's timeouts no longer apply to it. */
export interface OpenBody {
  readonly pull: ReadAhead<LoadingError>["pull"]
  /** Drops the rest, and frees the connection. */
  readonly release: () => void
}

export interface Answer {
  readonly request: InnerRequest
  readonly response: Response
  /** Absent where `response.body` is all of it. */
  readonly open: OpenBody | undefined
}

/** A URL with no scheme goes after the base URL's path, as an endpoint's path does. Throws a `TypeError`. */
export const resolve = (client: InnerClient, url: string): URL =>
  /^\s*([a-z][a-z\d+.-]*:|\/\/)/i.test(url) ? new URL(url, client.baseUrl) : new URL(joinPath(client.baseUrl, url))

const abandoned = /* @__PURE__ */ new FinalizationRegistry<OpenBody["release"]>((release) => release())

/** Frees the connection of a body once nobody can read it any more. `release` must not refer to `reader`. */
export const releaseWith = (reader: object, release: OpenBody["release"]): void => abandoned.register(reader, release)

/** Reads the body in a fiber of its own, which closes the call's scope at the end. */
const keepOpen = (
  request: InnerRequest,
  { chunks }: NonNullable<Response["stream"]>,
  close: Effect.Effect<void>
): Effect.Effect<OpenBody> => {
  const ahead = new ReadAhead<LoadingError>(maxWholeBytes)
  return Effect.map(Effect.forkDaemon(Effect.ensuring(Effect.interruptible(ahead.fill(chunks)), close)), (fiber) => ({
    pull: ahead.pull,
    release: () => {
      ahead.stop(() => released(request))
      interruptNow(fiber)
    }
  }))
}

const invalid = ({ method, url }: Outgoing, detail: string): Effect.Effect<never, LoadingError> =>
  Effect.fail(new LoadingError({ reason: "InvalidRequest", request: { method, url }, detail }))

type Final = Omit<Answer, "open">

const call = (
  client: InnerClient,
  { maxReplayBytes, omitted, overrides }: AdapterSettings,
  outgoing: Outgoing,
  scope: Scope.Scope
): Effect.Effect<Final, CallError> => {
  const { anonymous = false, body, mayResend = true, method, redirect, secrets, url } = outgoing
  if (!/^[\w!#$%&'*+.^`|~-]+$/.test(method)) return invalid({ ...outgoing, method: "" }, "the method is not valid")
  if (body !== undefined && (method === "GET" || method === "HEAD")) {
    return invalid(outgoing, `a ${method} request cannot have a body`)
  }
  const headers = omitted.size === 0 ? outgoing.headers : filterHeaders(outgoing.headers, (name) => !omitted.has(name))
  const idempotent = mayResend && (isIdempotent(method) || Boolean(headers["idempotency-key"]?.trim()))
  const endpoint = endpointFor({ method, idempotent, followsRedirects: redirect !== "manual", auth: !anonymous })
  // With no redirects allowed, a browser does not follow them out of sight either.
  const options = { ...overrides, headers, ...(redirect !== "follow" && { maxRedirects: 0 }) }

  let final: Final | undefined
  let rejection: Final | undefined
  const aroundExchange: CallExtras["aroundExchange"] = (request, next) => {
    const own = (name: string): boolean => isPortable(name) || name in headers
    const leaving = anonymous ? { ...request, headers: filterHeaders(request.headers, own) } : request
    rejection = undefined
    return Effect.tap(wholeOrStreamed(leaving, next), (response) => {
      if (response.status === 401 && response.stream === undefined) rejection = { request, response }
    })
  }
  const extras: CallExtras = { scope, aroundExchange, method: method as Method, credentials: secrets }

  const stated = /^\d+$/.test(headers["content-length"] ?? "") ? Number(headers["content-length"]) : undefined
  const encoded = body === undefined ? Effect.void : serialize(body, method, stated, maxReplayBytes, scope)
  return Effect.matchEffect(encoded, {
    onFailure: (error) => invalid(outgoing, describe(error)),
    onSuccess: (payload) =>
      client
        .call(
          endpoint,
          { url, body: payload },
          options,
          (reader, request, response) => {
            final = { request, response }
            // The call's span ends with the error that the status stands for.
            return reader.isSuccess(response.status) ? Effect.succeed(final) : reader.fail(request, response)
          },
          extras
        )
        .pipe(
          Effect.catchAll((error) => {
            // Where a 401 has ended the session, the caller knows better what to do with that 401 than with our error.
            const given = final ?? (error._tag === "UnauthorizedError" ? rejection : undefined)
            return given === undefined ? Effect.fail(error) : Effect.succeed(given)
          })
        )
  })
}

/** Up to the headers. A failure or an interruption leaves nothing open. */
const answer = (client: InnerClient, settings: AdapterSettings, outgoing: Outgoing): Effect.Effect<Answer, CallError> =>
  Effect.flatMap(Scope.make(), (scope) => {
    const close = Scope.close(scope, Exit.void)
    return Effect.matchCauseEffect(
      Effect.interruptible(Effect.suspend(() => call(client, settings, outgoing, scope))),
      {
        onFailure: (cause) => Effect.zipRight(close, Effect.failCause(cause)),
        onSuccess: ({ request, response }) =>
          Effect.map(
            response.stream === undefined ? Effect.as(close, undefined) : keepOpen(request, response.stream, close),
            (open) => ({ request, response, open })
          )
      }
    )
  })

/**
 * `use` takes over the answer, and cannot be interrupted before it has. The call gets a fiber of its own: an open body
 * keeps that fiber in memory, and the caller's may end with the very response whose collection would release the body.
 */
export const send = <A>(
  client: InnerClient,
  settings: AdapterSettings,
  outgoing: Outgoing,
  use: (answer: Answer) => A
): Effect.Effect<A, CallError> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(Effect.forkDaemon(answer(client, settings, outgoing)), (fiber) =>
      Effect.matchCauseEffect(restore(fiber.await), {
        onSuccess: (exit) => Effect.map(exit, use),
        onFailure: (cause) =>
          Effect.flatMap(Fiber.interrupt(fiber), (exit) => {
            if (exit._tag === "Success") exit.value.open?.release()
            return Effect.failCause(cause)
          })
      })
    )
  )
