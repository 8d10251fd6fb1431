/** Bounds the share of a client's traffic that may be retries. */
import type { RetryPolicy } from "../retryPolicy.js"

interface Second {
  at: number
  calls: number
  retries: number
}

/** Counts a client's calls and retries over the last 10 s, so that retries cannot multiply the load of an outage. */
export class RetryBudget {
  private readonly seconds: Array<Second> = Array.from({ length: 10 }, () => ({ at: -Infinity, calls: 0, retries: 0 }))
  private reportedAt = -Infinity

  private secondAt(now: number): Second {
    const at = Math.floor(now / 1000)
    const second = this.seconds[Math.abs(at % 10)]!
    return second.at === at ? second : Object.assign(second, { at, calls: 0, retries: 0 })
  }

  countCall(now: number): void {
    this.secondAt(now).calls++
  }

  /** Takes one retry, if the budget has one left. */
  take(now: number, { minimum, ratio }: RetryPolicy["budget"]): boolean {
    const present = this.secondAt(now)
    let calls = 0
    let retries = 0
    for (const second of this.seconds) {
      if (second.at <= present.at - 10 || second.at > present.at) continue
      calls += second.calls
      retries += second.retries
    }
    if (retries + 1 > minimum + calls * ratio) return false
    present.retries++
    return true
  }

  /** Whether to tell of a refused retry. That is so once in 10 s, so that an outage does not flood the log. */
  shouldReport(now: number): boolean {
    if (Math.abs(now - this.reportedAt) < 10_000) return false
    this.reportedAt = now
    return true
  }
}
