/** The platform's `HttpClientResponse`, as this package's own transports and stubs give it. */
import * as Cookies from "@effect/platform/Cookies"
import * as Headers from "@effect/platform/Headers"
import { ResponseError } from "@effect/platform/HttpClientError"
import type * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as HttpIncomingMessage from "@effect/platform/HttpIncomingMessage"
import * as UrlParams from "@effect/platform/UrlParams"
import * as Effect from "effect/Effect"
import * as Inspectable from "effect/Inspectable"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { concat, toArrayBuffer } from "../../protocol/bytes.js"
import { decodeJsonText, decodeText } from "../../protocol/charset.js"
import { splitSetCookie } from "../../protocol/headers.js"
import { describe } from "../../protocol/invalid.js"

/** An `HttpClientResponse` over a Stream of bytes, for the transports of this package. It uses no promise or timer. */
export class StreamedResponse extends Inspectable.Class implements HttpClientResponse.HttpClientResponse {
  readonly [HttpClientResponse.TypeId]: HttpClientResponse.TypeId = HttpClientResponse.TypeId
  readonly [HttpIncomingMessage.TypeId]: HttpIncomingMessage.TypeId = HttpIncomingMessage.TypeId
  readonly headers: Headers.Headers
  private buffered: Effect.Effect<Uint8Array, ResponseError> | undefined = undefined

  constructor(
    readonly request: HttpClientRequest.HttpClientRequest,
    readonly status: number,
    headers: Headers.Input,
    private readonly chunks: Stream.Stream<Uint8Array, unknown>,
    /** The most bytes to buffer, where `MaxBodySize` is not set. */
    private readonly maxBodySize: number = Infinity
  ) {
    super()
    this.headers = Headers.fromInput(headers)
  }

  private readonly failure = (cause: unknown): ResponseError =>
    new ResponseError({ request: this.request, response: this, reason: "Decode", cause, description: describe(cause) })

  private collect(): Effect.Effect<Uint8Array, ResponseError> {
    return Effect.flatMap(HttpIncomingMessage.MaxBodySize, (configured) => {
      const limit = Number(Option.getOrElse(configured, () => this.maxBodySize))
      const chunks: Array<Uint8Array> = []
      let size = 0
      const add = (chunk: Uint8Array): Effect.Effect<void, ResponseError> => {
        chunks.push(chunk)
        size += chunk.length
        return size > limit
          ? Effect.fail(this.failure(new Error(`the body has more than ${limit} bytes`)))
          : Effect.void
      }
      return Effect.map(Stream.runForEach(this.stream, add), () => concat(chunks))
    })
  }

  private read<A>(parse: (bytes: Uint8Array) => A): Effect.Effect<A, ResponseError> {
    this.buffered ??= Effect.runSync(Effect.cached(this.collect()))
    return Effect.tryMap(this.buffered, { try: (bytes) => parse(bytes), catch: this.failure })
  }

  get remoteAddress(): Option.Option<string> {
    return Option.none()
  }

  get cookies(): Cookies.Cookies {
    return Cookies.fromSetCookie(splitSetCookie(this.headers["set-cookie"]))
  }

  get stream(): Stream.Stream<Uint8Array, ResponseError> {
    return Stream.mapError(this.chunks, this.failure)
  }

  get arrayBuffer(): Effect.Effect<ArrayBuffer, ResponseError> {
    return this.read(toArrayBuffer)
  }

  get text(): Effect.Effect<string, ResponseError> {
    return this.read((bytes) => decodeText(bytes, this.headers["content-type"]))
  }

  get json(): Effect.Effect<unknown, ResponseError> {
    return this.read((bytes) =>
      bytes.length === 0 ? null : JSON.parse(decodeJsonText(bytes, this.headers["content-type"]))
    )
  }

  get urlParamsBody(): Effect.Effect<UrlParams.UrlParams, ResponseError> {
    return Effect.map(this.text, (text) => UrlParams.fromInput(new URLSearchParams(text)))
  }

  get formData(): Effect.Effect<FormData, ResponseError> {
    const headers = { "content-type": this.headers["content-type"] ?? "" }
    return Effect.tryMapPromise(this.arrayBuffer, {
      try: (bytes) => new Response(bytes, { headers }).formData(),
      catch: this.failure
    })
  }

  toJSON(): unknown {
    return { _id: "@effect/platform/HttpClientResponse", method: this.request.method, status: this.status }
  }
}
