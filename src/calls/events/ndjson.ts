/** Reads and writes newline-delimited JSON. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { CallError } from "../../core/errors.js"
import { concat, utf8 } from "../../protocol/bytes.js"
import { type DataCodec, type ListFormat, split, tooLarge } from "./format.js"
import { Lines } from "./lines.js"

const isBlank = (line: Uint8Array): boolean =>
  line
    .subarray(line[0] === 0xef && line[1] === 0xbb && line[2] === 0xbf ? 3 : 0)
    .every((byte) => byte === 32 || byte === 13 || byte === 9)

/** One value a line. The last line needs no line break, so one that was cut fails as the bad JSON that it is. */
export const ndjsonFormat = (codec: DataCodec, limit: number): ListFormat => ({
  read: (source) =>
    Stream.suspend(() => {
      const lines = new Lines(false)
      let index = 0
      return split(source, function* (chunk): Generator<Uint8Array, CallError | void> {
        for (const line of chunk === undefined ? [lines.rest()] : lines.feed(chunk)) {
          if (line.length > limit) return tooLarge(source, limit)
          if (!isBlank(line)) yield line.at(-1) === 13 ? line.subarray(0, -1) : line
        }
        return lines.pending > limit ? tooLarge(source, limit) : undefined
      }).pipe(Stream.mapEffect((line) => codec.decode(source, line, [index++])))
    }),
  write: (items) =>
    Effect.map(
      Effect.forEach(items, (item) => codec.encode(item)),
      (lines) => concat(lines.flatMap((line) => [line, utf8("\n")]))
    )
})
