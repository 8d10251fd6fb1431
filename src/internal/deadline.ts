/** Timeouts that also hold where the caller is uninterruptible, and that cost no second fiber on the live clock. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { type AnyFiber, clockOf, interruptNow, liveClock, onEnd } from "./fiber.js"

/** A timer of the real world. Past 24 days `setTimeout` would fire at once, so, as in Effect, it never fires. */
export const startTimer = (millis: number, fire: () => void): ReturnType<typeof setTimeout> | undefined =>
  millis > 0x7fffffff ? undefined : setTimeout(fire, Math.max(millis, 0))

/**
 * Calls `tick` after `millis` on the Clock, and again after the time that it gives, until that is none or `work` has
 * ended. On the live clock that needs no second fiber.
 */
const watch = (work: AnyFiber, millis: number, tick: () => number): Effect.Effect<unknown> => {
  if (clockOf(work) === liveClock) {
    const fire = (): void => {
      const more = tick()
      if (more > 0) timer = startTimer(more, fire)
    }
    let timer = startTimer(millis, fire)
    onEnd(work, () => clearTimeout(timer))
    return Effect.void
  }
  const wait = (time: number): Effect.Effect<void> =>
    time > 0 ? Effect.flatMap(Effect.sleep(time), () => wait(tick())) : Effect.void
  return Effect.map(Effect.forkDaemon(Effect.interruptible(wait(Math.max(millis, 1)))), (timer) =>
    onEnd(work, () => interruptNow(timer))
  )
}

/**
 * Interrupts `effect` after `millis` on the Clock, waits for it to end, and fails. Unlike `Effect.timeout`, it also
 * fires where the caller is uninterruptible, as in a finalizer. The time counts from `lastActive` where that is later
 * than the start. Its fibers are daemons, since Effect passes an interruption on to the children of a fiber even while
 * that fiber is uninterruptible.
 */
export const deadline = <A, E, R, E2>(
  effect: Effect.Effect<A, E, R>,
  millis: number,
  onTimeout: () => E2,
  lastActive: () => number = () => -Infinity
): Effect.Effect<A, E | E2, R> =>
  millis === Infinity
    ? effect
    : Effect.uninterruptibleMask((restore) =>
        Effect.flatMap(Effect.forkDaemon(Effect.interruptible(effect)), (work) => {
          let expired = false
          const watching = watch(work, millis, () => {
            const left = lastActive() + millis - clockOf(work).unsafeCurrentTimeMillis()
            expired = left <= 0
            if (expired) interruptNow(work)
            return left
          })
          return Effect.matchCauseEffect(Effect.zipRight(watching, restore(work.await)), {
            onFailure: (cause) => Effect.zipRight(Fiber.interrupt(work), Effect.failCause(cause)),
            onSuccess: (exit): Effect.Effect<A, E | E2> =>
              expired && Exit.isInterrupted(exit) ? Effect.fail(onTimeout()) : exit
          })
        })
      )
