/**
 * What one session knows in memory: the active login, and the refresh that is running, if any. Each change is one
 * synchronous step, so no fiber sees half of one.
 *
 * New tokens always come as a new `ActiveLogin` object. Code that waited compares its own with `active` to learn
 * whether a sign-in, a sign-out or a refresh came between. Replacing the login also releases the calls that wait for a
 * refresh.
 */
import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Redacted from "effect/Redacted"
import * as Runtime from "effect/Runtime"
import { LoadingError } from "../../core/errors.js"
import type { Client } from "../../core/Middleware.js"
import { Broadcast } from "../../internal/broadcast.js"
import { liveClock, makeDeferred, onEnd } from "../../internal/fiber.js"
import type { Login } from "../tokens.js"
import { type Change, changeOf } from "./changes.js"
import { failed, type Issuer, type Outcome } from "./issuer.js"
import type { Ending, SessionRecord } from "./record.js"

/** A refresh under way. `done` gives `undefined` where a sign-in, a sign-out or stored tokens came first. */
export interface Refresh {
  readonly done: Deferred.Deferred<Outcome | undefined>
  readonly startedAt: number
  /** Whether a 401 has shown that the old token no longer works. */
  rejected: boolean
}

/** A login, with what this process has learned about it. */
export interface ActiveLogin {
  login: Login
  /** The refresh that made it. */
  readonly issuedBy?: Refresh | undefined
  /** Why its last refresh failed. */
  failure?: Cause.Cause<LoadingError>
  /** Until this time only a 401 starts a refresh, and a token that is about to expire does not. */
  noEarlyRefreshUntil?: number
  /** Set by `invalidate`: the access token is not sent again if a refresh can replace it. */
  invalidated?: true
  ended?: Ending
  /** The server's answer, where this process made the refresh that was refused. */
  refusal?: Error | undefined
  /** Stands in for a first token that has yet to be obtained. It is never sent. */
  readonly placeholder?: true
}

/** What a session needs of the place where its tokens are kept. */
export interface TokenStore {
  /** Gets new tokens for the login, and applies the outcome to the session. */
  readonly refresh: (active: ActiveLogin) => Effect.Effect<void>
  /** Stores a sign-in or sign-out. If that replaces a newer login from another process, gives it, to be revoked. */
  readonly save: (record: SessionRecord) => Effect.Effect<Login | undefined, LoadingError>
  /** Catches up with what others have stored. */
  readonly sync: Effect.Effect<void, LoadingError>
}

/** What middleware wants to have run when an identity ends. */
export type SignOutListeners = Set<Parameters<Client["onSignOut"]>[0]>

export const onSignOutOf =
  (signOutListeners: SignOutListeners): Client["onSignOut"] =>
  (forget) =>
    Effect.acquireRelease(
      Effect.sync(() => void signOutListeners.add(forget)),
      () => Effect.sync(() => signOutListeners.delete(forget))
    )

/** How long closing the Layer waits for a refresh, so that a rotated token is not lost. */
const closeTimeout = 3_000

/** The tokens of one session and its one refresh. */
export class SessionState {
  active: ActiveLogin | undefined = undefined
  refresh: Refresh | undefined = undefined
  /** Set right after construction, since the store needs the session too. */
  tokenStore!: TokenStore
  /** Refreshes that a 401 started, and whose token no replayed call has yet used with success. */
  readonly ineffectiveRefreshes: Set<Refresh> = new Set()
  readonly changes = new Broadcast<Change>({ _tag: "SignedOut", reason: "NotSignedIn" }, 64)
  /** A refresh runs to its end even after a sign-in or sign-out has made it useless, and the next one waits for it. */
  private readonly oneRefresh = Effect.unsafeMakeSemaphore(1)
  private readonly fibers = new Set<Fiber.RuntimeFiber<void>>()
  private closed = false

  constructor(
    private readonly name: string,
    readonly issuer: Issuer,
    private readonly runtime: Runtime.Runtime<never>,
    readonly clock: Clock.Clock,
    readonly signOutListeners: SignOutListeners
  ) {}

  /** The present login. A session that gets its own tokens starts with a placeholder, which is due for a refresh. */
  get current(): ActiveLogin | undefined {
    if (this.active !== undefined || !this.issuer.obtains) return this.active
    const times = { expiresAt: 0, refreshAt: 0 }
    const login = { identity: this.name, accessToken: Redacted.make(""), refreshToken: undefined, ...times }
    return (this.active = { login, placeholder: true })
  }

  /** Whether the session has work of its own under way. */
  get busy(): boolean {
    return this.fibers.size > 0
  }

  canRenew(login: Login): boolean {
    return this.issuer.obtains || this.issuer.usesCookie || login.refreshToken !== undefined
  }

  isDue(login: Login): boolean {
    return login.refreshAt <= this.clock.unsafeCurrentTimeMillis() && this.canRenew(login)
  }

