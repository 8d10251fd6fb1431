/** Turns any `HttpBody` into bytes or a Node `Readable`, which is what a connection can send. */
import type { HttpBody } from "@effect/platform/HttpBody"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Runtime from "effect/Runtime"
import * as Stream from "effect/Stream"
import { randomUUID } from "node:crypto"
import { Readable } from "node:stream"
import { encodeMultipart } from "../../endpoint/multipart.js"
import { interruptNow } from "../../internal/fiber.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import type { Outgoing } from "./callbacks.js"

export interface Upload {
  readonly body: Outgoing["body"]
  readonly rebuildBody?: Outgoing["rebuildBody"]
  readonly type?: string | undefined
  readonly length?: number | undefined
}

/** Marks a failure as the body's own, and not the network's. */
export class BodyFailure extends Error {}

/** Runs the stream from the first read on, no faster than it is read, and holds it to its length. */
const toReadable = (
  stream: Stream.Stream<Uint8Array, unknown>,
  length: number | undefined,
  runtime: Runtime.Runtime<never>
): Readable => {
  const wanted = Effect.unsafeMakeLatch()
  let fiber: Fiber.RuntimeFiber<void> | undefined
  let size = 0
  const mismatch = Effect.fail(new Invalid(`does not have the ${length} bytes that its length states`))
  const push = (chunk: Uint8Array): Effect.Effect<void, Invalid> => {
    size += Buffer.byteLength(chunk)
    if (size > (length ?? Infinity)) return mismatch
    wanted.unsafeClose()
    return readable.push(chunk) ? Effect.void : wanted.await
  }
  const pump = Stream.runForEach(stream, push).pipe(
    Effect.flatMap(() => (size < (length ?? 0) ? mismatch : Effect.void)),
    Effect.matchCause({
      onSuccess: () => void readable.push(null),
      onFailure: (failure) => {
        const cause = Cause.squash(failure)
        readable.destroy(new BodyFailure(describe(cause), { cause }))
      }
    })
  )
  const readable: Readable = new Readable({
    read() {
      wanted.unsafeOpen()
      fiber ??= Runtime.runFork(runtime, Effect.interruptible(pump), { immediate: false })
    },
    destroy(error, done) {
      if (fiber !== undefined) interruptNow(fiber)
      done(error)
    }
  })
  return readable
}

/** Encodes each entry by itself, since a record of fields would lose their order. */
const formBlob = (form: FormData): { readonly blob: Blob; readonly type: string } => {
  const boundary = randomUUID()
  const end = `--${boundary}--\r\n`
  const parts = Array.from(form, ([name, value]) =>
    (encodeMultipart({ [name]: value }, boundary).payload as Blob).slice(0, -end.length)
  )
  return { blob: new Blob([...parts, end]), type: `multipart/form-data; boundary=${boundary}` }
}

const fromStream = (
  stream: Stream.Stream<Uint8Array, unknown>,
  length: number | undefined,
  replayable: boolean,
  runtime: Runtime.Runtime<never>
): Upload => {
  const build = (): Readable => toReadable(stream, length, runtime)
  return { body: build(), rebuildBody: replayable ? build : undefined, length }
}

const fromRaw = (raw: unknown, length: number | undefined, runtime: Runtime.Runtime<never>): Upload => {
  if (raw === undefined || raw === null) return { body: undefined }
  if (typeof raw === "string") return { body: Buffer.from(raw) }
  if (raw instanceof ArrayBuffer) return { body: new Uint8Array(raw) }
  if (ArrayBuffer.isView(raw)) return { body: new Uint8Array(raw.buffer, raw.byteOffset, raw.byteLength) }
  if (raw instanceof URLSearchParams)
    return { body: Buffer.from(String(raw)), type: "application/x-www-form-urlencoded" }
  if (raw instanceof FormData) {
    const { blob, type } = formBlob(raw)
    return { ...fromRaw(blob, undefined, runtime), type }
  }
  if (raw instanceof Blob) {
    const chunks = Stream.fromReadableStream({ evaluate: () => raw.stream(), onError: (error) => error })
    return { ...fromStream(chunks, raw.size, true, runtime), type: raw.type || undefined }
  }
  if (typeof raw !== "object" || !(Symbol.asyncIterator in raw)) {
    throw new Invalid("must be text, bytes, a Blob, a form or a stream", ["body"])
  }
  const chunks = Stream.fromAsyncIterable(raw as AsyncIterable<Uint8Array>, (error) => error)
  return fromStream(chunks, length, false, runtime)
}

/**
 * `stated` is the request's own Content-Length, for a body that does not know its length. `replayable` is whether a
 * Stream gives the same bytes when it is run again.
 */
export const toUpload = (
  body: HttpBody,
  stated: number | undefined,
  replayable: boolean,
  runtime: Runtime.Runtime<never>
): Upload => {
  const length = body.contentLength ?? stated
  switch (body._tag) {
    case "Empty":
      return { body: undefined }
    case "Uint8Array":
      return { body: body.body }
    case "Stream":
      return fromStream(body.stream, length, replayable, runtime)
    case "FormData":
      return fromRaw(body.formData, undefined, runtime)
    case "Raw":
      return fromRaw(body.body, length, runtime)
  }
}
