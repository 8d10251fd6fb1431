import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as ScheduleIntervals from "effect/ScheduleIntervals"
import type * as Scope from "effect/Scope"
import type { CallError } from "../../core/errors.js"
import { reconnectDelay } from "../../protocol/retryAfter.js"
import { type Accepted, handshake, type Target } from "./handshake.js"

const isTransient = (error: CallError, wasOpen: boolean): boolean => {
  if (error._tag === "ApiError") return error.status === 408 || error.status === 429 || error.status >= 500
  if (error._tag !== "LoadingError") return false
  // On an open connection it means that messages were dropped, which the reader must learn.
  if (error.reason === "Overloaded") return !wasOpen
  return ["Transport", "Timeout", "RefreshFailed", "CircuitOpen", "Offline"].includes(error.reason)
}

/** Connects and serves, again and again, until a normal close or a failure that waiting will not cure. */
export const keepConnected = (
  target: Target,
  serve: (accepted: Accepted) => Effect.Effect<void, CallError, Scope.Scope>,
  onLoss: (error: CallError) => Effect.Effect<void>
): Effect.Effect<void, CallError> =>
  Effect.gen(function* () {
    const { healthyAfter, reconnect } = target.settings
    let scheduleState: unknown = reconnect.initial
    let rejected: string | undefined
    let justRejected = false
    for (let first = true; ; first = false) {
      let open = undefined as { readonly since: number; readonly credential: string } | undefined
      const result = yield* Effect.gen(function* () {
        const accepted = yield* handshake(target, rejected)
        rejected = undefined
        open = { since: yield* Clock.currentTimeMillis, credential: accepted.credential }
        yield* serve(accepted)
      }).pipe(Effect.scoped, Effect.either)
      if (result._tag === "Right") return
      const error = result.left
      const now = yield* Clock.currentTimeMillis
      if (open === undefined && first) return yield* error
      if (open !== undefined && now - open.since >= healthyAfter) {
        scheduleState = reconnect.initial
        justRejected = false
      }
      if (open !== undefined && error._tag === "UnauthorizedError" && !justRejected) {
        rejected = open.credential
        justRejected = true
      } else if (!isTransient(error, open !== undefined)) return yield* error
      const [next, , decision] = yield* reconnect.step(now, error, scheduleState)
      if (decision._tag === "Done") return yield* error
      scheduleState = next
      yield* onLoss(error)
      const asked = error._tag === "ApiError" ? Option.getOrElse(error.retryAfter, () => 0) : 0
      yield* Effect.sleep(reconnectDelay(ScheduleIntervals.start(decision.intervals) - now, Duration.toMillis(asked)))
      yield* target.inbox.awaitRoom
    }
  })
