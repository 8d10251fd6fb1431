/** The handler of `Limit.concurrency`: each try waits for a permit, and holds it until its response has been read. */
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Handler } from "../../core/Middleware.js"
import type { Response } from "../../core/response.js"
import { PermitQueue } from "../../internal/permitQueue.js"
import { overloaded } from "./queue.js"

/** A streamed response keeps its connection busy, so its permit lasts until the body ends or is dropped. */
const holding = (
  response: Response,
  scope: Scope.Scope | undefined,
  leave: Effect.Effect<void>
): Effect.Effect<Response> => {
  const { stream } = response
  if (stream === undefined || scope === undefined) return Effect.as(leave, response)
  return Effect.as(Scope.addFinalizer(scope, leave), {
    ...response,
    stream: { chunks: Stream.ensuring(stream.chunks, leave), release: Effect.ensuring(stream.release, leave) }
  })
}

/** Runs at most `permits` tries at once. */
export const limitConcurrency = (permits: number, maxQueue: number): Handler => {
  const queue = new PermitQueue(permits, maxQueue)
  return (request, next) =>
    Effect.uninterruptibleMask((restore) => {
      const place = queue.join()
      const leave = Effect.sync(place.leave)
      const work = Effect.flatMap(place.admitted, (admitted) =>
        admitted ? next(request) : Effect.fail(overloaded(request, "concurrency", maxQueue))
      )
      return Effect.matchCauseEffect(restore(work), {
        onFailure: (cause) => Effect.zipRight(leave, Effect.failCause(cause)),
        onSuccess: (response) => holding(response, request.call.scope, leave)
      })
    })
}
