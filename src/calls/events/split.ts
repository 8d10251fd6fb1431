/**
 * Turns the chunks of a body into items, in one stage of a stream. A stage costs more than most events do, so the items
 * that arrive together and need no effect go on as one chunk.
 */
import * as Channel from "effect/Channel"
import * as Chunk from "effect/Chunk"
import type * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { CallError } from "../../core/errors.js"
import { isSettled } from "../../endpoint/schema.js"
import { type EventResponse, hasType, undecodable } from "./format.js"

/** Stands in place of an item, for a part that gives none. */
export const skipped: unique symbol = Symbol()

/** How a stream stops after the parts so far: with an error, or at its end marker. `undefined` goes on. */
export type Stop = CallError | "ended" | undefined

/** Adds the parts that a chunk completes to `parts`. It is called with `undefined` at the end of the body. */
export type Splitter<Part> = (chunk: Uint8Array | undefined, parts: Array<Part>) => Stop

/** Decodes one part. It should give an `Either` where it can. */
export type ItemOf<Part, A> = (part: Part) => Effect.Effect<A | typeof skipped, CallError>

type Stage<A> = Channel.Channel<Chunk.Chunk<A>, Chunk.Chunk<Uint8Array>, CallError, CallError, unknown, unknown>

const write = <A>(items: Array<A>, next: () => Stage<A>): Stage<A> =>
  items.length === 0 ? next() : Channel.flatMap(Channel.write(Chunk.unsafeFromArray(items)), next)

/** The items of a response. Those before an error are still emitted, and an item's effect waits until it is wanted. */
export const split = <Part, A>(
  source: EventResponse,
  splitter: Splitter<Part>,
  itemOf: ItemOf<Part, A>
): Stream.Stream<A, CallError> => {
  // The sign-in page of a portal or a proxy, which would otherwise pass for a stream with no events.
  if (hasType(source, /^text\/html$/)) {
    return Stream.fail(undecodable(source, source.response.body, "the body is an HTML page, not a stream of events"))
  }
  const emit = (parts: Array<Part>, from: number, stop: Stop): Stage<A> => {
    const items: Array<A> = []
    for (let index = from; index < parts.length; index++) {
      const result = itemOf(parts[index]!)
      if (!isSettled(result) || result._tag === "Left") {
        return write(items, () =>
          Channel.flatMap(Channel.fromEffect(result), (item) =>
            write(item === skipped ? [] : [item], () => emit(parts, index + 1, stop))
          )
        )
      }
      if (result.right !== skipped) items.push(result.right)
    }
    return write(items, () => (stop === undefined ? stage : stop === "ended" ? Channel.void : Channel.fail(stop)))
  }
  const stage: Stage<A> = Channel.readWithCause({
    onInput: (chunks: Chunk.Chunk<Uint8Array>) => {
      const parts: Array<Part> = []
      let stop: Stop
      for (const chunk of Chunk.toReadonlyArray(chunks)) stop ??= splitter(chunk, parts)
      return emit(parts, 0, stop)
    },
    onFailure: Channel.failCause,
    onDone: () => {
      const parts: Array<Part> = []
      return emit(parts, 0, splitter(undefined, parts) ?? "ended")
    }
  })
  return Stream.fromChannel(Channel.pipeTo(Stream.toChannel(source.chunks), stage))
}
