/**
 * All that reads a fiber's fields or uses a `FiberRef`. Effect 4 changes both, so the rest of the package comes here
 * for them, which a lint rule holds.
 */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import * as FiberRef from "effect/FiberRef"
import * as HashSet from "effect/HashSet"
import * as Logger from "effect/Logger"
import type * as LogLevel from "effect/LogLevel"
import type * as MetricLabel from "effect/MetricLabel"
import * as Option from "effect/Option"
import * as Tracer from "effect/Tracer"

export type AnyFiber = Fiber.RuntimeFiber<unknown, unknown>

/** Gives the running fiber, from which the functions below read without a further step of the fiber. */
export const withFiber: <A, E, R = never>(run: (fiber: AnyFiber) => Effect.Effect<A, E, R>) => Effect.Effect<A, E, R> =
  Effect.withFiberRuntime

/** The running fiber, for a function that a fiber has called. */
export const currentFiber = (): AnyFiber => Option.getOrThrow(Fiber.getCurrentFiber())

export const clockOf = (fiber: AnyFiber): Clock.Clock => Context.get(fiber.currentDefaultServices, Clock.Clock)

/** The clock of the real world, whichever one the program runs on. */
export const liveClock: Clock.Clock = /* @__PURE__ */ Context.get(DefaultServices.liveServices, Clock.Clock)

export const contextOf = (fiber: AnyFiber): Context.Context<never> => fiber.currentContext

export const isTracing = (fiber: AnyFiber): boolean => fiber.getFiberRef(FiberRef.currentTracerEnabled)

const defaultTracer = /* @__PURE__ */ Context.get(DefaultServices.liveServices, Tracer.Tracer)

/** Effect's own tracer exports nothing, so only code that runs inside one of its spans can see that span. */
export const usesDefaultTracer = (fiber: AnyFiber): boolean => fiber.currentTracer === defaultTracer

/** The id of the trace that a new span would join. */
export const traceIdOf = (fiber: AnyFiber): string | undefined => {
  let span = fiber.currentSpan
  while (span !== undefined && Context.get(span.context, Tracer.DisablePropagation)) {
    span = span._tag === "Span" ? Option.getOrUndefined(span.parent) : undefined
  }
  return span?.traceId
}

/** The labels that `Effect.tagMetrics` has set. */
export const metricLabelsOf = (fiber: AnyFiber): ReadonlyArray<MetricLabel.MetricLabel> =>
  fiber.getFiberRef(FiberRef.currentMetricLabels)

export const timesSpans = (fiber: AnyFiber): boolean => fiber.getFiberRef(FiberRef.currentTracerTimingEnabled)

export const minimumLogLevel = (fiber: AnyFiber): LogLevel.LogLevel =>
  fiber.getFiberRef(FiberRef.currentMinimumLogLevel)

export const usesDefaultLogger = (fiber: AnyFiber): boolean =>
  HashSet.has(fiber.getFiberRef(FiberRef.currentLoggers), Logger.defaultLogger)

/** Changes the fiber's context for the steps that follow, until whoever provided that context takes it back. */
export const updateContext = (
  change: (context: Context.Context<never>) => Context.Context<never>
): Effect.Effect<void> => FiberRef.update(FiberRef.currentContext, change)

/** Calls `listener` once the fiber has ended. */
export const onEnd = <A, E>(fiber: Fiber.RuntimeFiber<A, E>, listener: (exit: Exit.Exit<A, E>) => void): void =>
  fiber.addObserver(listener)

/** Interrupts a fiber from outside Effect, and does not wait for it. */
export const interruptNow = (fiber: AnyFiber): void => fiber.unsafeInterruptAsFork(fiber.id())

/** A `Deferred`, made outside Effect. */
export const makeDeferred = <A, E = never>(): Deferred.Deferred<A, E> => Deferred.unsafeMake(FiberId.none)

/** A value that an effect sets for all that runs within it, forks included. */
export interface FiberLocal<A> {
  readonly get: Effect.Effect<A>
  readonly within: <B, E, R>(effect: Effect.Effect<B, E, R>, change: (present: A) => A) => Effect.Effect<B, E, R>
}

export const makeFiberLocal = <A>(initial: A): FiberLocal<A> => {
  // Joining a fork must not bring its value back.
  const ref = FiberRef.unsafeMake(initial, { join: (parent) => parent })
  return { get: FiberRef.get(ref), within: (effect, change) => Effect.locallyWith(effect, ref, change) }
}
