/**
 * Tells whether the server is still behind an HTTP/2 connection. A firewall can forget a connection without a word,
 * and since every call shares that connection, nothing else would ever replace it.
 *
 * When an answer is due and nothing arrives, the server is probed. If it stays silent, the connection gets no new
 * requests, but those on it go on waiting, as they would on HTTP/1.1: the server may only be busy.
 *
 * Silence is counted in steps of a timer and not read from a clock, so that a process that was frozen or busy does not
 * blame the server for that time.
 */

/** `checking`: new requests wait for the probe's answer. `silent`: they go to another connection. */
export type LivenessState = "alive" | "checking" | "silent"

export interface ProbeTarget {
  /** The bytes received so far. The answer to a probe can be behind much else. */
  bytesRead(): number
  /** Sends something that the server must answer at once. */
  probe(): void
  onChange(state: LivenessState): void
  /** The server has been silent for so long that TCP's own keep-alive would have given up. */
  onDead(): void
}

const stepsToProbe = 2
const stepsToAnswer = 3
/** The longest quiet on a connection with open streams before it is probed. */
const probeEvery = 10_000
const deadAfter = 60_000

export class Liveness {
  state: LivenessState = "alive"
  /** The probes since a response's headers or data last came. */
  probesSinceResponse = 0
  /** In milliseconds: a round trip, within bounds. */
  private readonly step: number
  private readonly timer: NodeJS.Timeout
  /** By the wall clock, the only one that runs while a machine sleeps. */
  private heardAt = Date.now()
  private waiting = false
  private probed = false
  private steps = 0
  private stepsSinceUpload = 0
  /** The count of bytes at the last call of `received`, at that of `heard`, and when it was last looked at. */
  private bytesDelivered = 0
  private bytesHeard = 0
  private bytesSeen = 0

  constructor(
    private readonly target: ProbeTarget,
    roundTrip: number,
    /** After this much quiet, the server is probed before it is given a request. */
    private readonly trustedFor: number
  ) {
    this.step = Math.min(Math.max(roundTrip, 100), 1000)
    this.timer = setTimeout(() => this.tick(), this.step).unref()
  }

  /** Notes that the answer to a probe came. */
  heard(): void {
    this.heardAt = Date.now()
    this.bytesHeard = this.bytesSeen = this.target.bytesRead()
    this.waiting = false
    if (this.state !== "alive") this.change("alive")
  }

  /** Notes that a response's headers or data came. */
  received(): void {
    this.heard()
    this.probesSinceResponse = 0
    this.bytesDelivered = this.bytesHeard
  }

  /** The bytes that have come since a stream last got anything. */
  get undeliveredBytes(): number {
    return this.target.bytesRead() - this.bytesDelivered
  }

  /** Notes that a request was sent. */
  expectAnswer(): void {
    if (this.waiting) return
    this.waiting = true
    this.restart()
  }

  private restart(): void {
    this.probed = false
    this.steps = this.stepsSinceUpload = 0
    this.bytesSeen = this.target.bytesRead()
    this.timer.refresh()
  }

  /** To be called now and then while streams are open. Bytes that led to nothing may have been a protocol error. */
  watch(): void {
    if (this.target.bytesRead() > this.bytesHeard || Date.now() - this.heardAt >= probeEvery) this.expectAnswer()
  }

  /** Notes that an upload moved. On a slow link, a probe can wait behind one for long. */
  uploaded(): void {
    this.stepsSinceUpload = 0
  }

  /** Notes that a caller gave a request up. After a silence that was likely a timeout, and a retry is about to come. */
  abandoned(startedAt: number): void {
    if (Date.now() - Math.max(startedAt, this.heardAt) >= this.step) this.check()
  }

  /** Whether a request may be sent now. If not, `onChange` tells when that is settled. */
  confirm(): boolean {
    if (Date.now() - this.heardAt > this.trustedFor) this.check()
    return this.state === "alive"
  }

  stop(): void {
    this.waiting = false
    clearTimeout(this.timer)
  }

  private check(): void {
    if (this.state !== "alive") return
    this.expectAnswer()
    if (!this.probed) this.probe()
    this.change("checking")
  }

  private probe(): void {
    this.probed = true
    this.steps = 0
    this.probesSinceResponse++
    this.target.probe()
  }

  private change(state: LivenessState): void {
    this.state = state
    // A request that waits for the outcome may have nothing else to keep the process alive.
    if (state === "checking") this.timer.ref()
    else this.timer.unref()
    this.target.onChange(state)
  }

  private tick(): void {
    if (!this.waiting) return
    if (this.target.bytesRead() > this.bytesSeen) {
      // The server is there, but the wait goes on: these bytes may be the last that Node reads.
      this.heardAt = Date.now()
      if (this.state !== "alive") this.change("alive")
      return this.restart()
    }
    if (++this.stepsSinceUpload * this.step >= deadAfter) return this.target.onDead()
    this.timer.refresh()
    this.steps++
    if (!this.probed && this.steps === stepsToProbe) this.probe()
    else if (this.probed && this.steps === stepsToAnswer) this.change("silent")
  }
}
