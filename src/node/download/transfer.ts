/**
 * The loop of a download: ask for the missing bytes, append them or start over, and repeat until the file is whole.
 * Then check its checksum and move it into place.
 */
import * as Chunk from "effect/Chunk"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { SameUser } from "../../client/sameUser.js"
import type { Opened } from "../../client/stream.js"
import type { GivenClient } from "../../client/wrapped.js"
import { type CallError, LoadingError } from "../../core/errors.js"
import type { Progress } from "../../core/progress.js"
import type { Request } from "../../core/request.js"
import type { Any, AnyInput } from "../../endpoint/types.js"
import type { HeaderRecord } from "../../protocol/headers.js"
import { CodingChoice } from "./coding.js"
import type { Options } from "./options.js"
import { onDisk, type PartialFile } from "./partial.js"
import { lastProgress, withRange } from "./progress.js"
import { makeResumeBackoff } from "./resumeBackoff.js"
import { contentLength, endOfRange, type FileVersion, sourceOf, versionOf } from "./version.js"

/** The successes whose body is the file. An empty 202 or 204 must not replace the target. */
const wholeStatuses = [200, 201, 203]

/** Fills `partial` over as many connections as it takes, and moves it into place. */
export const transfer = (
  client: GivenClient,
  endpoint: Any,
  input: AnyInput,
  { checksum, path, ...options }: Options,
  partial: PartialFile
): Stream.Stream<Progress, CallError> => {
  const resumeBackoff = makeResumeBackoff()
  const user = new SameUser()
  let first: Request | undefined
  let fileHeaders: HeaderRecord = {}
  let whole = false
  let delay = 0
  const coding = new CodingChoice(path, options.headers)

  const startOver = Effect.as(
    onDisk(() => partial.discard()),
    Stream.empty
  )
  const fault = (reason: LoadingError["reason"], request: Request | undefined, detail: string): LoadingError =>
    new LoadingError({ reason, request, detail })

  /** Writes a body that should bring the file to `end` of its `total` bytes. */
  const save = ({ chunks, request }: Opened, end?: number, total?: number): Stream.Stream<Progress, LoadingError> => {
    // 100% is kept for when the file is in place.
    const progress = (): Chunk.Chunk<Progress> =>
      partial.bytes === total ? Chunk.empty() : Chunk.of({ bytes: partial.bytes, total })
    const write = (batch: Chunk.Chunk<Uint8Array>): Effect.Effect<Chunk.Chunk<Progress>, LoadingError> =>
      Chunk.reduce(batch, partial.bytes, (sum, chunk) => sum + chunk.length) > (end ?? Infinity)
        ? Effect.zipRight(startOver, fault("Protocol", request, "the body is longer than its Content-Length"))
        : onDisk(() => partial.append(Chunk.toReadonlyArray(batch)).then(progress), request)
    const ended = Effect.suspend(() => {
      if (partial.bytes < (end ?? 0)) return fault("Transport", request, "the body ended before its Content-Length")
      // A server may give less than the range that was asked for.
      whole = end === total
      return Effect.void
    })
    return Stream.fromChunk(progress()).pipe(
      Stream.concat(Stream.mapChunksEffect(chunks, write)),
      Stream.concat(Stream.execute(ended)),
      Stream.catchAll((error) =>
        Stream.execute(Effect.map(resumeBackoff(request, error, partial.bytes), (millis) => (delay = millis)))
      )
    )
  }

  /** Decides what to do with a response. `version` is the one whose rest was asked for. */
  const receive = (
    opened: Opened,
    version: FileVersion | undefined
  ): Effect.Effect<Stream.Stream<Progress, CallError>, CallError> =>
    Effect.gen(function* () {
      const { request, response } = opened
      yield* user.confirm(request.call)
      first ??= request
      const source = yield* sourceOf(request, response)
      if (version === undefined && "range" in request.headers) {
        return yield* fault("InvalidRequest", request, "headers.range: is set by the download")
      }
      if (wholeStatuses.includes(response.status)) {
        const total = contentLength(response.headers)
        // A few servers answer a range with 200.
        if (version !== undefined && "content-range" in response.headers) return yield* startOver
        yield* onDisk(() => partial.begin(endpoint.method === "GET" ? versionOf(source, response) : undefined), request)
        fileHeaders = response.headers
        return save(opened, total, total)
      }
      if (version === undefined || response.status !== 206) {
        return yield* fault("Protocol", request, `a ${response.status} response does not hold the whole file`)
      }
      const end = endOfRange(version, partial.bytes, source, response)
      if (end === undefined) return yield* startOver
      fileHeaders = withRange(fileHeaders, response.headers, version.total)
      return save(opened, end, version.total)
    })

  const connect = Effect.gen(function* () {
    yield* user.check
    const held = endpoint.method === "GET" && partial.bytes > 0 && partial.bytes !== partial.version?.total
    const version = held ? partial.version : undefined
    const range = version && { range: `bytes=${partial.bytes}-`, "if-range": version.validator }
    const left = first && Math.max(1, first.call.limits.endsAt - (yield* Clock.currentTimeMillis))
    const headers = { "accept-encoding": "identity", ...options.headers, ...range }
    const own = { ...options, headers, totalTimeout: left ?? options.totalTimeout }
    const asked = { endpoint, input, options: own, extras: { keepsCoding: coding.keeps } }
    return Stream.catchAll(
      client.stream(asked, (opened) => Stream.unwrap(receive(opened, version))),
      (error) => {
        const refused = error._tag === "ApiError" && (error.status === 416 || error.status === 412)
        return version !== undefined && refused ? Stream.unwrap(startOver) : Stream.fail(error)
      }
    )
  })

  const finish: Effect.Effect<Stream.Stream<Progress, CallError>, LoadingError> = Effect.gen(function* () {
    const request = first
    if (checksum !== undefined) {
      const found = yield* Effect.tryPromise({
        try: (signal) => partial.hash(checksum.algorithm, signal),
        catch: (cause) => new LoadingError({ reason: "Storage", request, cause })
      })
      if (found !== checksum.value) {
        yield* startOver
        if (endpoint.method === "GET" && coding.tryTheOtherWay()) {
          whole = false
          return download
        }
        return yield* fault("Protocol", request, `the ${checksum.algorithm} is ${found}, not ${checksum.value}`)
      }
    }
    yield* onDisk(() => partial.commit(), request)
    return Stream.succeed(lastProgress(partial.bytes, fileHeaders))
  })

  const nextTurn = Effect.suspend(() => {
    const wait = delay
    delay = 0
    return whole ? Effect.fail(Option.none()) : wait > 0 ? Effect.sleep(wait) : Effect.void
  })

  const download: Stream.Stream<Progress, CallError> = Stream.repeatEffectOption(nextTurn).pipe(
    Stream.flatMap(() => Stream.unwrap(connect)),
    Stream.concat(Stream.unwrap(finish))
  )
  return download
}
