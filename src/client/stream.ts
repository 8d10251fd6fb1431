import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { type AnyInput, stateOf } from "../core/callState.js"
import { Collector } from "../core/collector.js"
import { deadline } from "../core/deadline.js"
import { type CallError, DecodingError, type LoadingError } from "../core/errors.js"
import type { Request, Response } from "../core/exchange.js"
import { report } from "../core/progress.js"
import { incomplete, timedOut } from "../core/transportError.js"
import type { Reader } from "../endpoint/decode.js"
import type { Any } from "../endpoint/types.js"
import { concat } from "../protocol/bytes.js"
import { Invalid } from "../protocol/invalid.js"
import type { Caller } from "./caller.js"
import type { StreamOptions } from "./options.js"

/** A successful response whose body has yet to be read. */
export interface Opened {
  readonly reader: Reader
  readonly request: Request
  readonly response: Response
  /** The body, under the idle and total timeouts. It can be run once. */
  readonly chunks: Stream.Stream<Uint8Array, LoadingError>
}

/** Only the wait for the server counts as idle, not the time that the consumer takes. */
const watched = (request: Request, chunks: Opened["chunks"]): Opened["chunks"] => {
  const { clock, endsAt, settings } = stateOf(request)
  const inTime = <A>(pull: Effect.Effect<A, Option.Option<LoadingError>>): typeof pull =>
    Effect.suspend(() => {
      const left = endsAt - clock.unsafeCurrentTimeMillis()
      const error = (): Option.Option<LoadingError> =>
        Option.some(
          left <= settings.timeout
            ? timedOut(request, "the call took more than", settings.totalTimeout)
            : timedOut(request, "the body was idle for", settings.timeout)
        )
      return left <= 0 ? Effect.fail(error()) : deadline(pull, Math.min(left, settings.timeout), error)
    })
  return Stream.fromPull(Effect.map(Stream.toPull(chunks), inTime))
}

/** Makes a call up to the headers of a success. Its connection goes when the scope closes. */
export const open = (
  caller: Caller,
  endpoint: Any,
  input: AnyInput | undefined,
  options: StreamOptions | undefined
): Effect.Effect<Opened, CallError, Scope.Scope> =>
  Effect.scopeWith((scope) =>
    caller(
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
      scope
    )
  )

/** The values of an opened response: as they arrive where its decoder can do that, and otherwise once it is whole. */
export const valuesOf = ({ chunks, reader, request, response }: Opened): Stream.Stream<unknown, CallError> => {
  if (reader.decodeChunks !== undefined) {
    return Stream.mapError(reader.decodeChunks(chunks, response, request), (error) =>
      error instanceof Invalid
        ? new DecodingError({ request, response, detail: error.message, path: error.path })
        : error
    )
  }
  const collector = new Collector(request, response.status)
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
