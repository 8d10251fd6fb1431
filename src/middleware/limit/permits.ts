/** The handler of `Limit.concurrency`: each try waits for a permit, and holds it until its response has been read. */
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Handler } from "../../core/Middleware.js"
import type { Response } from "../../core/response.js"
import { selfContained } from "../../core/selfContained.js"
import { PermitQueue, type QueuePlace } from "../../internal/permitQueue.js"
import { overloaded } from "./queue.js"

/** A streamed response keeps its connection busy, so its permit lasts until the body ends or is dropped. */
const holding = (response: Response, scope: Scope.Scope | undefined, place: QueuePlace): Effect.Effect<Response> => {
  const { stream } = response
  if (stream === undefined || scope === undefined) return (place.leave(), Effect.succeed(response))
  const leave = Effect.sync(place.leave)
  return Effect.as(Scope.addFinalizer(scope, leave), {
    ...response,
    stream: { chunks: Stream.ensuring(stream.chunks, leave), release: Effect.ensuring(stream.release, leave) }
  })
}

/** Runs at most `permits` tries at once. */
export const limitConcurrency = (permits: number, maxQueue: number): Handler => {
  const queue = new PermitQueue(permits, maxQueue)
  return selfContained((request, next) =>
    Effect.uninterruptibleMask((restore) => {
      const send = next(request)
      const place = queue.join()
      const work = place.wasFree
        ? send
        : Effect.flatMap(place.admitted, (admitted) =>
            admitted ? send : Effect.fail(overloaded(request, "concurrency", maxQueue))
          )
      return Effect.matchCauseEffect(restore(work), {
        onFailure: (cause) => (place.leave(), Effect.failCause(cause)),
        onSuccess: (response) => holding(response, request.call.scope, place)
      })
    })
  )
}
