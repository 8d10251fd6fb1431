/** Runs an Effect for a caller that has a Promise and an `AbortSignal`. */
import * as Cause from "effect/Cause"
import type * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import { interruptNow, onEnd } from "../internal/fiber.js"

/** What `catch` should see: the failure itself, or what was thrown, without the wrapper that Effect adds for a span. */
export const thrownFor = (cause: Cause.Cause<unknown>): unknown =>
  Cause.isInterruptedOnly(cause)
    ? new DOMException("The operation was interrupted", "AbortError")
    : Cause.originalError(Option.getOrElse(Cause.failureOption(cause), () => Cause.squash(cause)))

/** An abort interrupts the fiber, and rejects with the signal's reason once the fiber's finalizers have run. */
export const runUntilAborted = <A, E>(
  start: () => Fiber.RuntimeFiber<A, E>,
  signal: AbortSignal | null | undefined
): Promise<A> =>
  new Promise((resolve, reject) => {
    if (signal?.aborted) return reject(signal.reason)
    const fiber = start()
    const abort = (): void => interruptNow(fiber)
    // The Effect may itself have aborted the signal, before its first pause.
    if (signal?.aborted) abort()
    else signal?.addEventListener("abort", abort)
    onEnd(fiber, (exit) => {
      signal?.removeEventListener("abort", abort)
      if (signal?.aborted) reject(signal.reason)
      else if (exit._tag === "Success") resolve(exit.value)
      else reject(thrownFor(exit.cause))
    })
  })
