/**
 * A value that can be listened to: each listener gets the present value, and then every change. `SubscriptionRef` keeps
 * an unbounded backlog for a slow listener, and a sliding `PubSub` can be published to only from inside an Effect.
 */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"

/** A change, or the failure with None that ends a Stream. */
type News<A> = Exit.Exit<A, Option.Option<never>>
type Listener<A> = Queue.Queue<News<A>>

const tell = <A>(listener: Listener<A>, news: News<A>): void => {
  while (!listener.unsafeOffer(news)) Effect.runSync(Queue.poll(listener))
}

export class Broadcast<A> {
  private readonly listeners = new Set<Listener<A>>()
  private closed = false

  constructor(
    private present: A,
    /** A listener that falls this far behind loses the oldest change. */
    private readonly backlog: number
  ) {}

  readonly get: Effect.Effect<A> = Effect.sync(() => this.present)

  readonly changes: Stream.Stream<A> = Effect.acquireRelease(
    Effect.map(
      Effect.suspend(() => Queue.dropping<News<A>>(this.backlog)),
      (listener) => {
        tell(listener, Exit.succeed(this.present))
        if (this.closed) tell(listener, Exit.fail(Option.none()))
        else this.listeners.add(listener)
        return listener
      }
    ),
    (listener) => Effect.sync(() => this.listeners.delete(listener))
  ).pipe(
    Effect.map((listener) => Stream.repeatEffectOption(Effect.flatten(listener.take))),
    Stream.unwrapScoped
  )

  /** Never waits, so no listener can hold the publisher up. A later listener starts from `present`. */
  publish(change: A, present: A = change): void {
    if (change === this.present) return
    this.present = present
    for (const listener of this.listeners) tell(listener, Exit.succeed(change))
  }

  /** Ends each listener's Stream after what it has yet to take. */
  close(): void {
    this.closed = true
    for (const listener of this.listeners) tell(listener, Exit.fail(Option.none()))
    this.listeners.clear()
  }
}
