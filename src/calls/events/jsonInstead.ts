/** A server that was asked for events may answer with one JSON value, often to report a failure under a 200. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { CallError } from "../../core/errors.js"
import { concat, noBytes } from "../../protocol/bytes.js"
import { type EventResponse, hasType, tooLarge } from "./format.js"

/** Reads a JSON body with `whole`, and any other with `events`. The first byte decides: some events are labelled JSON. */
export const eventsOrJson = <A>(
  source: EventResponse,
  limit: number,
  events: (source: EventResponse) => Stream.Stream<A, CallError>,
  whole: (body: Uint8Array) => Stream.Stream<A, CallError>
): Stream.Stream<A, CallError> => {
  if (!hasType(source, /[/+]json$/)) return events(source)
  const held: Array<Uint8Array> = []
  let size = 0
  let first: number | undefined
  const isEvents = (chunk: Uint8Array): boolean => {
    first ??= chunk.find((byte) => byte > 32)
    if (first !== 0x7b && first !== 0x5b) return true
    held.push(chunk)
    size += chunk.length
    return false
  }
  const chunks = source.chunks.pipe(
    Stream.mapEffect((chunk) =>
      isEvents(chunk) ? Effect.succeed(chunk) : size > limit ? tooLarge(source, limit) : Effect.succeed(noBytes)
    )
  )
  let complete = false
  const ended = Stream.execute(Effect.sync(() => (complete = true)))
  return events({ ...source, chunks: Stream.concat(chunks, ended) }).pipe(
    // To the parser a JSON body was empty, which it may take for a stream that was cut.
    Stream.catchAll((error) => (complete && size > 0 ? Stream.empty : Stream.fail(error))),
    Stream.concat(Stream.suspend(() => (size > 0 ? whole(concat(held)) : Stream.empty)))
  )
}
