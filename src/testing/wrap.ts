/** Helpers for an `HttpClient` that sits on top of another, as `Chaos`, a recorder and `Stub.passThrough` do. */
import * as HttpClient from "@effect/platform/HttpClient"
import { type HttpClientError, isHttpClientError, RequestError, ResponseError } from "@effect/platform/HttpClientError"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { CurrentExchange, type Exchange } from "../pipeline/transport/currentExchange.js"
import { hookFetch } from "../pipeline/transport/fetchHook.js"
import { StreamedResponse } from "../pipeline/transport/platformResponse.js"
import { abort, bytesOf } from "../pipeline/transport/responseBody.js"

export type ResponseEffect = Effect.Effect<HttpClientResponse, HttpClientError>
export type Forward = (request: HttpClientRequest) => ResponseEffect
type Handle = (request: HttpClientRequest, exchange: Exchange | undefined, send: Forward) => ResponseEffect

/** The two functions that `HttpClient.makeWith` stores on every client. */
export interface Stages {
  readonly preprocess: HttpClient.HttpClient.Preprocess<HttpClientError, never>
  readonly postprocess: HttpClient.HttpClient.Postprocess<HttpClientError, never>
}

export const stagesOf = (client: HttpClient.HttpClient): Stages => client as unknown as Stages

/** A client that decides for each request whether, and how, the inner one gets it. */
export const wrap = (inner: Stages, handle: Handle): HttpClient.HttpClient =>
  HttpClient.makeWith(
    (prepared) =>
      Effect.gen(function* () {
        const context = yield* Effect.context<never>()
        const exchange = Option.getOrUndefined(Context.getOption(context, CurrentExchange))
        let filtered: ResponseError | undefined
        // `hookFetch` has already run outside, where it cannot see a `Fetch` that was provided to the inner Layer. So
        // run it again inside.
        const send: Forward = (request) =>
          inner.postprocess(Effect.as(exchange ? hookFetch : Effect.void, request)).pipe(
            Effect.mapInputContext((_: Context.Context<never>) => context),
            Effect.catchTag("ResponseError", (error) =>
              error.reason === "StatusCode" ? Effect.succeed((filtered = error).response) : Effect.fail(error)
            )
          )
        const response = yield* handle(yield* prepared, exchange, send)
        if (filtered === undefined) return response
        const { description = "", reason, request } = filtered
        return yield* new ResponseError({ request, response, reason, description })
      }),
    inner.preprocess
  )

export const noResponse = (request: HttpClientRequest, cause: unknown): ResponseEffect =>
  Effect.fail(new RequestError({ request, reason: "Transport", cause }))

/** The bytes of a body, even where a wrapper below has read it. It fails with what the transport failed with. */
export const chunksOf = (response: HttpClientResponse): Stream.Stream<Uint8Array, unknown> =>
  Stream.mapError(bytesOf(response), (error) => (isHttpClientError(error) ? (error.cause ?? error) : error))

/** Lets the connection of an unread response go. */
export const discard = (response: HttpClientResponse): Effect.Effect<void> => Effect.uninterruptible(abort(response))

export const isBodiless = (method: string, status: number): boolean =>
  method === "HEAD" || status === 204 || status === 304

/** A response with another body. */
export const withChunks = (
  source: HttpClientResponse,
  chunks: Stream.Stream<Uint8Array, unknown>
): HttpClientResponse => {
  const response = new StreamedResponse(source.request, source.status, source.headers, chunks)
  const { timings, trailers } = source as { timings?: unknown; trailers?: unknown }
  return Object.defineProperties(response, {
    cookies: { get: () => source.cookies },
    timings: { value: timings },
    trailers: { value: trailers }
  })
}
