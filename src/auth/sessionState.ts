import type * as Cause from "effect/Cause"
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
import { failed, type Outcome, type Renew } from "./renew.js"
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
  refused?: boolean
}

/** How long closing the Layer waits for a refresh, so that a rotated token is not lost. */
const grace = 3_000

/** The tokens of one session and its one refresh. Every change of state is one synchronous step. */
export class SessionState {
  held: Held | undefined = undefined
  flight: Flight | undefined = undefined
  /** Refreshes that a 401 started and that have not yet let a rejected call through. */
  readonly uncured: Set<Flight> = new Set()
  readonly changes: Changes = makeChanges()
  private readonly forgetters = new Set<Parameters<Client["onSignOut"]>[0]>()
  /** A refresh that was overtaken still runs to its end, and the next one waits for it. */
  private readonly turn = Effect.unsafeMakeSemaphore(1)
  private readonly fibers = new Set<Fiber.RuntimeFiber<void>>()
  private closed = false

  constructor(
    private readonly renew: Renew,
    private readonly runtime: Runtime.Runtime<never>,
    readonly clock: Clock.Clock
  ) {}

  readonly onSignOut: Client["onSignOut"] = (forget) =>
    Effect.acquireRelease(
      Effect.sync(() => void this.forgetters.add(forget)),
      () => Effect.sync(() => this.forgetters.delete(forget))
    )

  /** Replaces the login and releases waiting calls. Gives the effect that makes middleware forget an ended identity. */
  private replace(next: Held | undefined, change: Change, outcome?: Outcome): Effect.Effect<void> {
    const ended = this.held?.login.identity
    this.held = next
    this.changes.publish(change)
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

  signOut(): Effect.Effect<void> {
    return this.held === undefined ? Effect.void : this.replace(undefined, { _tag: "SignedOut", reason: "SignOut" })
  }

  private settle(held: Held, outcome: Outcome): Effect.Effect<void> {
    if (this.held !== held) return Effect.void
    switch (outcome._tag) {
      case "Renewed":
        return this.replace(
          { login: outcome.login, madeBy: this.flight },
          changeOf("Refreshed", outcome.login),
          outcome
        )
      case "Refused":
        held.refused = true
        return this.replace(undefined, { _tag: "SignedOut", reason: "RefreshRefused" }, outcome)
      case "Failed":
        held.login = outcome.login ?? held.login
        held.failure = outcome.cause
        // While the token still works, an outage of the token server must not slow every call down.
        held.restUntil = Math.min(held.login.expiresAt, this.clock.unsafeCurrentTimeMillis() + 5_000)
        this.land(outcome)
        return Effect.void
    }
  }

  /** Starts a refresh in a fiber of the Layer, out of reach of any caller's interruption. */
  startRefresh(held: Held): Flight {
    const startedAt = this.clock.unsafeCurrentTimeMillis()
    const flight: Flight = { done: Deferred.unsafeMake(FiberId.none), startedAt, rejected: false }
    this.flight = flight
    const work = Effect.suspend(() =>
      this.held === held ? Effect.flatMap(this.renew(held.login), (outcome) => this.settle(held, outcome)) : Effect.void
    )
    if (this.closed) {
      this.abandon()
    } else {
      const fiber = Runtime.runFork(this.runtime)(Effect.interruptible(this.turn.withPermits(1)(work)))
      this.fibers.add(fiber)
      fiber.addObserver(() => this.fibers.delete(fiber))
    }
    return flight
  }

  private abandon(): void {
    this.land(failed(new LoadingError({ reason: "RefreshFailed", detail: "the session's Layer is closed" })))
  }

  readonly close: Effect.Effect<void> = Effect.gen(this, function* () {
    this.closed = true
    if (this.fibers.size === 0) return
    // The live clock too, or a test that ends while its stub holds a refresh would never close.
    const patience = Effect.raceFirst(Effect.sleep(grace), Effect.withClock(Effect.sleep(grace), liveClock))
    yield* Effect.interruptible(Effect.raceFirst(Fiber.awaitAll([...this.fibers]), patience)).pipe(
      Effect.forkDaemon,
      Effect.flatMap(Fiber.await)
    )
    yield* Fiber.interruptAll([...this.fibers])
    this.abandon()
  })
}
