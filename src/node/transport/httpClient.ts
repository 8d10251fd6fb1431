/**
 * The transport as a standard `HttpClient`. It converts the request, and gives the response's body as a Stream that
 * pauses the connection while nobody reads.
 */
import * as HttpClient from "@effect/platform/HttpClient"
import { RequestError } from "@effect/platform/HttpClientError"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as Chunk from "effect/Chunk"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Runtime from "effect/Runtime"
import * as Stream from "effect/Stream"
import { isReplayable } from "../../core/payload.js"
import type { Timings } from "../../core/response.js"
import { CurrentExchange } from "../../pipeline/transport/currentExchange.js"
import { StreamedResponse } from "../../pipeline/transport/platformResponse.js"
import { classifyFault } from "../../protocol/fault.js"
import { checkHeaders, type HeaderRecord } from "../../protocol/headers.js"
import { describe } from "../../protocol/invalid.js"
import { basicOf } from "./address.js"
import {
  needsOf,
  type Outgoing,
  type Receiver,
  type RequestHandle,
  type ResponseHead,
  type StartRequest
} from "./callbacks.js"
import { BodyFailure, toUpload } from "./upload.js"

const maxBodySize = 64 * 2 ** 20
/** How much of a body is taken before anyone reads, so that a small one frees its connection by itself. */
const readAhead = 64 * 2 ** 10
/** A stream of messages is busy where this many chunks came together. */
const busyBatch = 4

/** Keyed by a response's headers, since every wrapper of a response keeps that same object. */
const extrasByHeaders = new WeakMap<object, Extras>()

/** What the platform's response has no place for. Both are complete once the body has ended. */
interface Extras {
  readonly timings: Timings
  readonly trailers: HeaderRecord
}

export const extrasOf = (response: HttpClientResponse): Extras | undefined => extrasByHeaders.get(response.headers)

/** Holds a body between the connection and its reader. It must not hold the response, which aborts when collected. */
class ResponseBuffer implements Receiver {
  readonly trailers: HeaderRecord = {}
  private readonly handle: RequestHandle
  private readonly changed = Effect.unsafeMakeLatch()
  private chunks: Array<Uint8Array> = []
  private size = 0
  private taken = false
  private head: ResponseHead | undefined = undefined
  /** None for a whole body, and otherwise what cut it. */
  private outcome: Option.Option<unknown> | undefined = undefined

  /** Whether the reader is woken once for all chunks that came together. */
  private readonly batches: boolean
  private lastBatch = 0

  constructor(send: StartRequest, request: Outgoing) {
    this.batches = needsOf(request)?.batches === true
    this.handle = send(request, this)
  }

  onHead(head: ResponseHead): void {
    this.head = head
    this.changed.unsafeOpen()
  }

  onChunk(chunk: Uint8Array): boolean {
    this.chunks.push(chunk)
    this.size += chunk.length
    if (!this.batches || this.size >= readAhead) this.changed.unsafeOpen()
    else if (this.chunks.length === 1) {
      const wake = (): void => this.changed.unsafeOpen()
      // Waking a Stream costs as much as many messages do, so a busy one waits a millisecond for more.
      if (this.lastBatch >= busyBatch) setTimeout(wake, 1)
      else setImmediate(wake)
    }
    return this.size < readAhead
  }

  onEnd(trailers?: HeaderRecord): void {
    Object.assign(this.trailers, trailers)
    this.outcome ??= Option.none()
    this.changed.unsafeOpen()
  }

  onError(cause: unknown): void {
    this.outcome ??= Option.some(cause)
    this.changed.unsafeOpen()
  }

  readonly abort = (): void => {
    this.handle.abort()
    if (this.outcome === undefined) this.onError(new Error("the request was aborted"))
  }

  get answer(): Effect.Effect<ResponseHead, unknown> {
    return Effect.flatMap(this.changed.await, () =>
      this.head ? Effect.succeed(this.head) : Effect.fail(Option.getOrUndefined(this.outcome!))
    )
  }

