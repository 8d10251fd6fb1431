import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Caller } from "../../client/caller.js"
import type { Storage } from "../../core/storage.js"
import type { Connectivity } from "../../middleware/connectivity/service.js"
import { isReadable, type Readable, rewritten } from "./records.js"
import { Timetable } from "./schedule.js"
import { type Outcome, sendOnce } from "./send.js"
import { lockPatience, replacing, type Shelf } from "./shelf.js"
import { belongsTo, type Users } from "./users.js"

/** How many users' writes one process sends at once. */
const maxLanes = 8
/** Nothing tells of a sign-in, and a store need not tell of its changes, so the sender also looks by itself. */
const busyPoll = 1_000
const idlePoll = 5_000

interface Parts {
  readonly key: string
  readonly caller: Caller
  readonly connectivity: Connectivity
  readonly shelf: Shelf
  readonly storage: Storage
  readonly users: Users
  /** Opened by whatever may have made a write due. */
  readonly wake: Effect.Latch
}

/** Sends until the scope closes. Each owner has a lock, held from choosing a write until its outcome is stored. */
export const startSender = (parts: Parts): Effect.Effect<void, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { caller, connectivity, key, shelf, storage, users, wake } = parts
    const scope = yield* Effect.scope
    const timetable = new Timetable()
    const active = new Set<string>()
    /** Outcomes that the store has yet to take, by id, so that its outage does not resend a write again and again. */
    const unsaved = new Map<string, Outcome>()
    let present: string | undefined
    let wasOffline = false
    let failing = false
    const maySend = (write: Readable): boolean =>
      (write.stored.user !== undefined && users.pooled) || belongsTo(write, present)

    const save = (id: string, outcome: Outcome): ReturnType<Shelf["update"]> =>
      shelf.update((entries) => {
        const entry = entries.filter(isReadable).find((one) => one.id === id)
        return entry && replacing(entries, entry, outcome === "applied" ? undefined : rewritten(entry, outcome))
      })

    const sendNext = (owner: string): Effect.Effect<void, unknown> =>
      Effect.gen(function* () {
        // Another process may have sent it while this one waited for the lock.
        const { entries, error } = yield* shelf.refresh
        if (error !== undefined) return yield* error
        const now = yield* Clock.currentTimeMillis
        const next = timetable.next(entries, maySend, now).get(owner)
        if (next === undefined || next.at > now || !(yield* connectivity.online)) return
        const { id } = next.write
        const outcome = unsaved.get(id) ?? (yield* sendOnce(caller, users, next.write))
        unsaved.set(id, outcome)
        yield* save(id, outcome)
        unsaved.delete(id)
        failing = false
      })

    const lane = (owner: string): Effect.Effect<void> =>
      storage.locked(`${key}/sender/${owner}`, lockPatience, sendNext(owner)).pipe(
        Effect.catchAllCause((cause) => {
          const log = failing ? Effect.void : Effect.logWarning("Outbox keeps its writes, and will try again", cause)
          failing = true
          return Effect.zipRight(log, Effect.sleep(busyPoll))
        }),
        Effect.ensuring(Effect.suspend(() => (active.delete(owner), wake.open)))
      )

    /** Starts what is due, and gives the time until the next look. */
    const dispatch = Effect.gen(function* () {
      const { entries, error } = yield* shelf.refresh
      if (error !== undefined) return busyPoll
      for (const id of unsaved.keys()) if (!entries.some((entry) => entry.id === id)) unsaved.delete(id)
      if (entries.length === 0 || !(yield* connectivity.online)) return idlePoll
      const before = present
      present = yield* users.presentOwner
      if (wasOffline || present !== before) timetable.excuse(entries)
      wasOffline = false
      const now = yield* Clock.currentTimeMillis
      let pause = busyPoll
      for (const [owner, { at }] of timetable.next(entries, maySend, now)) {
        if (at > now) pause = Math.min(pause, Math.ceil(at - now))
        else if (!active.has(owner) && active.size < maxLanes) {
          active.add(owner)
          yield* Effect.forkIn(lane(owner), scope)
        }
      }
      return pause
    })

    const round = wake.close.pipe(
      Effect.zipRight(dispatch),
      Effect.catchAllDefect((defect) => Effect.as(Effect.logError("Outbox will try again", defect), idlePoll)),
      Effect.flatMap((pause) => Effect.timeoutOption(wake.await, pause))
    )
    const listen = Stream.runForEach(connectivity.changes, (online) => ((wasOffline ||= !online), wake.open))
    yield* storage.watch(key, () => wake.unsafeOpen())
    yield* Effect.forkScoped(Effect.interruptible(listen))
    yield* Effect.forkScoped(Effect.interruptible(Effect.forever(round)))
  })
