/** Turns a request's body into one that any `HttpClient` can send, with progress, back-pressure and a checked length. */
import * as HttpBody from "@effect/platform/HttpBody"
import * as Cause from "effect/Cause"
import * as Chunk from "effect/Chunk"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Payload, Source } from "../../core/payload.js"
import { report } from "../../core/progress.js"
import { toSource } from "../../endpoint/multipart.js"
import { makeDeferred } from "../../internal/fiber.js"
import { Invalid } from "../../protocol/invalid.js"
import { inBrowser } from "../../protocol/runtime.js"
import type { CallState } from "../callState.js"
import type { Exchange } from "./currentExchange.js"

/** The bytes of a source, held to its declared length: a server would cut a longer body, and wait for a shorter. */
const checkedBytes = ({ length, stream }: Source): Stream.Stream<Uint8Array, unknown> =>
  Stream.suspend(() => {
    let size = 0
    // With its last byte a body is whole to the server, so that chunk waits until the stream has ended well.
    const last: Array<Uint8Array> = []
    const wrong = Effect.suspend(() =>
      Effect.fail(new Invalid(`the stream does not have the declared ${length} bytes`))
    )
    return stream.pipe(
      Stream.filter((chunk) => chunk.length > 0),
      Stream.tap((chunk) => ((size += chunk.length) > (length ?? Infinity) ? wrong : Effect.void)),
      Stream.filter((chunk) => size !== length || !last.push(chunk)),
      Stream.concat(
        Stream.suspend(() => (size < (length ?? 0) ? wrong : Stream.fromChunk(Chunk.unsafeFromArray(last))))
      )
    )
  })

/** Waits for one turn of the event loop. It uses no timer, which a test may have frozen. */
const turn = /* @__PURE__ */ Effect.async<void>((resume) => {
  const { port1, port2 } = new MessageChannel()
  port1.addEventListener("message", () => (port1.close(), resume(Effect.void)))
  port1.start()
  port2.postMessage(0)
})

/** Keeps a source that is always ready from filling memory, or from starving the timers and sockets that would stop it. */
const paced = (bytes: Stream.Stream<Uint8Array, unknown>): Stream.Stream<Uint8Array, unknown> => {
  let run = 0
  return bytes.pipe(
    // After a reset, fetch reads on without ever waiting.
    Stream.tap((chunk) => ((run += chunk.length + 4096) < 4_194_304 ? Effect.void : ((run = 0), turn))),
    // NodeHttpClient.layer waits for the socket to drain only between the elements of one Chunk.
    Stream.mapConcat((chunk) => (chunk.length < 8192 ? [chunk] : [chunk.subarray(0, 4096), chunk.subarray(4096)]))
  )
}

const slice = 65_536

/** Notes each step of an upload. A large chunk goes in slices, or it would be one step. */
const tracked = (call: CallState, source: Source): Stream.Stream<Uint8Array, unknown> => {
  const listener = call.options?.onUploadProgress
  let bytes = 0
  return checkedBytes(source).pipe(
    Stream.mapConcat((chunk) =>
      Array.from({ length: Math.ceil(chunk.length / slice) }, (_, index) =>
        chunk.subarray(index * slice, (index + 1) * slice)
      )
    ),
    Stream.tap((chunk) => {
      call.noteUploadMoved()
      return listener === undefined ? Effect.void : report(listener, (bytes += chunk.length), source.length)
    })
  )
}

/** Reads a source into a Blob, for browsers: most cannot send a stream, and some send its name instead. */
export const toBlob = (source: Source): Effect.Effect<Blob, unknown> =>
  Effect.map(
    Stream.runCollect(Stream.map(checkedBytes(source), (chunk) => new Blob([chunk as BlobPart]))),
    (parts) => new Blob([...parts])
  )

/** A request's body in a form that every transport can send. Throws `Invalid`. */
export const toHttpBody = (exchange: Exchange, body: Payload, stopsByItself: boolean): HttpBody.HttpBody => {
  const { headers, method } = exchange.request
  const contentType = headers["content-type"] ?? "application/octet-stream"
  const call = exchange.request.call
  const inOnePiece = inBrowser() || call.options?.onUploadProgress === undefined
  if (body instanceof Uint8Array && inOnePiece) return HttpBody.uint8Array(body, contentType)
  // Browsers read a Blob from disk as they send it, and stream nothing else over HTTP/1.1.
  if (body instanceof Blob && inBrowser()) return HttpBody.raw(body, { contentType, contentLength: body.size })
  const source = toSource(body)
  // node:http would send it unframed, and the server would read its bytes as the next request.
  if (source.length === undefined && !method.startsWith("P")) {
    throw new Invalid(`a stream in a ${method} request needs a length`, ["body"])
  }
  const upload = (exchange.upload = {
    failed: makeDeferred<unknown>(),
    over: makeDeferred<never, Error>()
  })
  let runs = 0
  // An HttpClient that retries runs the stream again, and would send what is left of it as the whole.
  const once = Stream.suspend(() =>
    runs++ > 0 && source.replayable !== true
      ? Stream.fail(new Invalid("the HttpClient reads it twice, as to retry, but it is not replayable"))
      : paced(tracked(call, source))
  )
  const bytes = once.pipe(
    // Told of a failure, node:http ends the body as if it were whole. The exchange is aborted instead.
    Stream.catchAllCause((cause) =>
      Stream.fromEffect(Effect.zipRight(Deferred.succeed(upload.failed, Cause.squash(cause)), Effect.never))
    )
  )
  // Left alone, fetch reads an aborted body to its end. Stopping it takes a fiber for each chunk, and so memory.
  return HttpBody.stream(
    stopsByItself ? bytes : Stream.interruptWhenDeferred(bytes, upload.over),
    contentType,
    source.length
  )
}
