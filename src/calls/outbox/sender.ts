/**
 * The outbox's background loop. It reads the store, asks the timetable whose writes are due, and sends one write at a
 * time for each of those users.
 */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { InnerClient } from "../../client/innerClient.js"
import type { Connectivity } from "../../middleware/connectivity/service.js"
import type { Storage } from "../../storage/storage.js"
import { lockTimeout, senderLock } from "./locks.js"
import { type Readable, rewritten } from "./records.js"
import { sendOnce, type SendOutcome } from "./send.js"
import { Timetable } from "./timetable.js"
import { belongsTo, type Users } from "./users.js"
import type { WriteStore } from "./writeStore.js"

/** How many users' writes one process sends at once. */
const maxOwnersAtOnce = 8
/** The sender also polls, since it gets no notice of a sign-in, and a store need not report its changes. */
const busyPoll = 1_000
const idlePoll = 5_000
/** How long a list that could not be moved to the log is used as it is. */
const moveBackoff = 60_000

interface Parts {
  readonly key: string
  readonly client: InnerClient
  readonly connectivity: Connectivity
  readonly storage: Storage
  readonly store: WriteStore
  readonly users: Users
  /** Opened by whatever may have made a write due. */
  readonly wake: Effect.Latch
}

/** Sends until the scope closes. Each owner has a lock, held from choosing a write until its outcome is stored. */
export const startSender = (parts: Parts): Effect.Effect<void, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { client, connectivity, key, storage, store, users, wake } = parts
    const scope = yield* Effect.scope
    const active = new Set<string>()
    /** Outcomes that are not stored yet, by id, so that a write is not sent again and again while the store is down. */
    const unsaved = new Map<string, SendOutcome>()
    let present: string | undefined
    let wasOffline = false
    let failing = false
    const maySend = (write: Readable): boolean =>
      (write.stored.user !== undefined && users.pooled) || belongsTo(write, present)
    const timetable = new Timetable(store.contents, maySend)
    let moveAt = 0

    const save = (id: string, outcome: SendOutcome): ReturnType<WriteStore["update"]> =>
      store.update((contents) => {
        const record = contents.findReadable(id)
        return record && { record, replacement: outcome === "applied" ? undefined : rewritten(record.entry, outcome) }
      })

    const sendNext = (owner: string): Effect.Effect<void, unknown> =>
      Effect.gen(function* () {
        // Another process may have sent it while this one waited for the lock.
        const error = yield* store.refresh
        if (error !== undefined) return yield* error
        const now = yield* Clock.currentTimeMillis
        const next = timetable.next(owner, now)
        if (next === undefined || next.at > now || !(yield* connectivity.online)) return
        const { id } = next.write
        const outcome = unsaved.get(id) ?? (yield* sendOnce(client, users, next.write))
        unsaved.set(id, outcome)
        yield* save(id, outcome)
        unsaved.delete(id)
        failing = false
      })

    const sendAs = (owner: string): Effect.Effect<void> =>
      storage.locked(senderLock(key, owner), lockTimeout, sendNext(owner)).pipe(
        Effect.catchAllCause((cause) => {
          const log = failing ? Effect.void : Effect.logWarning("Outbox keeps its writes, and will try again", cause)
          failing = true
          return Effect.zipRight(log, Effect.sleep(busyPoll))
        }),
        Effect.ensuring(Effect.suspend(() => (active.delete(owner), timetable.review(owner), wake.open)))
      )

    const moveLongList = Effect.gen(function* () {
      const now = yield* Clock.currentTimeMillis
      if (now < moveAt) return
      yield* Effect.catchAll(store.moveList, (error) => {
        moveAt = now + moveBackoff
        return Effect.logWarning("Outbox keeps its writes in format 1 for now", error)
      })
    })

    /** Starts what is due, and gives the time until the next look. */
    const dispatch = Effect.gen(function* () {
      if ((yield* store.refresh) !== undefined) return busyPoll
      if (store.hasLongList()) yield* moveLongList
      for (const id of unsaved.keys()) if (store.contents.find(id) === undefined) unsaved.delete(id)
      if (store.contents.all.length === 0 || !(yield* connectivity.online)) return idlePoll
      const before = present
      present = yield* users.presentOwner
      if (wasOffline || present !== before) timetable.skipBackoffs()
      wasOffline = false
      const now = yield* Clock.currentTimeMillis
      const nextAt = timetable.advance(now)
      for (let owner; active.size < maxOwnersAtOnce && (owner = timetable.takeDue()) !== undefined;) {
        if (active.has(owner)) continue
        active.add(owner)
        yield* Effect.forkIn(sendAs(owner), scope)
      }
      return Math.min(busyPoll, Math.ceil(nextAt - now))
    })

    const round = wake.close.pipe(
      Effect.zipRight(dispatch),
      Effect.catchAllDefect((defect) => Effect.as(Effect.logError("Outbox will try again", defect), idlePoll)),
      Effect.flatMap((pause) => Effect.timeoutOption(wake.await, pause))
    )
    const listen = Stream.runForEach(connectivity.changes, (online) => ((wasOffline ||= !online), wake.open))
    yield* store.watch(() => wake.unsafeOpen())
    yield* Effect.forkScoped(Effect.interruptible(listen))
    yield* Effect.forkScoped(Effect.interruptible(Effect.forever(round)))
  })
