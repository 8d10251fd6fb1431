/**
 * Reads a response whose messages are wanted as they arrive. It waits for the first, so that a call which fails before
 * that is a failed response like any other, and can be retried or sent with a new token.
 */
import * as Cause from "effect/Cause"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { LoadingError } from "../core/errors.js"
import type { Response } from "../core/response.js"
import { andThen } from "../endpoint/schema.js"
import { liveClock } from "../internal/fiber.js"
import type { PipelineRequest } from "../pipeline/callState.js"
import { Collector } from "../pipeline/transport/collector.js"
import { incomplete } from "../pipeline/transport/transportError.js"
import { concat } from "../protocol/bytes.js"
import { Violation } from "./frames.js"
import { type Received, receiveWhole, trailersOfReset, violated } from "./receive.js"
import { ReplyReader } from "./replyReader.js"
import type { Rpc } from "./rpc.js"
import { succeeded, toFailure } from "./status.js"

type Body = NonNullable<Response["stream"]>
type Pull = Effect.Effect<Chunk.Chunk<Uint8Array>, Option.Option<LoadingError>>

/** How much is unpacked before the consumer must take it. */
const batchBytes = 2 ** 20

/**
 * How long a caller who waits for the headers is kept waiting for the first message. A server that refuses a call sends
 * its headers and its status together, so this is time on the network, and not on the program's Clock.
 */
const grace = /* @__PURE__ */ Effect.withClock(/* @__PURE__ */ Effect.sleep(250), liveClock)

/** Pulls whole messages. At the end it fills `trailers`, whatever their status. */
const pullFrames = (reader: ReplyReader, request: PipelineRequest, pull: Pull, trailers: object): Pull => {
  const end = (error: LoadingError | undefined): Pull => {
    const outcome = error === undefined ? reader.finish() : (trailersOfReset(error) ?? error)
    if (outcome instanceof Violation) return Effect.fail(Option.some(violated(request, outcome)))
    if (outcome instanceof LoadingError) return Effect.fail(Option.some(outcome))
    Object.assign(trailers, outcome)
    return Effect.fail(Option.none())
  }
  const more: Pull = Effect.matchEffect(pull, {
    onFailure: (error) => end(Option.getOrUndefined(error)),
    onSuccess: (chunks) => {
      for (const chunk of chunks) reader.add(chunk)
      return next()
    }
  })
  const next = (): Pull =>
    andThen(reader.take(batchBytes), (frames) =>
      frames.length > 0 ? Exit.succeed(Chunk.unsafeFromArray(frames)) : reader.violation ? end(undefined) : more
    )
  return Effect.suspend(next)
}

const receiveFrames = (rpc: Rpc, request: PipelineRequest, response: Response, body: Body): Received =>
  Effect.flatMap(Scope.fork(request.call.scope!, ExecutionStrategy.sequential), (scope) => {
    const release = Effect.zipRight(Scope.close(scope, Exit.void), body.release)
    return Effect.gen(function* () {
      const trailers = {}
      const bytes = yield* Scope.extend(Stream.toPull(body.chunks), scope)
      const pull = pullFrames(new ReplyReader(rpc, response), request, bytes, trailers)
      let next: Pull
      if (request.call.extras?.awaitsHeaders) {
        const fiber = yield* Effect.forkIn(Effect.interruptible(pull), scope)
        yield* Effect.raceFirst(Effect.interruptible(fiber.await), Effect.interruptible(grace))
        next = Option.getOrElse(yield* fiber.poll, () => Fiber.join(fiber))
      } else next = yield* Effect.exit(pull)

      const stop = Exit.isExit(next) && Exit.isFailure(next) ? Cause.failureOption(next.cause) : Option.none()
      if (Option.isSome(stop)) {
        const error = stop.value as Option.Option<LoadingError>
        if (Option.isSome(error)) return yield* error.value
        if (!succeeded(trailers)) return yield* Effect.as(release, toFailure(response, trailers))
      }
      const frames = Stream.repeatEffectChunkOption(
        Effect.suspend(() => {
          const present = next
          next = pull
          return present
        })
      )
      return { ...response, trailers, stream: { chunks: Stream.ensuring(frames, release), release } }
    }).pipe(Effect.onError(() => release))
  })

/** A 200 of the right content type, whose body is still to come. A single reply counts only with its status. */
export const receiveStream = (rpc: Rpc, request: PipelineRequest, response: Response, body: Body): Received => {
  if (rpc.streamsReplies) return receiveFrames(rpc, request, response, body)
  const collector = new Collector(request.call, response.status)
  return Effect.flatMap(
    Stream.runForEachWhile(body.chunks, (chunk) => Effect.succeed(collector.add(chunk))),
    () =>
      incomplete(request, collector) ??
      receiveWhole(rpc, request, { ...response, stream: undefined, body: concat(collector.chunks) })
  )
}
