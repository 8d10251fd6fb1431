import { Effect, Stream } from "effect"
import { Stub } from "effect-networking/testing"

const reply =
  (type) =>
  (...chunks) =>
    Stub.stream(Stream.fromIterable(chunks), { headers: { "content-type": type } })
export const sse = reply("text/event-stream")
export const lines = reply("application/x-ndjson")

/** The items of a stream, and the error after them. */
export const drain = (stream) =>
  Effect.suspend(() => {
    const items = []
    return Stream.runForEach(stream, (item) => Effect.sync(() => items.push(item))).pipe(
      Effect.match({ onFailure: (error) => ({ items, error }), onSuccess: () => ({ items, error: undefined }) })
    )
  })
