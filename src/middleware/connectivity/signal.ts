import * as Effect from "effect/Effect"
import * as PubSub from "effect/PubSub"
import * as Stream from "effect/Stream"

/** A value that can be listened to. Unlike a `SubscriptionRef`, it keeps a bounded backlog for a slow listener. */
export interface Signal<A> {
  readonly get: Effect.Effect<A>
  readonly set: (value: A) => Effect.Effect<void>
  /** The present value, then each other one. A listener that falls behind skips the oldest. */
  readonly changes: Stream.Stream<A>
}

export const makeSignal = <A>(present: A, backlog: number): Effect.Effect<Signal<A>> =>
  Effect.map(PubSub.sliding<A>(backlog), (news) => ({
    get: Effect.sync(() => present),
    set: (value) =>
      Effect.suspend(() => (value === present ? Effect.void : Effect.asVoid(news.publish((present = value))))),
    changes: Stream.unwrapScoped(
      Effect.map(news.subscribe, (queue) => Stream.concat(Stream.succeed(present), Stream.repeatEffect(queue.take)))
    ).pipe(Stream.changes)
  }))
