/**
 * Jars in a `KeyValueStore`: an index that lists them, and a record for each that is not kept in its list. Every exchange
 * reads the store, without a lock. Changes queue up, and all that wait when the lock is won are stored together.
 *
 * A call reads and writes only its own jar, whole, and a few small pages of the index, however many jars there are.
 * Calls that run at once share their reads, except that a jar with its own record costs a read and a write of its own.
 * A response that sets a cookie to what it already was writes nothing. `npm run bench -- growth` measures this.
 */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { LoadingError } from "../../core/errors.js"
import { makeDeferred } from "../../internal/fiber.js"
import type { Storage } from "../../storage/storage.js"
import { shareReads, type Start } from "./batches.js"
import type { Cookies } from "./cookie.js"
import { find, type Index, makeDraft, removeAll } from "./jarIndex.js"
import { type Jar, type JarStore, prefixIn } from "./jarStore.js"
import { isTooLong } from "./pages.js"
import { jarRecords, pageRecords } from "./records.js"
import { type Outcome, storeUpdates, type Update } from "./updates.js"

type Step = Effect.Effect<void, LoadingError>

/** An update, or the removal of the jars with a prefix. */
type Job = (Update | { readonly prefix: string }) & { readonly done: Deferred.Deferred<void, LoadingError> }

const lockTimeout = 10_000
/** Past this many removals that failed, it is simpler to remember that all jars must go. */
const maxFailedRemovals = 1000

/** Sorts jobs into removals and the updates of each jar, in the order of their last. A removal voids earlier updates. */
const sortJobs = (jobs: ReadonlyArray<Job>): { prefixes: Set<string>; updates: Array<[string, Array<Update>]> } => {
  const prefixes = new Set<string>()
  const updates = new Map<string, Array<Update>>()
  for (const job of [...jobs].reverse()) {
    if ("prefix" in job) prefixes.add(job.prefix)
    else if (!prefixes.has("") && !prefixes.has(prefixIn(job.name))) {
      if (!updates.has(job.name)) updates.set(job.name, [])
      updates.get(job.name)!.push(job)
    }
  }
  updates.forEach((ofJar) => ofJar.reverse())
  return { prefixes, updates: [...updates].reverse() }
}

/** Past `maxJars`, the jar that was changed longest ago goes. */
export const persistedJarStore = (storage: Storage, rootKey: string, maxJars: number, start: Start): JarStore => {
  const jars = jarRecords(storage, rootKey)
  const index: Index = { rootKey, pages: pageRecords(storage, rootKey), removeJar: jars.remove }
  const readPage = shareReads(start, index.pages.read)
  const readJar = shareReads(start, jars.read)

  const queue: Array<Job> = []
  let isWorking = false
  /** The prefixes whose removal failed. It is tried again before the next read or change. */
  const failedRemovals = new Set<string>()
  /** The last removal in the queue, until it has ended. Reads wait for it. */
  let lastRemoval: Job | undefined
  /** False once a read could not have a long list split, as in a store that is read-only. */
  let splitsOnRead = true

  const remove = (prefixes: ReadonlySet<string>): Step => {
    if (prefixes.size === 0) return Effect.void
    if (prefixes.has("")) return removeAll(index)
    return Effect.flatMap(makeDraft(index), (draft) =>
      Effect.zipRight(Effect.forEach(prefixes, draft.unlist, { discard: true }), draft.commit)
    )
  }

  /** Takes the lock once, and stores all that is queued by then. */
  const runBatch = Effect.gen(function* () {
    const waitingFromStart = queue.length
    const outcomes = new Map<string, Outcome>()
    let batch: ReadonlyArray<Job> | undefined
    let removal: Outcome | undefined
    const underLock = Effect.gen(function* () {
      const { prefixes, updates } = sortJobs((batch = queue.splice(0)))
      removal = yield* Effect.exit(remove(new Set([...failedRemovals, ...prefixes])))
      if (Exit.isSuccess(removal)) failedRemovals.clear()
      if (updates.length > 0) yield* storeUpdates({ index, jars, maxJars }, updates, outcomes)
    })
    const outcome = yield* Effect.exit(storage.locked(rootKey, lockTimeout, underLock))
    // If the lock timed out, the jobs that were queued during the wait get another try, since they have waited less.
    for (const job of batch ?? queue.splice(0, waitingFromStart)) {
      if (job === lastRemoval) lastRemoval = undefined
      if ("prefix" in job && Exit.isFailure(removal ?? outcome) && !failedRemovals.has(job.prefix)) {
        failedRemovals.add(failedRemovals.size < maxFailedRemovals ? job.prefix : "")
      }
      Deferred.unsafeDone(job.done, ("prefix" in job ? removal : outcomes.get(job.name)) ?? outcome)
    }
  })

  const work: Effect.Effect<void> = Effect.suspend(() => {
    isWorking = queue.length > 0
    return isWorking ? Effect.zipRight(runBatch, work) : Effect.void
  })

  /** The job is done even if its caller leaves, so that a cookie that the server has already rotated is not lost. */
  const submit = (job: Update | { readonly prefix: string }): Step => {
    const done = makeDeferred<void, LoadingError>()
    queue.push({ ...job, done })
    if ("prefix" in job) lastRemoval = queue.at(-1)
    if (!isWorking) {
      isWorking = true
      start(Effect.zipRight(Effect.yieldNow(), work))
    }
    return Deferred.await(done)
  }

  const afterRemovals: Step = Effect.gen(function* () {
    if (lastRemoval !== undefined) yield* Effect.ignore(Deferred.await(lastRemoval.done))
    // Each removal also repeats those that failed, so callers that wait together need only one.
    if (failedRemovals.size === 0) return
    yield* lastRemoval ? Deferred.await(lastRemoval.done) : submit({ prefix: [...failedRemovals][0]! })
  })

  /** Any update splits a long list. Without one, a client that gets no new cookies would read all of it for ever. */
  const splitListOf = (name: string): Step =>
    Effect.catchAll(submit({ name, seen: undefined, change: (cookies) => cookies }), () =>
      Effect.sync(() => void (splitsOnRead = false))
    )

  const open = (name: string): Jar => {
    let seen: string | undefined
    const read = (triesLeft: number): Effect.Effect<Cookies, LoadingError> =>
      Effect.flatMap(find(readPage, rootKey, name), ({ isRoot, list, listed }) => {
        if (triesLeft > 0 && splitsOnRead && isTooLong(list, isRoot)) {
          return Effect.zipRight(splitListOf(name), read(triesLeft - 1))
        }
        seen ??= listed?.id
        if (listed === undefined || listed.cookies !== undefined) return Effect.succeed(listed?.cookies ?? [])
        // A record is also missing if its cookies have just moved into the list.
        return Effect.flatMap(readJar(listed.id), (cookies) =>
          cookies === undefined && triesLeft > 0 ? read(triesLeft - 1) : Effect.succeed(cookies ?? [])
        )
      })
    return {
      read: Effect.suspend(() =>
        lastRemoval === undefined && failedRemovals.size === 0 ? read(2) : Effect.flatMap(afterRemovals, () => read(2))
      ),
      update: (change) => Effect.suspend(() => submit({ name, seen, change }))
    }
  }

  return { inMemory: false, open, startRemoval: (prefix) => submit({ prefix }) }
}
