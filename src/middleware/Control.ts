/**
 * Pauses, resumes, counts and cancels the calls of one or more clients. control/gate.ts holds tries back during a
 * pause, and control/activeCalls.ts keeps the calls that can be counted and cancelled.
 */
import type * as ConfigError from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import * as Middleware from "../core/Middleware.js"
import { checkOptions, count } from "../internal/options.js"
import { makeActiveCalls } from "./control/activeCalls.js"
import { Gate } from "./control/gate.js"

/**
 * Pauses, resumes and cancels the calls of the clients that list its middleware. `Needs` is the service that its
 * members require: the tag, where they are used through the tag.
 */
export interface Control<out Needs = never> {
  /** List it in the `middleware` of each client that this should control. */
  readonly middleware: Middleware.Middleware<Needs>
  /** Holds back each try that has not begun. Those under way go on. */
  readonly pause: Effect.Effect<void, never, Needs>
  /** Lets the waiting tries go, in the order in which they came. */
  readonly resume: Effect.Effect<void, never, Needs>
  /** Aborts each call and open stream. They fail with a `LoadingError` whose reason is `Cancelled`. */
  readonly cancelAll: Effect.Effect<void, never, Needs>
  /** How many calls are under way or waiting, then each change. A slow listener skips counts, but never the last. */
  readonly active: Stream.Stream<number, never, Needs>
}

/** The options of a control. */
export interface Options {
  /** The most calls that wait during a pause. A further one fails with `Overloaded`. Default: 1,000. */
  readonly maxQueue?: number | undefined
}

/** The class that `Control.Tag` gives. */
export interface TagClass<Self, Id extends string> extends Context.TagClass<Self, Id, Control>, Control<Self> {
  /** A control that is not paused. Closing the Layer cancels the calls that are left. */
  readonly layer: (options?: Options) => Layer.Layer<Self, ConfigError.ConfigError>
}

const make = (options: Options): Effect.Effect<Control, ConfigError.ConfigError, Scope.Scope> =>
  Effect.gen(function* () {
    const gate = new Gate(yield* checkOptions(() => count("maxQueue", options.maxQueue ?? 1000)))
    const calls = yield* makeActiveCalls()
    yield* Effect.addFinalizer(() => Effect.zipRight(calls.cancelAll, gate.resume))
    return {
      middleware: Middleware.scoped(() => Effect.succeed({ call: calls.handler, attempt: gate.handler })),
      pause: gate.pause,
      resume: gate.resume,
      cancelAll: calls.cancelAll,
      active: calls.counts
    }
  })

/** Names a control: `class Traffic extends Control.Tag("Traffic")<Traffic>() {}`. */
export const Tag =
  <const Id extends string>(id: Id) =>
  <Self>(): TagClass<Self, Id> => {
    const tag = Context.Tag(id)<Self, Control>()
    const members: Control<Self> = {
      middleware: { setUp: (client) => Effect.flatMap(tag, (control) => control.middleware.setUp(client)) },
      pause: Effect.flatMap(tag, (control) => control.pause),
      resume: Effect.flatMap(tag, (control) => control.resume),
      cancelAll: Effect.flatMap(tag, (control) => control.cancelAll),
      active: Stream.unwrap(Effect.map(tag, (control) => control.active))
    }
    return Object.assign(tag, members, { layer: (options: Options = {}) => Layer.scoped(tag, make(options)) })
  }
