/**
 * A value that can be listened to: each listener gets the present value, and then every change. `SubscriptionRef` keeps
 * an unbounded backlog for a slow listener, and a sliding `PubSub` can be published to only from inside an Effect.
 */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"

/** None stands for the end. */
type Listener<A> = Queue.Queue<Option.Option<A>>

const tell = <A>(listener: Listener<A>, news: Option.Option<A>): void => {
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
      Effect.suspend(() => Queue.dropping<Option.Option<A>>(this.backlog)),
      (listener) => {
        tell(listener, Option.some(this.present))
        if (this.closed) tell(listener, Option.none())
        else this.listeners.add(listener)
        return listener
      }
    ),
    (listener) => Effect.sync(() => this.listeners.delete(listener))
  ).pipe(
    Effect.map((listener) => Stream.filterMapWhile(Stream.repeatEffect(listener.take), (news) => news)),
    Stream.unwrapScoped
  )

  /** Never waits, so no listener can hold the publisher up. A later listener starts from `present`. */
  publish(change: A, present: A = change): void {
    if (change === this.present) return
    this.present = present
    for (const listener of this.listeners) tell(listener, Option.some(change))
  }

  /** Ends each listener's Stream after what it has yet to take. */
  close(): void {
    this.closed = true
    for (const listener of this.listeners) tell(listener, Option.none())
    this.listeners.clear()
  }
}
