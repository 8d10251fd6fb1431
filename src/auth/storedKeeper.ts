import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Runtime from "effect/Runtime"
import * as Schedule from "effect/Schedule"
import type { LoadingError } from "../core/errors.js"
import { isFenced, type Storage } from "../core/storage.js"
import type { Keeper } from "./keeper.js"
import { readRecord, type Stored, writeRecord } from "./record.js"
import { failed, type Outcome, type Renew } from "./renew.js"
import type { Held, SessionState } from "./sessionState.js"
import type { Login } from "./tokens.js"

/** What memory has and the store does not yet. The user's own act wins over the store; a refresh's result does not. */
interface Unsaved {
  readonly stored: Stored
  readonly byUser: boolean
  /** Whether a write was begun. One that reports a failure may have landed all the same. */
  tried?: boolean
}

/** Whether what is unsaved replaces a record of someone else's. A refresh of the very sign-in that is unsaved does not. */
const beats = (unsaved: Unsaved | undefined, theirs: Stored | undefined): boolean => {
  if (unsaved?.byUser !== true) return false
  const { stored, tried } = unsaved
  return !(tried && typeof stored === "object" && typeof theirs === "object" && theirs.identity === stored.identity)
}

type Borrow = (effect: Flush) => Flush
type Flush = Effect.Effect<Login | undefined, LoadingError>

const doubling = /* @__PURE__ */ Schedule.exponential(100)

/** Keeps a session in a store that other processes share: lock, read again, adopt or refresh, store, release. */
export class StoredKeeper implements Keeper {
  /** The record as this process last read or wrote it. Any other text is someone else's news. */
  private known: string | undefined = undefined
  private unsaved: Unsaved | undefined = undefined
  /** Changes whenever this process takes the lock, writes, or leaves the lock. */
  private turn = 0
  /** Present while this process holds the lock and waits for the server. */
  private asHolder: Borrow | undefined = undefined
  private saving = false
  private syncQueued = false
  private readonly oneSync = Effect.unsafeMakeSemaphore(1)

  constructor(
    private readonly session: SessionState,
    private readonly renew: Renew,
    private readonly storage: Storage,
    private readonly key: string,
    /** How long to wait for the lock. */
    private readonly patience: number
  ) {}

  private locked<A>(effect: Effect.Effect<A, LoadingError>): Effect.Effect<A, LoadingError> {
    const step = Effect.sync(() => this.turn++)
    return this.storage.locked(
      this.key,
      this.patience,
      Effect.acquireUseRelease(
        step,
        () => effect,
        () => step
      )
    )
  }

  /** What someone else has stored, if anything. A missing record is no news: memory then has the only copy. */
  private news(text: string | undefined): Either.Either<Stored | undefined, LoadingError> {
    return text === undefined || text === this.known ? Either.right(undefined) : readRecord(this.key, text)
  }

  private adopt(text: string | undefined): Effect.Effect<void, LoadingError> {
    const news = this.news(text)
    if (news._tag === "Left") return Effect.fail(news.left)
    if (news.right === undefined) return Effect.void
    this.known = text
    this.unsaved = undefined
    return this.session.adopt(news.right)
  }

  readonly sync: Effect.Effect<void, LoadingError> = this.oneSync.withPermits(1)(
    Effect.suspend(() => {
      const { turn } = this
      this.syncQueued = false
      return Effect.flatMap(this.storage.read(this.key), (text) =>
        // Whoever held the lock meanwhile has seen a later text.
        this.turn !== turn || this.unsaved !== undefined ? Effect.void : this.adopt(text)
      )
    })
  )

  /** Called when the store says that the record may have changed. */
  notice(): void {
    if (this.syncQueued) return
    this.syncQueued = true
    this.session.fork(Effect.ignore(this.sync))
  }

  /** Writes what is unsaved. The lock must be held. */
  private readonly write: Effect.Effect<void, LoadingError> = Effect.suspend(() => {
    const { unsaved } = this
    if (unsaved === undefined) return Effect.void
    const text = writeRecord(unsaved.stored)
    unsaved.tried = true
    return Effect.map(this.storage.write(this.key, text), () => {
      this.turn++
      this.known = text
      if (this.unsaved === unsaved) this.unsaved = undefined
    })
  })

