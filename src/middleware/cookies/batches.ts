/** Lets the calls that run at once share their visits to the store. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import { makeDeferred } from "../../internal/fiber.js"

/**
 * Starts work that serves many callers. It belongs to none of them, so it goes on when one leaves, and does not depend
 * on a lock that one of them holds.
 */
export type Start = (work: Effect.Effect<void>) => void

/**
 * Reads each key once for all who wait for it. A caller never joins a read that has begun, since that might miss what
 * another process stored before the caller asked. It waits for the next one.
 */
export const shareReads = <A, E>(
  start: Start,
  read: (key: string) => Effect.Effect<A, E>
): ((key: string) => Effect.Effect<A, E>) => {
  const busy = new Map<string, { next: Deferred.Deferred<A, E> | undefined }>()
  const serve = (key: string): Effect.Effect<void> =>
    Effect.suspend(() => {
      const state = busy.get(key)!
      const result = state.next
      if (result === undefined) return (busy.delete(key), Effect.void)
      state.next = undefined
      return Effect.zipRight(Effect.intoDeferred(read(key), result), serve(key))
    })
  return (key) =>
    Effect.suspend(() => {
      const running = busy.get(key)
      const state = running ?? { next: undefined }
      const result = (state.next ??= makeDeferred<A, E>())
      if (running === undefined) {
        busy.set(key, state)
        // Yielding lets the others who were woken by the same event join the first read.
        start(Effect.zipRight(Effect.yieldNow(), serve(key)))
      }
      return Deferred.await(result)
    })
}

/** Runs `each` on several items at once. A failure interrupts no other, so that no write outlasts the lock. */
export const forAll = <A, E>(
  items: Iterable<A>,
  each: (item: A) => Effect.Effect<unknown, E>
): Effect.Effect<void, E> =>
  Effect.suspend(() => {
    const all = [...items]
    if (all.length <= 1) return all.length === 0 ? Effect.void : Effect.asVoid(each(all[0]!))
    return Effect.flatMap(
      Effect.forEach(all, (item) => Effect.exit(each(item)), { concurrency: 32 }),
      (exits) => Effect.all(exits, { discard: true })
    )
  })
