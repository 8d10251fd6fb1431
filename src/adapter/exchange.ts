/**
 * Decides whether a response comes whole or as a stream. An adapter cannot ask its caller, so it reads each body for a
 * moment. One that ends by then is whole, and can be cached, shared, logged and judged by `retry.when`. Any other goes
 * up as a stream, with nothing lost.
 */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { CallExtras, InnerRequest } from "../client/innerClient.js"
import { LoadingError } from "../core/errors.js"
import type { Request } from "../core/request.js"
import type { Response } from "../core/response.js"
import { cutOff, isTransient } from "../core/transient.js"
import { mostRetries } from "../pipeline/retryPolicy.js"
import { concat } from "../protocol/bytes.js"
import { ReadAhead } from "./readAhead.js"

/** The most that is read of a response before its caller asks. */
export const maxWholeBytes = 1_048_576

export const hasNoBody = (method: string, status: number): boolean =>
  method === "HEAD" || status === 204 || status === 205 || status === 304

export const released = (request: Request): LoadingError =>
  new LoadingError({ reason: "Cancelled", request, detail: "the response was released before its body was read" })

const streamTypes = /^\s*(audio\/|video\/|[^;]*(event-?stream|ndjson|jsonl|json-seq|mixed-replace|grpc|connect\+))/i

/** How many milliseconds the end of a body is worth waiting for. */
const waitFor = ({ headers, status }: Response): number => {
  if (streamTypes.test(headers["content-type"] ?? "") || Number(headers["content-length"]) > maxWholeBytes) return 0
  const willEnd =
    status >= 300 ||
    ["content-length", "etag", "last-modified"].some((name) => name in headers) ||
    /max-age="?[1-9]/i.test(headers["cache-control"] ?? "")
  return willEnd ? 1000 : 100
}

/** A body that breaks off fails its try only where another follows. Otherwise the caller gets the status and the start. */
const isResent = (request: InnerRequest, { status }: Response, cause: Cause.Cause<LoadingError>): boolean =>
  request.call.isSuccess(status) &&
  request.attempt <= mostRetries(request.call.settings.retry) &&
  request.call.mayResend(request) &&
  [...Cause.failures(cause)].some((error) => isTransient(error, cutOff))

const gather = (
  request: InnerRequest,
  response: Response,
  scope: Scope.Scope,
  timeLeft: number
): Effect.Effect<Response, LoadingError> => {
  const { stream } = response
  const millis = hasNoBody(request.method, response.status) ? Infinity : Math.min(waitFor(response), timeLeft / 4)
  if (stream === undefined || millis <= 0) return Effect.succeed(response)
  const ahead = new ReadAhead<LoadingError>(maxWholeBytes)
  return Effect.forkIn(Effect.interruptible(ahead.fill(stream.chunks)), scope).pipe(
    Effect.zipRight(
      Scope.addFinalizer(
        scope,
        Effect.sync(() => ahead.stop(() => released(request)))
      )
    ),
    Effect.zipRight(ahead.settle(millis)),
    Effect.flatMap((): Effect.Effect<Response, LoadingError> => {
      const { outcome } = ahead
      if (outcome?._tag === "Success")
        return Effect.succeed({ ...response, body: concat(ahead.take()), stream: undefined })
      if (outcome !== undefined && isResent(request, response, outcome.cause)) return Effect.failCause(outcome.cause)
      return Effect.succeed({ ...response, stream: { ...stream, chunks: Stream.repeatEffectChunkOption(ahead.pull) } })
    })
  )
}

/**
 * Each exchange has a scope of its own until it turns out to be a stream: one that is shared, or that refreshes the
 * cache, outlives the call that started it.
 */
export const wholeOrStreamed: NonNullable<CallExtras["aroundExchange"]> = (request, send) =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(Scope.make(), (scope) => {
      const { clock, endsAt, settings } = request.call
      // The wait for the body must not be what makes the call time out.
      const limit = Math.min(clock.unsafeCurrentTimeMillis() + settings.timeout, endsAt)
      const close = Scope.close(scope, Exit.void)
      const work = Effect.flatMap(
        Effect.suspend(() => send({ ...request, openIn: scope })),
        (response) => gather(request, response, scope, limit - clock.unsafeCurrentTimeMillis())
      )
      return Effect.flatMap(Effect.exit(restore(work)), (exit) => {
        if (exit._tag === "Failure" || exit.value.stream === undefined) return Effect.zipRight(close, exit)
        const stream = { chunks: Stream.ensuring(exit.value.stream.chunks, close), release: close }
        return Effect.as(Scope.addFinalizer(request.call.scope!, close), { ...exit.value, stream })
      })
    })
  )
