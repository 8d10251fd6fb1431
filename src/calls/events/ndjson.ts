/** Reads and writes newline-delimited JSON. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import type { CallError } from "../../core/errors.js"
import { andThen, branch } from "../../endpoint/schema.js"
import { concat, noBytes, utf8 } from "../../protocol/bytes.js"
import { describe, type Invalid } from "../../protocol/invalid.js"
import { failuresOf, isCut } from "./failures.js"
import {
  badData,
  cutOff,
  type DataCodec,
  type EventResponse,
  type ListFormat,
  tooLarge,
  undecodable
} from "./format.js"
import { bytesOf, type Data, Lines } from "./lines.js"
import { makeCrReplacer, makeTranscoder } from "./ndjsonText.js"
import { markEnded, resumeStates } from "./resumeState.js"
import { split, type Splitter, type Stop } from "./split.js"

/** The media type of newline-delimited JSON. */
export const ndjsonType = "application/x-ndjson"

const isBlank = (line: Data): boolean => typeof line === "string" && /^\ufeff?[ \r\t]*$/.test(line)

const withoutCr = (line: Data): Data => (line.at(-1) === "\r" || line.at(-1) === 13 ? line.slice(0, -1) : line)

interface Line {
  readonly data: Data
  /** Whether the body ended before its line break. */
  readonly unfinished: boolean
}

const splitter = (source: EventResponse, isJson: boolean, limit: number): Splitter<Line> => {
  const lines = new Lines(false)
  const toUtf8 = makeTranscoder(source.response.headers["content-type"], isJson)
  const replaceCr = isJson ? makeCrReplacer() : (bytes: Uint8Array) => bytes
  const add = (found: Array<Data>, unfinished: boolean, parts: Array<Line>): Stop => {
    for (const line of found) {
      // A character is at most three bytes, so most lines need no count.
      if (line.length * 3 > limit && bytesOf(line).length > limit) return tooLarge(source, limit)
      if (!isBlank(line)) parts.push({ data: withoutCr(line), unfinished })
    }
    return lines.pending > limit ? tooLarge(source, limit) : undefined
  }
  return (chunk, parts) => {
    let bytes: Uint8Array
    try {
      bytes = replaceCr(toUtf8(chunk))
    } catch (thrown) {
      return undecodable(source, noBytes, describe(thrown))
    }
    return add(lines.feed(bytes), false, parts) ?? (chunk === undefined ? add([lines.rest()], true, parts) : undefined)
  }
}

/** One value a line. The last line needs no line break, so one that was cut fails as the bad JSON that it is. */
export const ndjsonFormat = (codec: DataCodec, limit: number): ListFormat => ({
  read: (source, reader) =>
    Stream.suspend(() => {
      if (source.response.status === 204) markEnded(source)
      const { inItem, inUndecoded } = failuresOf(source, reader)
      let index = 0
      return split(source, splitter(source, codec.isJson, limit), ({ data, unfinished }) => {
        const at = index++
        return branch<unknown, Invalid, unknown, CallError>(
          codec.decode(source, data),
          (error) =>
            Effect.zipRight(
              inUndecoded(data),
              // `listen` can ask for a cut line again.
              Effect.fail(
                unfinished && resumeStates.has(source.request) && isCut(data)
                  ? cutOff(source, "inside a line")
                  : badData(source, data, error, [at])
              )
            ),
          (value) => (inItem ? andThen(inItem(data), () => Either.right(value)) : Either.right(value))
        )
      })
    }),
  write: (items) =>
    Effect.map(
      Effect.forEach(items, (item) => codec.encode(item)),
      (lines) => concat(lines.flatMap((line) => [line, utf8("\n")]))
    )
})
