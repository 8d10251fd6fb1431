/** Reads and writes newline-delimited JSON. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { CallError } from "../../core/errors.js"
import { concat, noBytes, utf8 } from "../../protocol/bytes.js"
import { describe } from "../../protocol/invalid.js"
import { failuresOf, isCut } from "./failures.js"
import { cutOff, type DataCodec, type EventResponse, type ListFormat, split, tooLarge, undecodable } from "./format.js"
import { Lines } from "./lines.js"
import { makeCrReplacer, makeTranscoder } from "./ndjsonText.js"
import { markEnded, resumeStates } from "./resumeState.js"

/** The media type of newline-delimited JSON. */
export const ndjsonType = "application/x-ndjson"

const isBlank = (line: Uint8Array): boolean =>
  line
    .subarray(line[0] === 0xef && line[1] === 0xbb && line[2] === 0xbf ? 3 : 0)
    .every((byte) => byte === 32 || byte === 13 || byte === 9)

interface Line {
  readonly data: Uint8Array
  /** Whether the body ended before its line break. */
  readonly unfinished: boolean
}

const linesOf = (source: EventResponse, isJson: boolean, limit: number): Stream.Stream<Line, CallError> => {
  const lines = new Lines(false)
  const toUtf8 = makeTranscoder(source.response.headers["content-type"], isJson)
  const replaceCr = isJson ? makeCrReplacer() : (bytes: Uint8Array) => bytes
  function* emit(found: Iterable<Uint8Array>, unfinished: boolean): Generator<Line, CallError | undefined> {
    for (const line of found) {
      if (line.length > limit) return tooLarge(source, limit)
      if (!isBlank(line)) yield { data: line.at(-1) === 13 ? line.subarray(0, -1) : line, unfinished }
    }
    return lines.pending > limit ? tooLarge(source, limit) : undefined
  }
  return split(source, function* (chunk): Generator<Line, CallError | void> {
    let bytes: Uint8Array
    try {
      bytes = replaceCr(toUtf8(chunk))
    } catch (thrown) {
      return undecodable(source, noBytes, describe(thrown))
    }
    const error = yield* emit(lines.feed(bytes), false)
    return error ?? (chunk === undefined ? yield* emit([lines.rest()], true) : undefined)
  })
}

/** One value a line. The last line needs no line break, so one that was cut fails as the bad JSON that it is. */
export const ndjsonFormat = (codec: DataCodec, limit: number): ListFormat => ({
  read: (source, reader) =>
    Stream.suspend(() => {
      if (source.response.status === 204) markEnded(source)
      const { inItem, inUndecoded } = failuresOf(source, reader)
      let index = 0
      return Stream.mapEffect(linesOf(source, codec.isJson, limit), ({ data, unfinished }) =>
        Effect.matchEffect(codec.decode(source, data, [index++]), {
          onSuccess: (value) => (inItem ? Effect.as(inItem(data), value) : Effect.succeed(value)),
          onFailure: (error) =>
            Effect.zipRight(
              inUndecoded(data),
              // `listen` can ask for a cut line again.
              Effect.fail(
                unfinished && resumeStates.has(source.request) && isCut(data) ? cutOff(source, "inside a line") : error
              )
            )
        })
      )
    }),
  write: (items) =>
    Effect.map(
      Effect.forEach(items, (item) => codec.encode(item)),
      (lines) => concat(lines.flatMap((line) => [line, utf8("\n")]))
    )
})
