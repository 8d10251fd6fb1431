/** What a try says about the server. */
export type Verdict = "healthy" | "failing" | "unknown"

export interface CircuitSettings {
  readonly failures: number
  readonly cooldown: number
  readonly probes: number
}

/** The time from one change of state to the next. A try's result counts only in the phase that let it through. */
export interface Phase {
  readonly state: "closed" | "halfOpen" | "open"
  since: number
  /** Failures in a row while closed, and healthy probes while half-open. */
  streak: number
  /** Probes that are under way or were healthy. */
  probes: number
}

/** The states of one circuit breaker. */
export class Circuit {
  private phase: Phase

  constructor(
    private readonly settings: CircuitSettings,
    private readonly report: (state: Phase["state"]) => void
  ) {
    this.phase = this.enter("closed", 0)
  }

  /** Lets a try through, or gives how long the circuit stays open: 0 where that is up to the probes under way. */
  admit(now: number): Phase | number {
    if (this.phase.state === "open") {
      // A clock that is set back must not keep it open for that long.
      this.phase.since = Math.min(this.phase.since, now)
      const left = this.phase.since + this.settings.cooldown - now
      if (left > 0) return left
      this.enter("halfOpen", now)
    }
    if (this.phase.state === "halfOpen") {
      if (this.phase.probes >= this.settings.probes) return 0
      this.phase.probes++
    }
    return this.phase
  }

  /** Takes the result of a try that `admit` let through in `phase`. */
  settle(phase: Phase, verdict: Verdict, now: number): void {
    if (phase !== this.phase) return
    if (phase.state === "closed") {
      if (verdict === "healthy") phase.streak = 0
      else if (verdict === "failing" && ++phase.streak >= this.settings.failures) this.enter("open", now)
    } else if (verdict === "failing") this.enter("open", now)
    else if (verdict === "unknown") phase.probes--
    else if (++phase.streak >= this.settings.probes) this.enter("closed", now)
  }

  /** Closes the circuit. The results of tries that are under way will be ignored. */
  reset(): void {
    this.enter("closed", 0)
  }

  private enter(state: Phase["state"], since: number): Phase {
    this.report(state)
    return (this.phase = { state, since, streak: 0, probes: 0 })
  }
}
