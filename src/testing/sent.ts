/** Reads an `HttpClientRequest` into plain data, for stubs and cassettes. */
import * as HttpBody from "@effect/platform/HttpBody"
import { RequestError } from "@effect/platform/HttpClientError"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import * as UrlParams from "@effect/platform/UrlParams"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Method } from "../core/call.js"
import { concat, noBytes } from "../protocol/bytes.js"
import type { HeaderRecord } from "../protocol/headers.js"

/** A request as it reached the transport, credentials included. */
export interface Sent {
  readonly method: Method
  readonly url: string
  /** By lower-case name. */
  readonly headers: HeaderRecord
  readonly body: Uint8Array
  /** The body as UTF-8. */
  readonly text: string
}

type Content = readonly [body: Uint8Array, contentType?: string | null]

const readBody = (body: HttpBody.HttpBody): Effect.Effect<Content, unknown> => {
  switch (body._tag) {
    case "Empty":
      return Effect.succeed([noBytes])
    case "Uint8Array":
      return Effect.succeed([body.body])
    case "Stream":
      return Effect.map(Stream.runCollect(body.stream), (chunks) => [concat(Chunk.toReadonlyArray(chunks))])
    default:
      return Effect.tryPromise(async (): Promise<Content> => {
        const content = new Response(body._tag === "Raw" ? (body.body as BodyInit) : body.formData)
        return [new Uint8Array(await content.arrayBuffer()), content.headers.get("content-type")]
      })
  }
}

export const urlOf = (request: HttpClientRequest.HttpClientRequest): Effect.Effect<URL, RequestError> =>
  Effect.mapError(
    UrlParams.makeUrl(request.url, request.urlParams, request.hash),
    (cause) => new RequestError({ request, reason: "InvalidUrl", cause })
  )

/** A request that has been read, with its bytes in place of a body that can be read only once. */
export const resendable = (
  request: HttpClientRequest.HttpClientRequest,
  sent: Sent
): HttpClientRequest.HttpClientRequest =>
  request.body._tag === "Stream" || (request.body._tag === "Raw" && request.body.body instanceof ReadableStream)
    ? HttpClientRequest.setBody(request, HttpBody.uint8Array(sent.body, sent.headers["content-type"]))
    : request

/** Reads a request whole, as a server would. */
export const readRequest = (request: HttpClientRequest.HttpClientRequest): Effect.Effect<Sent, RequestError> =>
  Effect.gen(function* () {
    const url = yield* urlOf(request)
    url.hash = ""
    const [body, contentType] = yield* Effect.mapError(
      readBody(request.body),
      (cause) => new RequestError({ request, reason: "Encode", cause })
    )
    const headers = {
      ...(contentType && { "content-type": contentType }),
      ...Object.fromEntries(Object.entries(request.headers))
    }
    return { method: request.method, url: url.href, headers, body, text: new TextDecoder().decode(body) }
  })
