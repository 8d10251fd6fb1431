/**
 * Loads only the latest of a stream of inputs, as for a search box, and gives the states to show. One fiber waits out
 * the debounce and another runs the call. A new input replaces them.
 */
import * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Mailbox from "effect/Mailbox"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { LoadingError } from "../core/errors.js"
import { millis, optionalFunction } from "../internal/options.js"
import { same } from "../internal/same.js"
import { describe } from "../protocol/invalid.js"

/** The call for `input` has begun. */
export interface Loading<out Input, out A> {
  readonly _tag: "Loading"
  readonly input: Input
  /** The value of the latest `Success`, to keep showing. */
  readonly previous: Option.Option<A>
}

/** The call for `input` gave a value. */
export interface Success<out Input, out A> {
  readonly _tag: "Success"
  readonly input: Input
  readonly value: A
}

/** The call for `input` failed. The same input, sent again, tries again. */
export interface Failure<out Input, out A, out E> {
  readonly _tag: "Failure"
  readonly input: Input
  readonly error: E
  /** The value of the latest `Success`, to keep showing. */
  readonly previous: Option.Option<A>
}

/** What there is to show. */
export type State<Input, A, E> = Loading<Input, A> | Success<Input, A> | Failure<Input, A, E>

/** The options of `states`. */
export interface Options<in Input> {
  /** How long an input must stay the latest before its call starts. May be 0. Default: 300 ms. */
  readonly debounce?: Duration.DurationInput | undefined
  /** Whether an input repeats the one before. Default: `Equal.equals`, and deep through records and arrays. */
  readonly equals?: ((previous: Input, next: Input) => boolean) | undefined
}

/** How many states may wait for a slow consumer before the next call waits too. */
const backlog = 16

const check = <Input>({ debounce = 300, equals = same }: Options<Input>): readonly [number, typeof equals] => {
  optionalFunction("equals", equals)
  return [millis("debounce", debounce, "allowed"), equals]
}

/**
 * Runs `load` for the latest input, and interrupts the call before. A failure of `load` is a state, and a defect ends
 * the Stream. It fails only where `inputs` does, or with a `LoadingError` for a bad option.
 */
export const states = <Input, A, E, R, InputError, InputNeeds>(
  inputs: Stream.Stream<Input, InputError, InputNeeds>,
  load: (input: Input) => Effect.Effect<A, E, R>,
  options: Options<NoInfer<Input>> = {}
): Stream.Stream<State<Input, A, E>, InputError | LoadingError, R | InputNeeds> =>
  Effect.gen(function* () {
    const [debounce, equals] = yield* Effect.try({
      try: () => check(options),
      catch: (thrown) => new LoadingError({ reason: "InvalidRequest", detail: describe(thrown) })
    })
    const scope = yield* Effect.scope
    const out = yield* Mailbox.make<State<Input, A, E>, InputError>(backlog)
    let previous = Option.none<A>()
    /** The input that is loading or loaded. None after a failure, so that it can be tried again. */
    let current = Option.none<Input>()
    let timer: Fiber.Fiber<unknown> = Fiber.void
    let call: Fiber.Fiber<unknown> = Fiber.void

    // Nobody joins a fiber that was replaced, so each reports its own defects, those of its finalizers included.
    const fork = <Needs>(work: Effect.Effect<unknown, never, Needs>): Effect.Effect<typeof call, never, Needs> =>
      Effect.interruptible(work).pipe(
        Effect.onError((cause) => (Cause.isDie(cause) ? out.failCause(cause) : Effect.void)),
        Effect.forkIn(scope)
      )

    const succeed = (input: Input, value: A): Effect.Effect<unknown> =>
      Effect.map(out.offer({ _tag: "Success", input, value }), () => (previous = Option.some(value)))

    const fail = (input: Input, cause: Cause.Cause<E>): Effect.Effect<unknown> => {
      const error = Cause.failureOption(cause)
      if (Cause.isDie(cause) || Option.isNone(error)) return out.failCause(Cause.stripFailures(cause))
      current = Option.none()
      return out.offer({ _tag: "Failure", input, error: error.value, previous })
    }

    const run = (input: Input): Effect.Effect<unknown, never, R> =>
      Effect.suspend(() => out.offer({ _tag: "Loading", input, previous })).pipe(
        Effect.flatMap(() => load(input)),
        Effect.matchCauseEffect({
          onSuccess: (value) => succeed(input, value),
          onFailure: (cause) => fail(input, cause)
        })
      )

    // An interruption here could end one call without starting the next.
    const start = (input: Input): Effect.Effect<void, never, R> =>
      Effect.gen(function* () {
        if (Option.isSome(current) && equals(current.value, input)) return
        yield* Fiber.interrupt(call)
        current = Option.some(input)
        call = yield* fork(run(input))
      }).pipe(Effect.uninterruptible)

    const startLater = (input: Input): Effect.Effect<void, never, R> =>
      Effect.gen(function* () {
        yield* Fiber.interrupt(timer)
        timer = yield* fork(Effect.delay(start(input), debounce))
      })

    yield* Stream.runForEach(inputs, debounce === 0 ? start : startLater).pipe(
      Effect.flatMap(() => Fiber.join(timer)),
      Effect.flatMap(() => Fiber.join(call)),
      Effect.matchCauseEffect({ onSuccess: () => out.end, onFailure: (cause) => out.failCause(cause) }),
      fork
    )
    return Mailbox.toStream(out)
  }).pipe(Stream.unwrapScoped)
