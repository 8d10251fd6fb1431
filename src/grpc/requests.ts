/** Turns the message of a call, or its Stream of messages, into the body of a request. */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import type { Payload } from "../core/payload.js"
import type { BodySpec } from "../endpoint/codec.js"
import { andThen, guarded } from "../endpoint/schema.js"
import { concat } from "../protocol/bytes.js"
import { Invalid } from "../protocol/invalid.js"
import { compressedFlag, toFrame } from "./frames.js"
import { gzip } from "./gzip.js"
import type { Rpc } from "./rpc.js"

const isStream = (value: unknown): value is Stream.Stream<unknown, unknown> => Stream.StreamTypeId in Object(value)

const toBytes = ({ compresses, dialect, request }: Rpc, value: unknown): Effect.Effect<Uint8Array, Invalid> =>
  guarded(() => {
    if (isStream(value)) throw new Invalid("must be one message, since this method takes no Stream")
    const message = request.encode(value)
    return andThen(compresses ? gzip(message) : Either.right(message), (content) =>
      Either.right(dialect.isFramed ? toFrame(compresses ? compressedFlag : 0, content) : content)
    )
  })

export const toPayload = (rpc: Rpc, value: unknown, replayable: boolean): Effect.Effect<Payload, Invalid> => {
  if (!rpc.streamsRequests) return toBytes(rpc, value)
  if (!isStream(value)) return Either.left(new Invalid("must be a Stream of messages"))
  const stream = Stream.mapChunksEffect(value, (messages) =>
    Effect.map(
      Effect.forEach(messages, (message) => toBytes(rpc, message)),
      (frames) => Chunk.of(concat(frames))
    )
  )
  return Either.right({ stream, replayable })
}

export const bodySpecOf = (rpc: Rpc, replayable: boolean): BodySpec => ({
  kind: "other",
  ast: undefined,
  serialize: (value) =>
    guarded(
      () =>
        andThen(toPayload(rpc, value, replayable), (payload) =>
          Either.right({ payload, contentType: rpc.dialect.contentType })
        ),
      ({ message, path }: Invalid) => new Invalid(message, ["body", ...path])
    )
})
