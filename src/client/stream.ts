/** Calls whose body is read as it arrives: `open` makes one up to its headers, and `valuesOf` decodes the rest. */
import * as Cause from "effect/Cause"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { type CallError, DecodingError, type LoadingError } from "../core/errors.js"
import { report } from "../core/progress.js"
import type { Request } from "../core/request.js"
import type { Response } from "../core/response.js"
import type { Reader } from "../endpoint/reader.js"
import type { Any, AnyInput } from "../endpoint/types.js"
import { deadline } from "../internal/deadline.js"
import { Collector } from "../pipeline/transport/collector.js"
import { callTimedOut, incomplete, timedOut } from "../pipeline/transport/transportError.js"
import { concat } from "../protocol/bytes.js"
import { Invalid } from "../protocol/invalid.js"
import type { CallExtras, InnerClient, InnerRequest } from "./innerClient.js"
import type { StreamOptions } from "./options.js"

/** A successful response whose body has yet to be read. */
export interface Opened {
  readonly reader: Reader
  readonly request: InnerRequest
  readonly response: Response
  /** The body, under the idle and total timeouts. It can be run once. */
  readonly chunks: Stream.Stream<Uint8Array, LoadingError>
}

type Pulled = Exit.Exit<Chunk.Chunk<Uint8Array>, Option.Option<LoadingError>>

/** Room for one chunk, between one writer and one reader. A `Queue` costs more, as each wait makes a `Deferred`. */
const handOver = () => {
  const full = Effect.unsafeMakeLatch(false)
  const empty = Effect.unsafeMakeLatch(true)
  let held: Pulled | undefined
  return {
    offer: (pulled: Pulled): Effect.Effect<void> =>
      Effect.map(empty.await, () => {
        held = pulled
        empty.unsafeClose()
        full.unsafeOpen()
      }),
    take: Effect.flatMap(full.await, () => {
      const pulled = held!
      held = undefined
      full.unsafeClose()
      empty.unsafeOpen()
      return pulled
    })
  }
}

/**
 * Only the wait for the server counts as idle, not the time that the consumer takes. One fiber reads the whole body,
 * since a fiber for each chunk would keep that chunk in memory until a full garbage collection.
 */
const watched = (request: InnerRequest, chunks: Opened["chunks"]): Opened["chunks"] =>
  Stream.fromPull(
    Effect.gen(function* () {
      const { limits, settings } = request.call
      const clock = yield* Effect.clock
      const handed = handOver()
      let waitingSince: number | undefined = -Infinity
      const read = Stream.runForEachChunk(chunks, (chunk) => {
        waitingSince = undefined
        return Effect.map(handed.offer(Exit.succeed(chunk)), () => (waitingSince = clock.unsafeCurrentTimeMillis()))
      })
      const idle = (): LoadingError => timedOut(request, "the body was idle for", settings.timeout)
      const late = (): LoadingError => callTimedOut(request)
      const lively = deadline(read, settings.timeout, idle, () => waitingSince ?? clock.unsafeCurrentTimeMillis())
      yield* deadline(lively, limits.endsAt - clock.unsafeCurrentTimeMillis(), late).pipe(
        Effect.matchCause({ onSuccess: () => Cause.fail(Option.none()), onFailure: Cause.map(Option.some) }),
        Effect.flatMap((end) => handed.offer(Exit.failCause(end))),
        Effect.interruptible,
        Effect.forkScoped
      )
      return handed.take
    })
  )

/** Makes a call up to the headers of a success. Its connection goes when the scope closes. */
export const open = (
  client: InnerClient,
  endpoint: Any,
  input: AnyInput | undefined,
  options: StreamOptions | undefined,
  extras?: CallExtras
): Effect.Effect<Opened, CallError, Scope.Scope> =>
  Effect.scopeWith((scope) =>
    client.call(
      endpoint,
      input,
      options,
      (reader, request, response) => {
        if (!reader.isSuccess(response.status) || reader.isUnauthorized(response)) return reader.fail(request, response)
        // Middleware may have answered with a whole body.
        const body =
          response.stream === undefined ? Stream.succeed(response.body) : watched(request, response.stream.chunks)
        const listener = options?.onDownloadProgress
        const length = response.headers["content-length"] ?? ""
        const total = /^\d+$/.test(length) ? Number(length) : undefined
        let bytes = 0
        const chunks = listener ? Stream.tap(body, (chunk) => report(listener, (bytes += chunk.length), total)) : body
        return Effect.succeed({ reader, request, response, chunks })
      },
      { ...extras, scope }
    )
  )

/** The values of an opened response: as they arrive where its decoder can do that, and otherwise once it is whole. */
export const valuesOf = ({
  chunks,
  reader,
  request,
  response
}: Omit<Opened, "request"> & { readonly request: Request }): Stream.Stream<unknown, CallError> => {
  if (reader.decodeChunks !== undefined) {
    return Stream.mapError(reader.decodeChunks(chunks, response, request), (error) =>
      error instanceof Invalid
        ? new DecodingError({ request, response, detail: error.message, path: error.path })
        : error
    )
  }
  const collector = new Collector({ rules: reader, settings: request.call.limits }, response.status)
  return Stream.runForEachWhile(chunks, (chunk) => Effect.succeed(collector.add(chunk))).pipe(
    Effect.flatMap(
      () =>
        incomplete(request, collector) ??
        reader.decode(request, { ...response, stream: undefined, body: concat(collector.chunks) })
    ),
    Effect.map((value) => Stream.fromChunk(Chunk.unsafeFromArray(Array.isArray(value) ? value : [value]))),
    Stream.unwrap
  )
}
