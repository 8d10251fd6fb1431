/** Keeps a list of the calls and streams that are under way, so that a `Control` can count and cancel them. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { LoadingError } from "../../core/errors.js"
import type { Handler } from "../../core/Middleware.js"
import type { Request } from "../../core/request.js"
import type { Response } from "../../core/response.js"
import { Broadcast } from "../../internal/broadcast.js"
import { type AnyFiber, interruptNow } from "../../internal/fiber.js"

/** The calls that are under way, to be counted and cancelled. */
export interface ActiveCalls {
  readonly handler: Handler
  readonly cancelAll: Effect.Effect<void>
  readonly counts: Stream.Stream<number>
}

interface ActiveCall {
  readonly request: Request
  cancelled: boolean
  /** What the call waits for: its response, or its next chunk. */
  work: AnyFiber | undefined
  /** Aborts its stream, even while nobody reads. */
  release: Effect.Effect<void>
}

/** The counts that are kept for a listener that lags. */
const backlog = 16

const cancelled = ({ request }: ActiveCall): LoadingError =>
  new LoadingError({ reason: "Cancelled", request, detail: "all calls were cancelled" })

/** Runs `effect` in a fiber of its own, so that cancelling it fails the caller instead of interrupting it. */
const cancellable = <A, E>(entry: ActiveCall, effect: Effect.Effect<A, E>, error: () => E): Effect.Effect<A, E> =>
  Effect.uninterruptibleMask((restore) =>
    entry.cancelled
      ? Effect.fail(error())
      : Effect.flatMap(Effect.fork(Effect.interruptible(effect)), (work) => {
          entry.work = work
          if (entry.cancelled) interruptNow(work)
          return Effect.matchCauseEffect(restore(work.await), {
            onFailure: (cause) => Effect.zipRight(Fiber.interrupt(work), Effect.failCause(cause)),
            onSuccess: (exit) => (entry.cancelled && Exit.isInterrupted(exit) ? Effect.fail(error()) : exit)
          })
        })
  )

const cancellableStream = (
  entry: ActiveCall,
  { chunks, release }: NonNullable<Response["stream"]>,
  leave: Effect.Effect<void>
): Response["stream"] => {
  entry.release = release
  const open = Effect.gen(function* () {
    const reading = yield* Effect.acquireRelease(Scope.make(), (scope, exit) => Scope.close(scope, exit))
    entry.release = Effect.zipRight(Scope.close(reading, Exit.void), release)
    const pull = yield* Scope.extend(Stream.toPull(chunks), reading)
    return Stream.repeatEffectChunkOption(cancellable(entry, pull, () => Option.some(cancelled(entry))))
  })
  return { chunks: Stream.ensuring(Stream.unwrapScoped(open), leave), release: Effect.ensuring(release, leave) }
}

export const makeActiveCalls = (): Effect.Effect<ActiveCalls, never, Scope.Scope> =>
  Effect.gen(function* () {
    const entries = new Set<ActiveCall>()
    const count = new Broadcast(0, backlog)
    const leave = (entry: ActiveCall): Effect.Effect<void> =>
      Effect.sync(() => void (entries.delete(entry) && count.publish(entries.size)))
    yield* Effect.addFinalizer(() => Effect.sync(() => count.close()))

    const abort = (entry: ActiveCall): Effect.Effect<void> =>
      (entry.work === undefined ? Effect.void : Fiber.interrupt(entry.work)).pipe(
        Effect.zipRight(Effect.suspend(() => entry.release)),
        Effect.ensuring(leave(entry))
      )

    return {
      handler: (request, next) =>
        Effect.uninterruptibleMask((restore) => {
          const entry: ActiveCall = { request, cancelled: false, work: undefined, release: Effect.void }
          count.publish(entries.add(entry).size)
          const work = restore(cancellable(entry, next(request), () => cancelled(entry)))
          return Effect.flatMap(Effect.exit(work), (exit) => {
            const { scope } = request.call
            if (exit._tag === "Failure" || exit.value.stream === undefined || scope === undefined) {
              return Effect.zipRight(leave(entry), exit)
            }
            const response = { ...exit.value, stream: cancellableStream(entry, exit.value.stream, leave(entry)) }
            return Effect.as(entry.cancelled ? abort(entry) : Scope.addFinalizer(scope, leave(entry)), response)
          })
        }),
      cancelAll: Effect.uninterruptibleMask((restore) => {
        const all = [...entries]
        // Cancel all in one step. Otherwise a cancelled call would free its permit, and a waiting call would be sent.
        for (const entry of all) {
          entry.cancelled = true
          if (entry.work !== undefined) interruptNow(entry.work)
        }
        // In a fiber of its own, since whoever cancels may be inside one of the calls.
        const aborting = Effect.forkDaemon(Effect.forEach(all, abort, { discard: true, concurrency: "unbounded" }))
        return Effect.flatMap(aborting, (fiber) => Effect.zipRight(restore(fiber.await), Effect.yieldNow()))
      }),
      counts: Stream.changes(count.changes)
    }
  })
