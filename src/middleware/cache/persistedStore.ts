/**
 * A cache's entries in a `KeyValueStore` that processes may share. Each process keeps a copy of the index, and checks it
 * against the store before each lookup. Changes take a lock, and all that wait for it in one process go in one batch.
 *
 * A record is removed before its row and written after it, so whenever a process dies, the index still lists every
 * record. A hit writes nothing.
 *
 * What a call costs does not depend on the number of entries:
 * - A lookup reads the root of the index. A hit then reads its entry, unless this process has read it lately.
 * - Storing a response, a 304 and an invalidation each add to the index, and the call waits for that. A 304 leaves the
 *   body alone, unless it shares a slot.
 * - Concurrent calls share one read of the root, and one turn with the lock.
 * - Under load, a miss leaves its entry in the backlog, which is written with the next batch or when the Layer closes.
 *   An invalidation always waits.
 *
 * Two things do grow. A process reads the whole index on its first call, and keeps it in memory. An invalidation takes
 * a step on the store for each record that it removes.
 */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { sequential } from "effect/ExecutionStrategy"
import * as Scope from "effect/Scope"
import { deadline } from "../../internal/deadline.js"
import type { Storage } from "../../storage/storage.js"
import { Invalidations } from "./invalidations.js"
import { Backlog } from "./persisted/backlog.js"
import { newRoot, staysVersion1 } from "./persisted/indexFormat.js"
import { planOf, type Queued } from "./persisted/plan.js"
import { addressOf, Replica, type ReplicaRow } from "./persisted/replica.js"
import { makeSlotStore } from "./persisted/slots.js"
import { makeStoredIndex } from "./persisted/storedIndex.js"
import { inRounds, makeStoreGuard } from "./persisted/storeGuard.js"
import { each, range, type Work } from "./persisted/work.js"
import { encodeEntry } from "./records.js"
import type { Bounds, Key, Store } from "./store.js"

const lockTimeout = 30_000
const retryAfter = 5_000
const maxPending = 1_024
/** Stands for all names, once too many are pending. */
const everything = "*"
/** How many hits each change carries into the stored index. */
const hitsPerChange = 32
/** Once this many calls wait for their entries to be written, further ones leave theirs in the backlog. */
const maxWaiting = 32

