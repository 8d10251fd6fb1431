/** Decodes what `receive.ts` has made of a response: the messages of a success, and the body of a failure. */
import * as Channel from "effect/Channel"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import type { CallError, LoadingError } from "../core/errors.js"
import type { Response } from "../core/response.js"
import type { CustomSpec } from "../endpoint/codec.js"
import type { DecodeChunks, Reader } from "../endpoint/reader.js"
import { guarded, toInvalid } from "../endpoint/schema.js"
import type { Bound } from "../pipeline/callState.js"
import { Invalid } from "../protocol/invalid.js"
import { makeBinding } from "./binding.js"
import { codeOfHttpStatus } from "./codes.js"
import { readConnectError, readObject } from "./dialects.js"
import { FrameReader, prefixBytes } from "./frames.js"
import type { Rpc } from "./rpc.js"
import { detailsOf, succeeded, toFailure } from "./status.js"

const unlimited = (): number => Infinity

/** Only middleware that changes a body can leave it so. */
const cutShort = (): Invalid => new Invalid("the body ends inside a message")

/** Adds the whole messages so far to `messages`. Throws at the first that cannot be decoded. */
const decodeFrames = (rpc: Rpc, frames: FrameReader, messages: Array<unknown>): Array<unknown> => {
  for (let frame; (frame = frames.next()) !== undefined;) messages.push(rpc.reply.decode(frame.subarray(prefixBytes)))
  return messages
}

const decodeWhole = (rpc: Rpc, { body }: Response): unknown => {
  if (!rpc.streamsReplies) return rpc.reply.decode(body)
  const frames = new FrameReader(unlimited)
  frames.add(body)
  const messages = decodeFrames(rpc, frames, [])
  if (frames.isInFrame) throw cutShort()
  return messages
}

type Decoding = Channel.Channel<
  Chunk.Chunk<unknown>,
  Chunk.Chunk<Uint8Array>,
  CallError | Invalid,
  LoadingError,
  unknown
>

const decodeChunksOf =
  (rpc: Rpc, { fail }: Reader): DecodeChunks =>
  (chunks, response, request) =>
    Stream.suspend(() => {
      const frames = new FrameReader(unlimited)
      const end = Stream.suspend((): ReturnType<DecodeChunks> => {
        const { trailers } = response
        if (trailers !== undefined && !succeeded(trailers)) return fail(request, toFailure(response, trailers))
        return frames.isInFrame ? Effect.fail(cutShort()) : Stream.empty
      })
      // One loop on the channel costs far less for each chunk than `flatMap` and `concat` do.
      const loop: Decoding = Channel.readWithCause({
        onInput: (batch: Chunk.Chunk<Uint8Array>): Decoding => {
          const messages: Array<unknown> = []
          let rest = loop
          try {
            for (const chunk of batch) {
              frames.add(chunk)
              decodeFrames(rpc, frames, messages)
            }
          } catch (thrown) {
            rest = Channel.fail(toInvalid(thrown))
          }
          return Channel.flatMap(Channel.write(Chunk.unsafeFromArray(messages)), () => rest)
        },
        onFailure: Channel.failCause<LoadingError>,
        onDone: () => Stream.toChannel(end)
      })
      return Stream.fromChannel(Channel.pipeTo(Stream.toChannel(chunks), loop))
    })

/** `check` runs when a client first calls the endpoint, and throws `Invalid` for a bad option. */
export const successSpecOf = (rpc: Rpc, check: () => void): CustomSpec & { readonly rpc: Rpc } => ({
  kind: "custom",
  rpc,
  accept: undefined,
  encode: undefined,
  decode: (response) => guarded(() => Either.right(decodeWhole(rpc, response))),
  adapt: (reader): Reader & Bound => {
    check()
    const decodeChunks = rpc.streamsReplies ? decodeChunksOf(rpc, reader) : undefined
    return { ...reader, decodeChunks, binding: makeBinding(rpc) }
  }
})

/** It reads a failure that middleware has made too, which may have any body. */
export const errorSpecOf = (rpc: Rpc): CustomSpec => ({
  kind: "custom",
  accept: undefined,
  encode: undefined,
  decode: ({ body, headers, status }) => {
    const { code, message } = readConnectError(readObject(body) ?? {}, codeOfHttpStatus(status))
    return Either.right({ code, message, details: detailsOf(headers).map(rpc.unpackDetail) })
  }
})
