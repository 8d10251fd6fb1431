import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import * as Redacted from "effect/Redacted"
import * as Runtime from "effect/Runtime"
import { liveClock } from "../core/deadline.js"
import { LoadingError } from "../core/errors.js"
import type { Client } from "../core/Middleware.js"
import { type Change, changeOf, type Changes, makeChanges } from "./changes.js"
import type { Keeper } from "./keeper.js"
import type { Ending, Stored } from "./record.js"
import { failed, type Issuer, type Outcome } from "./renew.js"
import type { Login } from "./tokens.js"

/** A refresh under way. It gives `undefined` where a sign-in or sign-out overtook it. */
export interface Flight {
  readonly done: Deferred.Deferred<Outcome | undefined>
  readonly startedAt: number
  /** Whether a 401 has shown that the old token no longer works. */
  rejected: boolean
}

/** A login, with what this process has learned about it. */
export interface Held {
  login: Login
  /** The refresh that made it. */
  readonly madeBy?: Flight | undefined
  /** Why its last refresh failed. */
  failure?: Cause.Cause<LoadingError>
  /** No refresh for mere nearness to expiry starts before this time. */
  restUntil?: number
  ended?: Ending
  /** The server's answer, where this process made the refresh that was refused. */
  refusal?: Error | undefined
  /** Stands in for a first token that has yet to be obtained. It is never sent. */
  readonly blank?: true
}

/** What middleware wants to have run when an identity ends. */
export type Forgetters = Set<Parameters<Client["onSignOut"]>[0]>

export const onSignOutOf =
  (forgetters: Forgetters): Client["onSignOut"] =>
  (forget) =>
    Effect.acquireRelease(
      Effect.sync(() => void forgetters.add(forget)),
      () => Effect.sync(() => forgetters.delete(forget))
    )

/** How long closing the Layer waits for a refresh, so that a rotated token is not lost. */
const grace = 3_000

/** The tokens of one session and its one refresh. Every change of state is one synchronous step. */
export class SessionState {
  held: Held | undefined = undefined
  flight: Flight | undefined = undefined
  /** Set as soon as it is made, since it needs the session in turn. */
  keeper!: Keeper
  /** Refreshes that a 401 started and that have not yet let a rejected call through. */
  readonly uncured: Set<Flight> = new Set()
  readonly changes: Changes = makeChanges()
  /** A refresh that was overtaken still runs to its end, and the next one waits for it. */
  private readonly turn = Effect.unsafeMakeSemaphore(1)
  private readonly fibers = new Set<Fiber.RuntimeFiber<void>>()
  private closed = false

  constructor(
    private readonly name: string,
    readonly issuer: Issuer,
    private readonly runtime: Runtime.Runtime<never>,
    readonly clock: Clock.Clock,
    readonly forgetters: Forgetters
  ) {}

  /** The present login. A session that gets its own tokens always has one, if only a blank that is due. */
  get current(): Held | undefined {
    if (this.held !== undefined || !this.issuer.obtains) return this.held
    const times = { expiresAt: 0, refreshAt: 0 }
    const login = { identity: this.name, accessToken: Redacted.make(""), refreshToken: undefined, ...times }
    return (this.held = { login, blank: true })
  }

  /** Whether the session has work of its own under way. */
  get busy(): boolean {
    return this.fibers.size > 0
  }

  canRenew(login: Login): boolean {
    return this.issuer.obtains || login.refreshToken !== undefined
  }

  isDue(login: Login): boolean {
    return login.refreshAt <= this.clock.unsafeCurrentTimeMillis() && this.canRenew(login)
  }

  /** Replaces the login and releases waiting calls. Gives the effect that makes middleware forget an ended identity. */
  private replace(next: Held | undefined, change: Change | undefined, outcome?: Outcome): Effect.Effect<void> {
    const ended = this.held?.login.identity
    this.held = next
    if (change !== undefined) this.changes.publish(change)
    this.land(outcome)
    if (ended === undefined || ended === next?.login.identity) return Effect.void
    return Effect.forEach([...this.forgetters], (forget) => forget(Redacted.make(ended)), { discard: true })
  }