  private readonly pull: Effect.Effect<Chunk.Chunk<Uint8Array>, Option.Option<unknown>> = Effect.suspend(() => {
    const { chunks, size } = this
    if (chunks.length > 0) {
      this.lastBatch = chunks.length
      this.chunks = []
      this.size = 0
      if (size >= readAhead) this.handle.resume()
      return Effect.succeed(Chunk.unsafeFromArray(chunks))
    }
    if (this.outcome !== undefined) return Effect.fail(this.outcome)
    this.changed.unsafeClose()
    return Effect.zipRight(this.changed.await, this.pull)
  })

  get body(): Stream.Stream<Uint8Array, unknown> {
    return Stream.suspend(() => {
      if (this.taken) return Stream.fail(new Error("the body has been read already"))
      this.taken = true
      return Stream.ensuring(Stream.repeatEffectChunkOption(this.pull), Effect.sync(this.abort))
    })
  }
}

const toOutgoing = (request: HttpClientRequest, url: URL, runtime: Runtime.Runtime<never>): Outgoing => {
  const { "content-length": stated, ...headers }: Record<string, string> = Object.fromEntries(
    Object.entries(request.headers)
  )
  // Present where an ApiClient sends the request.
  const original = Option.getOrUndefined(Context.getOption(runtime.context, CurrentExchange))?.request
  const replayable = original?.body !== undefined && isReplayable(original.body)
  const statedLength = stated === undefined ? undefined : Number(stated)
  const { body, length, rebuildBody, type } = toUpload(request.body, statedLength, replayable, runtime)
  if (length !== undefined) headers["content-length"] = String(length)
  // Only a form's own type names its boundary.
  if (type !== undefined && (!headers["content-type"] || request.body._tag === "FormData"))
    headers["content-type"] = type
  const basic = basicOf(url)
  if (basic !== undefined) headers["authorization"] ??= basic
  checkHeaders(headers)
  // The client decides what becomes of a streamed body that is compressed though it asked for none: a file keeps it.
  const undecoded = original?.call.scope !== undefined && original.headers["accept-encoding"] === "identity"
  const target = `${url.protocol}//${url.host}${url.pathname}${url.search}`
  return { method: request.method, url: target, headers, body, rebuildBody, undecoded, call: original?.call }
}

const requestError = (request: HttpClientRequest, cause: unknown): RequestError =>
  cause instanceof BodyFailure
    ? new RequestError({ request, reason: "Encode", cause: cause.cause, description: cause.message })
    : new RequestError({ request, reason: "Transport", cause, description: classifyFault(cause).message })

export const makeHttpClient = (send: StartRequest): HttpClient.HttpClient => {
  const client = HttpClient.make((request, url, signal) =>
    Effect.flatMap(Effect.runtime<never>(), (runtime) => {
      if (!/^https?:$/.test(url.protocol)) {
        return Effect.fail(new RequestError({ request, reason: "InvalidUrl", description: "must be http or https" }))
      }
      let buffer: ResponseBuffer
      try {
        buffer = new ResponseBuffer(send, toOutgoing(request, url, runtime))
      } catch (cause) {
        return Effect.fail(new RequestError({ request, reason: "Encode", cause, description: describe(cause) }))
      }
      signal.addEventListener("abort", buffer.abort, { once: true })
      return Effect.mapBoth(
        Effect.onInterrupt(buffer.answer, () => Effect.sync(buffer.abort)),
        {
          onFailure: (cause) => requestError(request, cause),
          onSuccess: ({ headers, status, timings }) => {
            const response = new StreamedResponse(request, status, headers, buffer.body, maxBodySize)
            extrasByHeaders.set(response.headers, { timings, trailers: buffer.trailers })
            return response
          }
        }
      )
    })
  )
  // `make` wraps each response, and ApiClient looks for these on what it is given.
  return HttpClient.transformResponse(
    client,
    Effect.map((response) => Object.assign(response, extrasOf(response)))
  )
}
