import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Invalid } from "../protocol/invalid.js"

const formats: Readonly<Record<string, string>> = { gzip: "gzip", "x-gzip": "gzip", deflate: "deflate", br: "brotli" }

/** The codings of a `Content-Encoding` header, in the order in which to undo them. Labels such as "none" are not one. */
export const codingsOf = (header: string | undefined): ReadonlyArray<string> =>
  (header?.toLowerCase().match(/\b(x-gzip|gzip|deflate|br|zstd|compress)\b/g) ?? []).reverse()

const undo = (chunks: Stream.Stream<Uint8Array, unknown>, coding: string): Stream.Stream<Uint8Array, unknown> =>
  Stream.unwrapScoped(
    Effect.gen(function* () {
      const transform = yield* Effect.try({
        try: () => new DecompressionStream((formats[coding] ?? coding) as CompressionFormat),
        catch: () => new Invalid(`this transport cannot read the content encoding "${coding}"`)
      })
      const source: ReadableStream = yield* Stream.toReadableStreamEffect(chunks)
      return Stream.fromReadableStream({ evaluate: () => source.pipeThrough(transform), onError: (error) => error })
    })
  )

/** Decompresses for the transports that do not. */
export const decompress = (
  chunks: Stream.Stream<Uint8Array, unknown>,
  codings: ReadonlyArray<string>
): Stream.Stream<Uint8Array, unknown> =>
  codings.length > 3
    ? Stream.fail(new Invalid("the body has more than 3 content encodings"))
    : codings.reduce(undo, chunks)
