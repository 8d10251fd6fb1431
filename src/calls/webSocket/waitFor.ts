/**
 * Lets `onConnect` wait for a message, such as an ack. It looks at a copy of one socket's frames, so it takes nothing
 * from the reader of `messages`, and never mistakes an unread ack of an earlier socket for its own.
 */
import * as Deferred from "effect/Deferred"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { LoadingError } from "../../core/errors.js"
import type { Request } from "../../core/request.js"
import { millis } from "../../internal/options.js"
import { timedOut } from "../../pipeline/transport/transportError.js"
import { describe } from "../../protocol/invalid.js"
import type { Frame } from "./transport.js"

/**
 * Gives the first message of this connection that matches and that no earlier wait has given, even one that has arrived
 * already. `messages` gets it too. It fails with reason `Timeout` after `timeout`. Default: 10 seconds.
 */
export interface WaitFor<out In> {
  <A extends In>(
    matches: (message: In) => message is A,
    timeout?: Duration.DurationInput
  ): Effect.Effect<A, LoadingError>
  (matches: (message: In) => boolean, timeout?: Duration.DurationInput): Effect.Effect<In, LoadingError>
}

/** The frames that a socket has received while `onConnect` runs. */
export class EarlyFrames {
  /** By their number in order of arrival. */
  private readonly frames = new Map<number, Frame>()
  private oldest = 0
  private count = 0
  private arrival: Deferred.Deferred<void> | undefined = undefined
  private stopped = false
  private waits = 0

  /** `capacity` is how many of the latest frames to keep. */
  constructor(private readonly capacity: () => number) {}

  get isAwaited(): boolean {
    return this.waits > 0
  }

  add(frame: Frame): void {
    if (this.stopped) return
    this.frames.set(this.count++, frame)
    while (this.frames.size > this.capacity()) this.frames.delete(this.oldest++)
    const { arrival } = this
    this.arrival = undefined
    if (arrival !== undefined) Deferred.unsafeDone(arrival, Effect.void)
  }

  stop(): void {
    this.stopped = true
    this.frames.clear()
  }

  /** Takes the first frame that `pick` makes something of. */
  take<A>(pick: (frame: Frame) => Effect.Effect<Option.Option<A>>): Effect.Effect<A> {
    const search = Effect.gen(this, function* () {
      const fiberId = yield* Effect.fiberId
      for (let at = this.oldest; ; at = Math.max(at + 1, this.oldest)) {
        if (at >= this.count) yield* Deferred.await((this.arrival ??= Deferred.unsafeMake(fiberId)))
        const frame = this.frames.get(at)
        const picked = frame === undefined ? Option.none() : yield* pick(frame)
        // Another wait may have taken it meanwhile.
        if (Option.isSome(picked) && this.frames.delete(at)) return picked.value
      }
    })
    return Effect.acquireUseRelease(
      Effect.sync(() => this.waits++),
      () => search,
      () => Effect.sync(() => this.waits--)
    )
  }
}

/** A frame that does not fit the schema is passed over here, since `messages` reports it. */
export const makeWaitFor =
  (request: Request, early: EarlyFrames, decode: (frame: Frame) => Effect.Effect<unknown, unknown>): WaitFor<unknown> =>
  <A>(matches: (message: unknown) => boolean, timeout: Duration.DurationInput = 10_000) =>
    Effect.gen(function* () {
      const duration = yield* Effect.try({
        try: () => millis("timeout", timeout),
        catch: (thrown) => new LoadingError({ reason: "InvalidRequest", request, detail: describe(thrown) })
      })
      const found = yield* Effect.timeoutFail(
        early.take((frame) => Effect.map(Effect.option(decode(frame)), Option.filter(matches))),
        {
          duration,
          onTimeout: () => timedOut(request, "the message that onConnect waits for did not come in", duration)
        }
      )
      return found as A
    })
