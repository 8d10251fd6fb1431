import * as HttpBody from "@effect/platform/HttpBody"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Exchange } from "../core/currentExchange.js"
import type { Source } from "../core/exchange.js"
import { toSource } from "../endpoint/multipart.js"
import { Invalid } from "../protocol/invalid.js"
import { inBrowser } from "../protocol/runtime.js"

/** The bytes of a source, held to its declared length: a server would cut a longer body, and wait for a shorter. */
const checkedBytes = ({ length, stream }: Source, exchange: Exchange): Stream.Stream<Uint8Array, unknown> =>
  Stream.suspend(() => {
    let sent = 0
    const wrong = Effect.suspend(() =>
      Effect.fail(new Invalid(`the stream does not have the declared ${length} bytes`))
    )
    return stream.pipe(
      Stream.tap((chunk) => ((sent += chunk.length) > (length ?? Infinity) ? wrong : Effect.void)),
      Stream.concat(Stream.execute(Effect.suspend(() => (sent < (length ?? 0) ? wrong : Effect.void)))),
      Stream.tapErrorCause((cause) =>
        Effect.sync(() => {
          if (!Cause.isInterruptedOnly(cause)) exchange.bodyFailure = { cause: Cause.squash(cause) }
        })
      )
    )
  })

/** A request's body in a form that every transport can send. */
export const toHttpBody = (exchange: Exchange): HttpBody.HttpBody => {
  const { body, headers } = exchange.request
  if (body === undefined) return HttpBody.empty
  const contentType = headers["content-type"] ?? "application/octet-stream"
  if (body instanceof Uint8Array) return HttpBody.uint8Array(body, contentType)
  // Browsers read a Blob from disk as they send it, and stream nothing else over HTTP/1.1.
  if (body instanceof Blob && inBrowser()) return HttpBody.raw(body, { contentType, contentLength: body.size })
  const source = toSource(body)
  return HttpBody.stream(checkedBytes(source, exchange), contentType, source.length)
}
