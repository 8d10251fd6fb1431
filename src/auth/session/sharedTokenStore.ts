/**
 * Keeps a session in a store that other processes or tabs share. A server that rotates refresh tokens revokes the
 * grant when one is used twice, so a refresh goes: lock, read again, take newer tokens or else call the server, write,
 * unlock.
 *
 * Compared with the store, this process is in one of three states:
 *
 * - Saved (`unsaved` is undefined). A record that differs from `lastSeen` was written by another process, and is
 *   adopted.
 * - A refresh's result is unsaved. It is written unless another process has changed the record, whose change then
 *   wins.
 * - A sign-in or sign-out is unsaved (`byUser`). It is written over the changes of others, but see `overrides`.
 *
 * The last two end when a write succeeds, another's record is adopted, or the record turns out to be unreadable. Until
 * then a fiber retries the write. Apart from that, `runUnderRefreshLock` is set while a refresh holds the lock and
 * waits for the server.
 *
 * These always hold:
 *
 * 1. The server is asked for tokens, and the record is written, only under the lock and after a read under that lock.
 * 2. The first try to write new tokens comes before any call uses them.
 * 3. A read without the lock (`sync`) is dropped if anything is unsaved, or if this process took the lock, wrote or
 *    released the lock meanwhile. Otherwise an old record could replace newer tokens.
 * 4. A missing record ends nothing, since the store may have lost its data. A sign-out is a record of its own.
 * 5. Only a sign-in replaces a record that cannot be read, since a newer release may have written it.
 */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Runtime from "effect/Runtime"
import type { LoadingError } from "../../core/errors.js"
import { isFenced, type Storage } from "../../storage/storage.js"
import type { Login } from "../tokens.js"
import { failed, type Outcome, type Renew } from "./issuer.js"
import { readRecord, type SessionRecord, writeRecord } from "./record.js"
import type { ActiveLogin, SessionState, TokenStore } from "./state.js"

/** A record that is in memory and not yet in the store. */
interface Unsaved {
  readonly record: SessionRecord
  /** True for a sign-in or sign-out, and for a refresh of a sign-in that is itself unsaved. */
  readonly byUser: boolean
  /** Whether a write was begun. One that reports a failure may have landed all the same. */
  mayBeWritten?: boolean
}

/**
 * Whether the unsaved record is to be written over another process's. A sign-in or sign-out is, with one exception:
 * a sign-in whose write seemed to fail may have reached the store, where another process has refreshed it since.
 */
const overrides = (unsaved: Unsaved | undefined, theirs: SessionRecord | undefined): boolean => {
  if (unsaved?.byUser !== true) return false
  const { record, mayBeWritten } = unsaved
  return !(
    mayBeWritten &&
    typeof record === "object" &&
    typeof theirs === "object" &&
    theirs.identity === record.identity
  )
}

type RunUnderLock = (effect: Flush) => Flush
type Flush = Effect.Effect<Login | undefined, LoadingError>

export class SharedTokenStore implements TokenStore {
  /** The record as this process last read or wrote it. Any other text was written by another process. */
  private lastSeen: string | undefined = undefined
  private unsaved: Unsaved | undefined = undefined
  /** Counts each time that this process takes the lock, writes, or releases the lock. */
  private lockActivity = 0
  /** Present while this process holds the lock and waits for the server. */
  private runUnderRefreshLock: RunUnderLock | undefined = undefined
  private retryingSave = false
  private syncQueued = false
  private readonly oneSync = Effect.unsafeMakeSemaphore(1)

  constructor(
    private readonly session: SessionState,
    private readonly renew: Renew,
    private readonly storage: Storage,
    private readonly key: string,
    private readonly lockTimeout: number
  ) {}

  private locked<A>(effect: Effect.Effect<A, LoadingError>): Effect.Effect<A, LoadingError> {
    const step = Effect.sync(() => this.lockActivity++)
    return this.storage.locked(
      this.key,
      this.lockTimeout,
      Effect.acquireUseRelease(
        step,
        () => effect,
        () => step
      )
    )
  }

  /** What someone else has stored, if anything. A missing record counts as no change. */
  private changeByOthers(text: string | undefined): Either.Either<SessionRecord | undefined, LoadingError> {
    return text === undefined || text === this.lastSeen ? Either.right(undefined) : readRecord(this.key, text)
  }

  private adopt(text: string | undefined): Effect.Effect<void, LoadingError> {
    const change = this.changeByOthers(text)
    if (change._tag === "Left") return Effect.fail(change.left)
    if (change.right === undefined) return Effect.void
    this.lastSeen = text
    this.unsaved = undefined
    return this.session.adopt(change.right)
  }

  readonly sync: Effect.Effect<void, LoadingError> = this.oneSync.withPermits(1)(
    Effect.suspend(() => {
      const { lockActivity } = this
      this.syncQueued = false
      return Effect.flatMap(this.storage.read(this.key), (text) =>
        // This read had no lock, so it may be older than what this process has seen or written since.
        this.lockActivity !== lockActivity || this.unsaved !== undefined ? Effect.void : this.adopt(text)
      )
    })
  )

  /** Called when the store says that the record may have changed. */
  onStoreChange(): void {
    if (this.syncQueued) return
    this.syncQueued = true
    this.session.fork(Effect.ignore(this.sync))
  }