export const makePersistedStore = (
  storage: Storage,
  prefix: string,
  bounds: Bounds
): Effect.Effect<Store, never, Scope.Scope> =>
  Effect.gen(function* () {
    /** Holds the work on the store. It closes only after the backlog has had its turn. */
    const scope = yield* Scope.fork(yield* Effect.scope, sequential)
    const [reading, writing] = [makeStoreGuard(scope), makeStoreGuard(scope)]
    const stored = makeStoredIndex(storage, prefix)
    const slots = makeSlotStore(storage, prefix)
    /** The changes for the next batch. */
    const queue = new Set<Queued>()
    /** The addresses of the rows that were hit, and that the stored index does not know of yet. */
    const hits = new Set<number>()
    /** Invalidations that have not reached the store, each with a ticket that tells it from a later one. */
    const pending = new Map<string, object>()
    const backlog = new Backlog()
    let waiting = 0
    let retrying = false
    let damaged = false
    /** Whether the latest lookup could read the index. */
    let reachable = false

    /** Empties the cache. The new marks lie past all that were given out, so nothing in flight is stored. */
    const reset = (found: Replica | undefined, now: number): Work<Replica> => {
      const last = stored.last()
      const mark = Math.max(now, (last?.root.invalidations.mark ?? 0) + 1)
      const count = Math.max(last?.slotCount ?? 0, found ? 0 : bounds.maxEntries)
      return Effect.as(
        each(range(0, count), (slot) => slots.remove({ slot, shared: false, kept: [] })),
        new Replica(newRoot(new Invalidations(mark, mark)), [])
      )
    }

    const takeHits = (replica: Replica, most: number): Array<ReplicaRow> => {
      const rows: Array<ReplicaRow> = []
      for (const address of hits) {
        if (most-- === 0) break
        hits.delete(address)
        const row = replica.byAddress.get(address)
        if (row !== undefined) rows.push(row)
      }
      return rows
    }

    const writeBatch: Work = Effect.gen(function* () {
      const found = yield* stored.read
      const now = yield* Clock.currentTimeMillis
      const tickets = new Map(pending)
      const changes = [...queue]
      queue.clear()
      const replica = found === undefined || tickets.has(everything) ? yield* reset(found, now) : found
      const used = takeHits(replica, hitsPerChange * (changes.length + tickets.size))
      const old = staysVersion1(replica.root, now)
      const plan = planOf(replica, { names: [...tickets.keys()], changes, hits: used, shares: !old }, bounds, now)
      if (replica !== found || tickets.size + plan.edits.length > 0) {
        const write = old ? stored.writeVersion1 : stored.write
        yield* write(replica, plan.edits, plan.invalidations, each(plan.removals, slots.remove))
      }
      damaged = false
      for (const [name, ticket] of tickets) if (pending.get(name) === ticket) pending.delete(name)
      yield* each(plan.fillings, slots.fill)
      yield* stored.sweep
    })

    const transact: Work = Effect.gen(function* () {
      if (!damaged && queue.size + pending.size === 0) return
      // The first read is the long one, and other processes need not wait for it.
      if (!damaged && stored.last() === undefined) yield* stored.read
      yield* storage.locked(stored.key, lockTimeout, writeBatch)
    })
    const commit = inRounds(transact, writing, scope)
    const refresh = inRounds(
      Effect.tap(stored.read, (replica) => void (damaged = replica === undefined)),
      reading,
      scope
    )

    const retry = Effect.gen(function* () {
      while (pending.size > 0) yield* Effect.zipRight(Effect.sleep(retryAfter), commit)
      retrying = false
    })

    const flush = Effect.flatMap(commit, () => {
      if (pending.size === 0 || retrying) return Effect.void
      retrying = true
      return Effect.asVoid(Effect.forkIn(Effect.interruptible(retry), scope))
    })
    const lastTry = Effect.ignore(deadline(transact, 2_000, () => "late"))
    yield* Scope.addFinalizer(
      scope,
      Effect.suspend(() => (pending.size === 0 ? Effect.void : lastTry))
    )
    yield* Effect.addFinalizer(() => (backlog.byId.size === 0 ? Effect.void : commit))

    /** Called once the batch with a change has ended, whether or not the change was written. */
    const forget = (queued: Queued): void => {
      queue.delete(queued)
      backlog.remove(queued)
    }

    const isPending = (key: Key): boolean => [key.resource, key.owner, everything].some((name) => pending.has(name))

    const search = (
      { bySlot, index }: Replica,
      key: Key,
      fits: Parameters<Store["find"]>[1]
    ): ReturnType<Store["find"]> =>
      Effect.gen(function* () {
        for (const row of index.variants(key.id)) {
          const entry = slots.recall(row) ?? (yield* reading(slots.read(row, bySlot.get(row.slot), fits)))
          if (entry === undefined || !fits(entry)) continue
          index.touch(row)
          hits.delete(addressOf(row))
          hits.add(addressOf(row))
          return entry
        }
        return undefined
      })

    const lastMark = (): number | undefined => (damaged ? undefined : stored.last()?.root.invalidations.mark)

    return {
      find: (key, fits) =>
        Effect.gen(function* () {
          if (isPending(key)) yield* flush
          if (isPending(key)) return undefined
          const replica = yield* refresh
          reachable = replica !== undefined
          if (replica === undefined) return undefined
          const unwritten = backlog.find(key, replica.root.invalidations)
          return unwritten !== undefined && fits(unwritten) ? unwritten : yield* search(replica, key, fits)
        }),
      // The lookup has just read the index, and a mark that is too old can only keep a response from being stored.
      // A damaged index is replaced first, or the response would count as older than the new one.
      mark: Effect.suspend(() =>
        damaged ? Effect.map(commit, lastMark) : Effect.succeed(reachable ? lastMark() : undefined)
      ),
      apply: (key, change) =>
        Effect.suspend(() => {
          const { entry, secrets } = change
          // A body may be too long for a string, which must not fail its call.
          const text = entry && Either.getOrUndefined(Either.try(() => encodeEntry(key.id, entry, secrets)))
          const encoded = text && text.head.length + text.body.length <= bounds.maxBytes ? text : undefined
          if (encoded === undefined && change.old === undefined) return Effect.void
          const queued: Queued = { key, change, encoded }
          queue.add(queued)
          if (waiting >= maxWaiting && backlog.accept(queued)) {
            return Effect.asVoid(Effect.forkIn(Effect.interruptible(Effect.map(commit, () => forget(queued))), scope))
          }
          // The backlog must not hide a later change.
          const earlier = change.old && backlog.byId.get(key.id)
          if (earlier !== undefined) forget(earlier)
          waiting++
          return Effect.ensuring(
            commit,
            Effect.sync(() => (waiting--, forget(queued)))
          )
        }),
      invalidate: (names) =>
        Effect.suspend(() => {
          for (const name of names) pending.set(pending.size < maxPending ? name : everything, {})
          return flush
        })
    } satisfies Store
  })
