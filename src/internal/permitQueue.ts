/**
 * Hands out permits in order of arrival, with a bound on how many may wait. Effect's semaphore has no such bound, and
 * lets a newcomer pass a waiter.
 */
import * as Effect from "effect/Effect"

/** One fiber's place in the queue. */
export interface QueuePlace {
  /** Whether a permit was free when the fiber joined, so that it need not wait for `admitted`. */
  readonly wasFree: boolean
  /** Waits for a permit. False where the queue has no room. */
  readonly admitted: Effect.Effect<boolean>
  /** Gives up the permit, or the place in the queue. Harmless when repeated. */
  readonly leave: () => void
}

type Waiter = (admitted: boolean) => void

/** Starts with `free` permits. Up to `room` fibers may wait for one. */
export class PermitQueue {
  private readonly urgent = new Set<Waiter>()
  private readonly waiting = new Set<Waiter>()
  /** A new iterator would pass over all that were deleted before the first, which makes a long queue quadratic. */
  private cursor: Iterator<Waiter, undefined> | undefined = undefined

  constructor(
    private free: number,
    private room: number
  ) {}

  /** Call it uninterruptibly, and always `leave`. An urgent fiber goes before the others, and always has room. */
  join(urgent: boolean = false): QueuePlace {
    const queue = urgent ? this.urgent : this.waiting
    let hasPermit: boolean | undefined
    let wake: Waiter | undefined
    const waiter: Waiter = (admitted) => {
      queue.delete(waiter)
      hasPermit = admitted
      wake?.(admitted)
    }
    if (this.free > 0) {
      this.free--
      hasPermit = true
    } else if (urgent || queue.size < this.room) queue.add(waiter)
    else hasPermit = false
    return {
      wasFree: hasPermit === true,
      admitted: Effect.async((resume) => {
        wake = (admitted) => resume(Effect.succeed(admitted))
        if (hasPermit !== undefined) wake(hasPermit)
      }),
      leave: () => {
        const held = hasPermit === true
        hasPermit = false
        queue.delete(waiter)
        if (this.waiting.size === 0) this.cursor = undefined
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
    let [first] = this.urgent
    if (first === undefined && this.waiting.size > 0) first = (this.cursor ??= this.waiting.values()).next().value
    if (first === undefined) this.free++
    else first(true)
  }
}
