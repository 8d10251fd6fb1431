import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"

export const clockOf = (fiber: Fiber.RuntimeFiber<unknown, unknown>): Clock.Clock =>
  Context.get(fiber.currentDefaultServices, Clock.Clock)

/** The clock of the real world, whichever one the program runs on. */
export const liveClock: Clock.Clock = /* @__PURE__ */ Context.get(DefaultServices.liveServices, Clock.Clock)

/**
 * Interrupts `effect` after `millis` on the Clock, waits for it to end, and fails. Unlike `Effect.timeout`, it also
 * fires where the caller is uninterruptible, as in a finalizer.
 */
export const deadline = <A, E, R, E2>(
  effect: Effect.Effect<A, E, R>,
  millis: number,
  onTimeout: () => E2
): Effect.Effect<A, E | E2, R> =>
  millis === Infinity
    ? effect
    : Effect.uninterruptibleMask((restore) =>
        Effect.flatMap(Effect.fork(Effect.interruptible(effect)), (work) => {
          let expired = false
          const expire = Effect.sync(() => {
            expired = true
            work.unsafeInterruptAsFork(work.id())
          })
          return Effect.flatMap(
            Effect.fork(Effect.interruptible(Effect.zipRight(Effect.sleep(millis), expire))),
            (timer) => {
              work.addObserver(() => timer.unsafeInterruptAsFork(work.id()))
              return Effect.flatMap(
                Effect.onInterrupt(restore(work.await), () => Fiber.interrupt(work)),
                (exit): Effect.Effect<A, E | E2> =>
                  expired && Exit.isInterrupted(exit) ? Effect.fail(onTimeout()) : exit
              )
            }
          )
        })
      )
