/** Packs and unpacks one message. Node's zlib answers at once, which spares each message several promises. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { nodeModule } from "../internal/nodeModule.js"
import { concat } from "../protocol/bytes.js"
import { describe } from "../protocol/invalid.js"
import { tooLarge, Violation } from "./frames.js"

const through = async (bytes: Uint8Array, transform: GenericTransformStream, limit: number): Promise<Uint8Array> => {
  const reader = new Blob([bytes as BlobPart]).stream().pipeThrough<Uint8Array>(transform).getReader()
  const chunks: Array<Uint8Array> = []
  let size = 0
  for (let step = await reader.read(); !step.done; step = await reader.read()) {
    if ((size += step.value.length) > limit) {
      await reader.cancel()
      throw tooLarge(limit)
    }
    chunks.push(step.value)
  }
  return concat(chunks)
}

export const gzip = (bytes: Uint8Array): Effect.Effect<Uint8Array> => {
  const zlib = nodeModule("node:zlib")
  return zlib === undefined
    ? Effect.promise(() => through(bytes, new CompressionStream("gzip"), Infinity))
    : Either.right(zlib.gzipSync(bytes))
}

/** Stops as soon as the result passes `limit`. It gives an `Either` where it did not have to wait. */
export const gunzip = (bytes: Uint8Array, limit: number): Effect.Effect<Uint8Array, Violation> => {
  // Some servers mark an empty message as packed, and send no bytes for it.
  if (bytes.length === 0) return Either.right(bytes)
  const toViolation = (thrown: unknown): Violation => {
    if (thrown instanceof Violation) return thrown
    if (Object(thrown).code === "ERR_BUFFER_TOO_LARGE") return tooLarge(limit)
    return new Violation(`cannot unpack a message: ${describe(thrown)}`)
  }
  const zlib = nodeModule("node:zlib")
  return zlib === undefined
    ? Effect.tryPromise({ try: () => through(bytes, new DecompressionStream("gzip"), limit), catch: toViolation })
    : Either.try({
        try: () => zlib.gunzipSync(bytes, { maxOutputLength: Math.min(limit, 2 ** 31 - 1) }),
        catch: toViolation
      })
}
