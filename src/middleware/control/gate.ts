/** The pause of a `Control`: tries wait here in order of arrival until it is resumed. */
import * as Effect from "effect/Effect"
import { LoadingError } from "../../core/errors.js"
import type { Handler } from "../../core/Middleware.js"
import type { Request } from "../../core/request.js"

/** Holds tries back during a pause, in a bounded queue. */
export class Gate {
  private paused = false
  /** Wakes each waiting try. One stays listed until it runs again. */
  private readonly waiting = new Set<() => void>()

  constructor(private readonly maxQueue: number) {}

  readonly pause: Effect.Effect<void> = Effect.sync(() => void (this.paused = true))

  readonly resume: Effect.Effect<void> = Effect.sync(() => {
    this.paused = false
    for (const wake of this.waiting) wake()
  })

  readonly handler: Handler = (request, next) =>
    Effect.zipRight(
      Effect.uninterruptibleMask((restore) => this.pass(request, restore)),
      next(request)
    )

  private pass(
    request: Request,
    restore: (wait: Effect.Effect<void>) => Effect.Effect<void>
  ): Effect.Effect<void, LoadingError> {
    // Tries that were woken but have not run yet go first.
    if (!this.paused) return this.waiting.size === 0 ? Effect.void : Effect.yieldNow()
    if (this.waiting.size >= this.maxQueue) {
      const detail = `the client is paused, and ${this.maxQueue} calls are waiting`
      return Effect.fail(new LoadingError({ reason: "Overloaded", request, detail, unsent: true }))
    }
    const latch = Effect.unsafeMakeLatch()
    const wake = (): void => latch.unsafeOpen()
    this.waiting.add(wake)
    return Effect.ensuring(
      restore(latch.await),
      Effect.sync(() => this.waiting.delete(wake))
    )
  }
}