  /** Replaces the login and releases waiting calls. Gives the effect that makes middleware forget an ended identity. */
  private replace(next: ActiveLogin | undefined, change: Change | undefined, outcome?: Outcome): Effect.Effect<void> {
    const ended = this.active?.login.identity
    this.active = next
    if (change !== undefined) {
      this.changes.publish(change, change._tag === "Refreshed" ? { ...change, _tag: "SignedIn" } : change)
    }
    this.finishRefresh(outcome)
    if (ended === undefined || ended === next?.login.identity) return Effect.void
    return Effect.forEach([...this.signOutListeners], (forget) => forget(Redacted.make(ended)), { discard: true })
  }

  private finishRefresh(outcome: Outcome | undefined): void {
    const refresh = this.refresh
    this.refresh = undefined
    if (refresh !== undefined) Deferred.unsafeDone(refresh.done, Effect.succeed(outcome))
  }

  signIn(login: Login): Effect.Effect<void> {
    this.ineffectiveRefreshes.clear()
    return this.replace({ login }, changeOf("SignedIn", login))
  }

  end(reason: Ending, outcome?: Outcome): Effect.Effect<void> {
    const { active } = this
    if (active === undefined) return Effect.void
    active.ended = reason
    return this.replace(undefined, active.placeholder ? undefined : { _tag: "SignedOut", reason }, outcome)
  }

  /** Takes what a refresh gave, or what another process stored. */
  adopt(record: SessionRecord, outcome?: Outcome): Effect.Effect<void> {
    if (typeof record === "string") return this.end(record, outcome)
    const { refresh, active } = this
    if (active?.login.identity !== record.identity) return this.signIn(record)
    return this.replace(
      { login: record, issuedBy: refresh },
      changeOf(active.placeholder ? "SignedIn" : "Refreshed", record),
      outcome
    )
  }

  /** Applies the outcome of a refresh of `active`, unless that login was replaced meanwhile. */
  settle(active: ActiveLogin, outcome: Outcome): Effect.Effect<void> {
    if (this.active !== active) {
      // The sign-out revoked the old token. The one that this refresh brought must be revoked too.
      const neverRevoked = active.ended === "SignOut" && outcome._tag === "Renewed"
      return neverRevoked ? this.issuer.revoke(outcome.login) : Effect.void
    }
    switch (outcome._tag) {
      case "Renewed":
        return this.adopt(outcome.login, outcome)
      case "Refused":
        active.refusal = outcome.cause
        return this.end("RefreshRefused", outcome)
      case "Failed":
        active.login = outcome.login ?? active.login
        active.failure = outcome.cause
        // While the token still works, an outage of the token server must not slow every call down.
        active.noEarlyRefreshUntil = Math.min(active.login.expiresAt, this.clock.unsafeCurrentTimeMillis() + 5_000)
        this.finishRefresh(outcome)
        return Effect.void
    }
  }

  /** Runs work in a fiber of the Layer, out of reach of any caller's interruption. */
  fork(work: Effect.Effect<void>): Fiber.RuntimeFiber<void> {
    const fiber = Runtime.runFork(this.runtime)(Effect.interruptible(work))
    this.fibers.add(fiber)
    onEnd(fiber, () => this.fibers.delete(fiber))
    return fiber
  }

  startRefresh(active: ActiveLogin): Refresh {
    const startedAt = this.clock.unsafeCurrentTimeMillis()
    const refresh: Refresh = { done: makeDeferred(), startedAt, rejected: false }
    this.refresh = refresh
    const work = Effect.suspend(() => (this.active === active ? this.tokenStore.refresh(active) : Effect.void))
    // A store that dies, or interrupts itself, must not leave the queue waiting.
    const guarded = Effect.catchAllCause(work, (cause) =>
      this.settle(active, { _tag: "Failed", cause: Cause.die(Cause.squash(cause)) })
    )
    if (this.closed) this.abandon()
    else this.fork(this.oneRefresh.withPermits(1)(guarded))
    return refresh
  }

  private abandon(): void {
    this.finishRefresh(failed(new LoadingError({ reason: "RefreshFailed", detail: "the session's Layer is closed" })))
  }

  readonly close: Effect.Effect<void> = Effect.gen(this, function* () {
    this.closed = true
    if (!this.busy) return
    // The live clock too, or a test that ends while its stub holds a refresh would never close.
    const timeUp = Effect.raceFirst(Effect.sleep(closeTimeout), Effect.withClock(Effect.sleep(closeTimeout), liveClock))
    // A loop, since a refresh that cannot store its result starts another fiber to retry the write.
    const idle = Effect.whileLoop({
      while: () => this.busy,
      body: () => Fiber.awaitAll([...this.fibers]),
      step: () => {}
    })
    yield* Effect.interruptible(Effect.raceFirst(idle, timeUp)).pipe(Effect.forkDaemon, Effect.flatMap(Fiber.await))
    yield* Fiber.interruptAll([...this.fibers])
    this.abandon()
  })
}
