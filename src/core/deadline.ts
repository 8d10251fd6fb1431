import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Runtime from "effect/Runtime"
import * as RuntimeFlags from "effect/RuntimeFlags"

export const clockOf = (fiber: Fiber.RuntimeFiber<unknown, unknown>): Clock.Clock =>
  Context.get(fiber.currentDefaultServices, Clock.Clock)

/** The clock of the real world, whichever one the program runs on. */
export const liveClock: Clock.Clock = /* @__PURE__ */ Context.get(DefaultServices.liveServices, Clock.Clock)

/** A timer of the real world. Past 24 days `setTimeout` would fire at once, so, as in Effect, it never fires. */
export const startTimer = (millis: number, fire: () => void): ReturnType<typeof setTimeout> | undefined =>
  millis > 0x7fffffff ? undefined : setTimeout(fire, Math.max(millis, 0))

const runtimeFlags = /* @__PURE__ */ RuntimeFlags.make(RuntimeFlags.Interruption, RuntimeFlags.CooperativeYielding)

/**
 * Starts an interruptible fiber with the services of `parent`. It is no child, since Effect passes an interruption on
 * to children even while their parent is uninterruptible. It is left out of Effect's fiber metrics, whose updates are
 * most of the cost of a fork.
 */
const startBeside = <A>(
  parent: Fiber.RuntimeFiber<unknown, unknown>,
  effect: Effect.Effect<A>
): Fiber.RuntimeFiber<A> =>
  Runtime.runFork(Runtime.make({ context: parent.currentContext, fiberRefs: parent.getFiberRefs(), runtimeFlags }))(
    effect
  )

/**
 * Calls `tick` after `millis` on the Clock, and again after the time that it gives, until that is none. Gives the
 * function that stops it. On the live clock that needs no second fiber.
 */
const watch = (parent: Fiber.RuntimeFiber<unknown, unknown>, millis: number, tick: () => number): (() => void) => {
  if (clockOf(parent) === liveClock) {
    const fire = (): void => {
      const more = tick()
      if (more > 0) timer = startTimer(more, fire)
    }
    let timer = startTimer(millis, fire)
    return () => clearTimeout(timer)
  }
  const wait = (time: number): Effect.Effect<void> =>
    time > 0 ? Effect.flatMap(Effect.sleep(time), () => wait(tick())) : Effect.void
  const timer = startBeside(parent, wait(Math.max(millis, 1)))
  return () => timer.unsafeInterruptAsFork(parent.id())
}

/**
 * Interrupts `effect` after `millis` on the Clock, waits for it to end, and fails. Unlike `Effect.timeout`, it also
 * fires where the caller is uninterruptible, as in a finalizer. The time counts from `lastActive` where that is later
 * than the start.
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
        Effect.withFiberRuntime<A, E | E2>((parent) => {
          let expired = false
          // As a value, a failure is not logged as unhandled. The parent's context has what `R` stands for.
          const work = startBeside(parent, Effect.exit(effect as Effect.Effect<A, E>))
          const tick = (): number => {
            const left = lastActive() + millis - clockOf(parent).unsafeCurrentTimeMillis()
            expired = left <= 0
            if (expired) work.unsafeInterruptAsFork(parent.id())
            return left
          }
          if (work.unsafePoll() === null) work.addObserver(watch(parent, millis, tick))
          return Effect.matchCauseEffect(restore(work.await), {
            onFailure: (cause) => Effect.zipRight(Fiber.interrupt(work), Effect.failCause(cause)),
            onSuccess: (ended): Effect.Effect<A, E | E2> => {
              const exit = Exit.flatten(ended)
              return expired && Exit.isInterrupted(exit) ? Effect.fail(onTimeout()) : exit
            }
          })
        })
      )