  private readonly flush: Flush = Effect.suspend(() =>
    (this.asHolder ?? ((effect) => this.locked(effect)))(
      Effect.flatMap(this.storage.read(this.key), (text) => {
        const { unsaved } = this
        if (unsaved === undefined) return Effect.succeed(undefined)
        const news = this.news(text)
        if (news._tag === "Left" && !(unsaved.byUser && typeof unsaved.stored === "object")) {
          // Trying again will not make it readable, and only a sign-in may replace it.
          this.unsaved = undefined
          return Effect.fail(news.left)
        }
        const theirs = Either.getOrUndefined(news)
        if (theirs !== undefined && !beats(unsaved, theirs)) return Effect.as(this.adopt(text), undefined)
        this.known = text
        return Effect.as(this.write, typeof theirs === "object" ? theirs : undefined)
      })
    )
  )

  /** Tries to store what is unsaved until that works or the Layer closes: it may be the only copy of a token. */
  private keepTrying(error: LoadingError): Effect.Effect<void> {
    if (this.saving || this.unsaved === undefined) return Effect.void
    this.saving = true
    const tries = Effect.gen(this, function* () {
      for (let delay = 100; this.unsaved !== undefined; delay = Math.min(delay * 2, 2_000)) {
        yield* Effect.sleep(delay)
        yield* Effect.ignore(this.flush)
      }
      this.saving = false
    })
    this.session.fork(tries)
    return Effect.logWarning(`A session is kept in memory until it can be stored. ${error.message}`)
  }

  save(stored: Stored): Effect.Effect<Login | undefined, LoadingError> {
    this.unsaved = { stored, byUser: true }
    return Effect.tapError(this.flush, (error) => this.keepTrying(error))
  }

  private store(held: Held, outcome: Outcome): Effect.Effect<void, LoadingError> {
    const stored = outcome._tag === "Refused" ? "RefreshRefused" : outcome.login
    if (stored === undefined || this.session.held !== held) return this.session.settle(held, outcome)
    this.unsaved = { stored, byUser: this.unsaved?.byUser ?? false }
    return Effect.matchEffect(this.write, {
      onSuccess: () => this.session.settle(held, outcome),
      // Calls can go on. The lock is kept a little longer, since its next holder would spend the old token again.
      onFailure: () =>
        Effect.zipRight(
          this.session.settle(held, outcome),
          Effect.retry(this.write, { schedule: doubling, times: 5, until: isFenced })
        )
    })
  }

  /** Lets a sign-in or sign-out be stored at once under the lock of a refresh, instead of after the server's reply. */
  private lendingLock(waiting: Effect.Effect<Outcome>): Effect.Effect<Outcome> {
    return Effect.flatMap(Effect.runtime(), (holder) => {
      let last: Effect.Effect<unknown> = Effect.void
      this.asHolder = (effect) => {
        const borrower = Runtime.runFork(holder)(Effect.zipRight(last, effect))
        last = borrower.await
        return Effect.flatten(borrower.await)
      }
      return Effect.ensuring(
        waiting,
        Effect.suspend(() => ((this.asHolder = undefined), last))
      )
    })
  }

  refresh(held: Held): Effect.Effect<void> {
    const { session } = this
    const underLock = Effect.gen(this, function* () {
      const text = yield* this.storage.read(this.key)
      if (session.held !== held) return
      const news = this.news(text)
      const theirs = beats(this.unsaved, Either.getOrUndefined(news)) ? undefined : yield* news
      const ours = typeof theirs === "object" && theirs.identity === held.login.identity
      // A blank is never sent, so a token that still works has to take its place.
      if (
        ours &&
        session.isDue(theirs) &&
        !(held.blank && session.clock.unsafeCurrentTimeMillis() < theirs.expiresAt)
      ) {
        // Their token is the one to spend, though it is no longer one to send.
        this.known = text
        this.unsaved = undefined
        held.login = theirs
      } else if (theirs !== undefined && !(held.blank && typeof theirs === "string")) {
        return yield* this.adopt(text)
      }
      yield* this.store(held, yield* this.lendingLock(this.renew(held.login)))
    })
    // Without the lock a refresh is not safe, so a store that is down fails it.
    return Effect.catchAll(this.locked(underLock), (error) =>
      Effect.zipRight(this.keepTrying(error), session.settle(held, failed(error)))
    )
  }
}