  /** Writes what is unsaved. The lock must be held. */
  private readonly write: Effect.Effect<void, LoadingError> = Effect.suspend(() => {
    const { unsaved } = this
    if (unsaved === undefined) return Effect.void
    const text = writeRecord(unsaved.record)
    unsaved.mayBeWritten = true
    return Effect.map(this.storage.write(this.key, text), () => {
      this.lockActivity++
      this.lastSeen = text
      if (this.unsaved === unsaved) this.unsaved = undefined
    })
  })

  /** Takes the lock and saves what is unsaved, or adopts the record that wins over it. Gives a login that it replaced. */
  private readonly flush: Flush = Effect.suspend(() =>
    (this.runUnderRefreshLock ?? ((effect) => this.locked(effect)))(
      Effect.flatMap(this.storage.read(this.key), (text) => {
        const { unsaved } = this
        if (unsaved === undefined) return Effect.succeed(undefined)
        const change = this.changeByOthers(text)
        if (change._tag === "Left" && !(unsaved.byUser && typeof unsaved.record === "object")) {
          // Trying again will not make it readable, and only a sign-in may replace it.
          this.unsaved = undefined
          return Effect.fail(change.left)
        }
        const theirs = Either.getOrUndefined(change)
        if (theirs !== undefined && !overrides(unsaved, theirs)) return Effect.as(this.adopt(text), undefined)
        this.lastSeen = text
        return Effect.as(this.write, typeof theirs === "object" ? theirs : undefined)
      })
    )
  )

  /** Tries to store what is unsaved until that works or the Layer closes: it may be the only copy of a token. */
  private retryInBackground(error: LoadingError): Effect.Effect<void> {
    if (this.retryingSave || this.unsaved === undefined) return Effect.void
    this.retryingSave = true
    const tries = Effect.gen(this, function* () {
      for (let delay = 100; this.unsaved !== undefined; delay = Math.min(delay * 2, 2_000)) {
        yield* Effect.sleep(delay)
        yield* Effect.ignore(this.flush)
      }
      this.retryingSave = false
    })
    this.session.fork(tries)
    return Effect.logWarning(`A session is kept in memory until it can be stored. ${error.message}`)
  }

  save(record: SessionRecord): Effect.Effect<Login | undefined, LoadingError> {
    this.unsaved = { record, byUser: true }
    return Effect.tapError(this.flush, (error) => this.retryInBackground(error))
  }

  /** Writes the outcome of a refresh, and then applies it to the session. The lock must be held. */
  private store(active: ActiveLogin, outcome: Outcome): Effect.Effect<void, LoadingError> {
    const record = outcome._tag === "Refused" ? "RefreshRefused" : outcome.login
    if (record === undefined || this.session.active !== active) return this.session.settle(active, outcome)
    this.unsaved = { record, byUser: this.unsaved?.byUser ?? false }
    return Effect.matchEffect(this.write, {
      onSuccess: () => this.session.settle(active, outcome),
      // Calls can go on. The lock is kept a little longer, since its next holder would spend the old token again.
      onFailure: () => Effect.zipRight(this.session.settle(active, outcome), this.writeUntilLockIsLost(100))
    })
  }

  /** Tries six times, with a wait that doubles from `delay` milliseconds to 1,600. */
  private writeUntilLockIsLost(delay: number): Effect.Effect<void, LoadingError> {
    return Effect.catchAll(this.write, (error) =>
      isFenced(error) || delay > 1600
        ? Effect.fail(error)
        : Effect.zipRight(Effect.sleep(delay), this.writeUntilLockIsLost(delay * 2))
    )
  }

  /** Lets a sign-in or sign-out be stored at once under the lock of a refresh, instead of after the server's reply. */
  private sharingLock(waiting: Effect.Effect<Outcome>): Effect.Effect<Outcome> {
    return Effect.flatMap(Effect.runtime(), (holder) => {
      let last: Effect.Effect<unknown> = Effect.void
      this.runUnderRefreshLock = (effect) => {
        const borrower = Runtime.runFork(holder)(Effect.zipRight(last, effect))
        last = borrower.await
        return Effect.flatten(borrower.await)
      }
      return Effect.ensuring(
        waiting,
        Effect.suspend(() => ((this.runUnderRefreshLock = undefined), last))
      )
    })
  }

  refresh(active: ActiveLogin): Effect.Effect<void> {
    const { session } = this
    const underLock = Effect.gen(this, function* () {
      const text = yield* this.storage.read(this.key)
      if (session.active !== active) return
      const change = this.changeByOthers(text)
      const theirs = overrides(this.unsaved, Either.getOrUndefined(change)) ? undefined : yield* change
      const sameUser = typeof theirs === "object" && theirs.identity === active.login.identity
      // Stored tokens that are due are refreshed at once. But a session with no token yet first adopts one that has not
      // expired, so that its calls have something to send if the refresh fails.
      if (
        sameUser &&
        session.isDue(theirs) &&
        !(active.placeholder && session.clock.unsafeCurrentTimeMillis() < theirs.expiresAt)
      ) {
        // The stored access token is about to expire, but its refresh token is the newest, so refresh with that.
        this.lastSeen = text
        this.unsaved = undefined
        active.login = theirs
      } else if (theirs !== undefined && !(active.placeholder && typeof theirs === "string")) {
        // A stored ending is not adopted in place of a placeholder: such a session just obtains a new token.
        return yield* this.adopt(text)
      }
      yield* this.store(active, yield* this.sharingLock(this.renew(active.login)))
    })
    // Without the lock a refresh is not safe, so a store that is down fails it.
    return Effect.catchAll(this.locked(underLock), (error) =>
      Effect.zipRight(this.retryInBackground(error), session.settle(active, failed(error)))
    )
  }
}
