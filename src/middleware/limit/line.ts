import * as Effect from "effect/Effect"
import { LoadingError } from "../../core/errors.js"
import type { Request } from "../../core/request.js"
import { count } from "../../internal/options.js"

/** What every limit can be told about its queue. */
export interface QueueOptions {
  /** How many tries may wait. One more fails at once with `Overloaded`. Default: 1,000. */
  readonly maxQueue?: number | undefined
}

export const checkMaxQueue = ({ maxQueue = 1000 }: QueueOptions): number => count("maxQueue", maxQueue)

export const overloaded = (request: Request, limit: string, maxQueue: number): LoadingError =>
  new LoadingError({
    reason: "Overloaded",
    request,
    detail: `the ${limit} limit is reached, and its queue of ${maxQueue} is full`
  })

/** One try's place in a line. */
export interface Place {
  /** Waits for a permit. False where the queue has no room. */
  readonly admitted: Effect.Effect<boolean>
  /** Gives up the permit, or the place in the queue. Harmless when repeated. */
  readonly leave: () => void
}

type Waiter = (admitted: boolean) => void

/** Permits, handed out in order of arrival. Effect's semaphore has no bound, and lets a newcomer pass a waiter. */
export class Line {
  private readonly urgent = new Set<Waiter>()
  private readonly waiting = new Set<Waiter>()

  constructor(
    private free: number,
    private room: number
  ) {}

  /** Call it uninterruptibly, and always `leave`. An urgent try goes before the others, and always has room. */
  join(urgent: boolean = false): Place {
    const queue = urgent ? this.urgent : this.waiting
    let verdict: boolean | undefined
    let wake: Waiter | undefined
    const waiter: Waiter = (admitted) => {
      queue.delete(waiter)
      verdict = admitted
      wake?.(admitted)
    }
    if (this.free > 0) {
      this.free--
      verdict = true
    } else if (urgent || queue.size < this.room) queue.add(waiter)
    else verdict = false
    return {
      admitted: Effect.async((resume) => {
        wake = (admitted) => resume(Effect.succeed(admitted))
        if (verdict !== undefined) wake(verdict)
      }),
      leave: () => {
        const held = verdict === true
        verdict = false
        queue.delete(waiter)
        if (held) this.passOn()
      }
    }
  }

  /** Changes how many may wait, and turns away the latest who no longer fit. */
  resize(room: number): void {
    this.room = room
    if (this.waiting.size > room) for (const waiter of [...this.waiting].slice(room)) waiter(false)
  }

  private passOn(): void {
    const [first] = this.urgent.size > 0 ? this.urgent : this.waiting
    if (first === undefined) this.free++
    else first(true)
  }
}