  private land(outcome: Outcome | undefined): void {
    const flight = this.flight
    this.flight = undefined
    if (flight !== undefined) Deferred.unsafeDone(flight.done, Effect.succeed(outcome))
  }

  signIn(login: Login): Effect.Effect<void> {
    this.uncured.clear()
    return this.replace({ login }, changeOf("SignedIn", login))
  }

  end(reason: Ending, outcome?: Outcome): Effect.Effect<void> {
    const { held } = this
    if (held === undefined) return Effect.void
    held.ended = reason
    return this.replace(undefined, held.blank ? undefined : { _tag: "SignedOut", reason }, outcome)
  }

  /** Takes what a refresh gave, or what another process stored. */
  adopt(stored: Stored, outcome?: Outcome): Effect.Effect<void> {
    if (typeof stored === "string") return this.end(stored, outcome)
    const { flight, held } = this
    if (held?.login.identity !== stored.identity) return this.signIn(stored)
    return this.replace(
      { login: stored, madeBy: flight },
      changeOf(held.blank ? "SignedIn" : "Refreshed", stored),
      outcome
    )
  }

  settle(held: Held, outcome: Outcome): Effect.Effect<void> {
    if (this.held !== held) {
      // The sign-out revoked a token that this refresh has since replaced.
      const orphan = held.ended === "SignOut" && outcome._tag === "Renewed"
      return orphan ? this.issuer.revoke(outcome.login) : Effect.void
    }
    switch (outcome._tag) {
      case "Renewed":
        return this.adopt(outcome.login, outcome)
      case "Refused":
        held.refusal = outcome.cause
        return this.end("RefreshRefused", outcome)
      case "Failed":
        held.login = outcome.login ?? held.login
        held.failure = outcome.cause
        // While the token still works, an outage of the token server must not slow every call down.
        held.restUntil = Math.min(held.login.expiresAt, this.clock.unsafeCurrentTimeMillis() + 5_000)
        this.land(outcome)
        return Effect.void
    }
  }

  /** Runs work in a fiber of the Layer, out of reach of any caller's interruption. */
  fork(work: Effect.Effect<void>): Fiber.RuntimeFiber<void> {
    const fiber = Runtime.runFork(this.runtime)(Effect.interruptible(work))
    this.fibers.add(fiber)
    fiber.addObserver(() => this.fibers.delete(fiber))
    return fiber
  }

  startRefresh(held: Held): Flight {
    const startedAt = this.clock.unsafeCurrentTimeMillis()
    const flight: Flight = { done: Deferred.unsafeMake(FiberId.none), startedAt, rejected: false }
    this.flight = flight
    const work = Effect.suspend(() => (this.held === held ? this.keeper.refresh(held) : Effect.void))
    // A store that dies, or interrupts itself, must not leave the queue waiting.
    const guarded = Effect.catchAllCause(work, (cause) =>
      this.settle(held, { _tag: "Failed", cause: Cause.die(Cause.squash(cause)) })
    )
    if (this.closed) this.abandon()
    else this.fork(this.turn.withPermits(1)(guarded))
    return flight
  }

  private abandon(): void {
    this.land(failed(new LoadingError({ reason: "RefreshFailed", detail: "the session's Layer is closed" })))
  }

  readonly close: Effect.Effect<void> = Effect.gen(this, function* () {
    this.closed = true
    if (!this.busy) return
    // The live clock too, or a test that ends while its stub holds a refresh would never close.
    const patience = Effect.raceFirst(Effect.sleep(grace), Effect.withClock(Effect.sleep(grace), liveClock))
    // A refresh that cannot store its result hands over to a fiber that keeps trying.
    const idle = Effect.whileLoop({
      while: () => this.busy,
      body: () => Fiber.awaitAll([...this.fibers]),
      step: () => {}
    })
    yield* Effect.interruptible(Effect.raceFirst(idle, patience)).pipe(Effect.forkDaemon, Effect.flatMap(Fiber.await))
    yield* Fiber.interruptAll([...this.fibers])
    this.abandon()
  })
}
