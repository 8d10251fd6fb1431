/**
 * The outbox's `drained`. It counts each owner's pending writes as they come and go, and wakes only those whose count
 * has reached zero, so that many users can wait at once.
 */
import * as Effect from "effect/Effect"
import { isPending } from "./records.js"
import { isEverybodys, type Users } from "./users.js"
import type { WriteStore } from "./writeStore.js"

/** Waits for the writes of whoever is signed in as it starts. */
export const makeDrained = (store: WriteStore, users: Users): Effect.Effect<void> => {
  const counts = new Map<string, number>()
  let everybodys = 0
  /** By owner. Those with nobody signed in wait for all writes. */
  const waiters = new Map<string | undefined, Effect.Latch>()
  const toCheck = new Set<string | undefined>()

  const isDrained = (owner: string | undefined): boolean =>
    store.error() === undefined && everybodys === 0 && (owner === undefined ? counts.size === 0 : !counts.has(owner))

  store.contents.listen(({ entry }, added) => {
    if (!isPending(entry)) return
    const { owner } = entry.stored
    if (isEverybodys(entry)) everybodys += added ? 1 : -1
    else {
      const count = (counts.get(owner) ?? 0) + (added ? 1 : -1)
      if (count > 0) counts.set(owner, count)
      else if (counts.delete(owner) && waiters.has(owner)) toCheck.add(owner)
    }
  })

  store.onLook(() => {
    if (store.error() !== undefined || everybodys > 0) return
    for (const owner of toCheck.add(undefined)) {
      if (!isDrained(owner)) continue
      waiters.get(owner)?.unsafeOpen()
      waiters.delete(owner)
    }
    toCheck.clear()
  })

  return Effect.gen(function* () {
    const owner = yield* users.presentOwner
    yield* store.refresh
    if (isDrained(owner)) return
    const latch = waiters.get(owner) ?? Effect.unsafeMakeLatch()
    waiters.set(owner, latch)
    toCheck.add(owner)
    yield* latch.await
  })
}
