/** Runs Effects on one Layer for code that uses Promises. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Layer from "effect/Layer"
import * as ManagedRuntime from "effect/ManagedRuntime"
import { type AnyFiber, onEnd } from "../internal/fiber.js"
import { runUntilAborted, thrownFor } from "./run.js"

/** Runs Effects that need the services `R`. */
export interface Promises<in R> {
  /**
   * Rejects with the Effect's own error, with the Layer's where that cannot be built, or with the signal's reason.
   * Nothing runs once the signal is aborted.
   */
  readonly run: <A, E>(
    effect: Effect.Effect<A, E, R>,
    options?: { readonly signal?: AbortSignal | null | undefined }
  ) => Promise<A>
  /** Interrupts what is running, and then releases the Layer. Those runs, and later ones, reject with an `AbortError`. */
  readonly dispose: () => Promise<void>
}

export const makePromises = <R, E>(layer: Layer.Layer<R, E>): Promises<R> => {
  const runtime = ManagedRuntime.make(layer)
  const running = new Set<AnyFiber>()
  let disposal: Promise<void> | undefined
  const start = <A, E2>(effect: Effect.Effect<A, E2, R>): Fiber.RuntimeFiber<A, E | E2> => {
    if (disposal !== undefined) throw new DOMException("`run` was called after `dispose`", "AbortError")
    if (!Effect.isEffect(effect)) throw new TypeError("`run` takes an Effect")
    const fiber = runtime.runFork(effect)
    running.add(fiber)
    onEnd(fiber, () => running.delete(fiber))
    return fiber
  }
  const dispose = async (): Promise<void> => {
    const exit = await Effect.runPromiseExit(Effect.zipRight(Fiber.interruptAll([...running]), runtime.disposeEffect))
    if (exit._tag === "Failure") throw thrownFor(exit.cause)
  }
  return {
    run: (effect, options) => runUntilAborted(() => start(effect), options?.signal),
    dispose: () => (disposal ??= dispose())
  }
}
