/** Undoes `Content-Encoding` for the transports that hand over a body as it was sent. */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { HeaderRecord } from "../../protocol/headers.js"
import { Invalid } from "../../protocol/invalid.js"
import { inBrowser } from "../../protocol/runtime.js"

const formats: Readonly<Record<string, string>> = { gzip: "gzip", "x-gzip": "gzip", deflate: "deflate", br: "brotli" }

/** The codings of a `Content-Encoding` header, in the order in which to undo them. Labels such as "none" are not one. */
export const codingsOf = (header: string | undefined): ReadonlyArray<string> =>
  (header?.toLowerCase().match(/\b(x-gzip|gzip|deflate|br|zstd|compress)\b/g) ?? []).reverse()

/** Whether `fetch` has undone a `Content-Encoding`. It leaves the header either way, and each runtime has its own gaps. */
export const fetchUndoes = (header: string, sent: HeaderRecord): boolean => {
  if ("Deno" in globalThis) {
    return /^(gzip|br)$/i.test(header) && sent["range"] === undefined && sent["accept-encoding"] !== "identity"
  }
  const codings = codingsOf(header)
  if (codings.includes("compress")) return false
  if ("Bun" in globalThis) return codings.length < 2
  // One label that names no coding makes Node and Chromium pass the body on as it is. Other browsers skip it.
  return codings.length === header.split(",").length || (inBrowser() && !/Chrome/.test(globalThis.navigator?.userAgent))
}

export const unreadable = (coding: string): Invalid =>
  new Invalid(`this transport cannot read the content encoding "${coding}"`)

const undo = (chunks: Stream.Stream<Uint8Array, unknown>, coding: string): Stream.Stream<Uint8Array, unknown> =>
  Stream.unwrapScoped(
    Effect.gen(function* () {
      // Each pull gives one chunk that is not empty.
      const pull = yield* Stream.toPull(
        Stream.flatMap(chunks, (chunk) => (chunk.length > 0 ? Stream.succeed(chunk) : Stream.empty))
      )
      const first = yield* Effect.catchAll(Effect.asSome(pull), (error) =>
        error._tag === "None" ? Effect.succeedNone : Effect.fail(error.value)
      )
      // Servers label an empty body too.
      if (first._tag === "None") return Stream.empty
      // Some servers leave out deflate's zlib wrapper, whose first byte ends in 8.
      const bare = coding === "deflate" && (Chunk.unsafeHead(first.value)[0]! & 15) !== 8
      const transform = yield* Effect.try({
        try: () => new DecompressionStream((bare ? "deflate-raw" : (formats[coding] ?? coding)) as CompressionFormat),
        catch: () => unreadable(coding)
      })
      const source: ReadableStream = yield* Stream.toReadableStreamEffect(
        Stream.concat(Stream.fromChunk(first.value), Stream.repeatEffectChunkOption(pull))
      )
      return Stream.fromReadableStream({ evaluate: () => source.pipeThrough(transform), onError: (error) => error })
    })
  )

/** Decompresses for the transports that do not. */
export const decompress = (
  chunks: Stream.Stream<Uint8Array, unknown>,
  codings: ReadonlyArray<string>
): Stream.Stream<Uint8Array, unknown> =>
  codings.length > 3
    ? // Only a stream that was started lets its connection go.
      Stream.flatMap(chunks, () => Stream.fail(new Invalid("the body has more than 3 content encodings")))
    : codings.reduce(undo, chunks)
