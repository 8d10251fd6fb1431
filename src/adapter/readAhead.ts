/**
 * Reads a body before anyone asks for it, up to a bound. A short body then ends by itself, which frees its connection
 * even if it is never read, and shows that it can be kept whole. A long one waits for its reader.
 */
import * as Cause from "effect/Cause"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { startTimer } from "../internal/deadline.js"

/** Each chunk counts for at least this many bytes, since it costs memory beyond its own. */
export const weightOf = (chunk: Uint8Array): number => Math.max(chunk.length, 128)

export class ReadAhead<E> {
  /** How the body ended. There may still be chunks to take. */
  outcome: Exit.Exit<void, E> | undefined = undefined
  private chunks: Array<Uint8Array> = []
  private size = 0
  private readonly listeners = new Set<() => void>()

  /** Reading pauses while more than `limit` bytes wait to be taken. */
  constructor(public limit: number) {}

  private changed(): void {
    for (const listener of this.listeners) listener()
  }

  /** Waits until `holds`, or for `millis` of real time: a test's frozen Clock must not hold back a stream. */
  private until(holds: () => boolean, millis: number = Infinity): Effect.Effect<void> {
    return Effect.suspend(() =>
      holds()
        ? Effect.void
        : Effect.async<void>((resume) => {
            const stop = (): void => (this.listeners.delete(check), clearTimeout(timer))
            const finish = (): void => (stop(), resume(Effect.void))
            const check = (): void => void (holds() && finish())
            const timer = startTimer(millis, finish)
            this.listeners.add(check)
            check()
            return Effect.sync(stop)
          })
    )
  }

  /** Reads `body` to its end. If that is interrupted, call `stop`. */
  fill(body: Stream.Stream<Uint8Array, E>): Effect.Effect<void> {
    const add = (chunks: Chunk.Chunk<Uint8Array>): Effect.Effect<void> => {
      for (const chunk of chunks) {
        if (chunk.length === 0) continue
        this.chunks.push(chunk)
        this.size += weightOf(chunk)
      }
      this.changed()
      return this.until(() => this.size <= this.limit)
    }
    return Effect.map(Effect.exit(Stream.runForEachChunk(body, add)), (exit) => {
      this.outcome ??= exit
      this.changed()
    })
  }

  /** Fails the reader, unless the body has ended already. */
  stop(error: () => E): void {
    this.outcome ??= Exit.fail(error())
    this.changed()
  }

  /** Waits until the body has ended or filled the buffer, but no longer than `millis`. */
  settle(millis: number): Effect.Effect<void> {
    return this.until(() => this.outcome !== undefined || this.size > this.limit, millis)
  }

  /** Waits until there is something to take, or nothing more will come, or `other` holds. */
  ready(other: () => boolean = () => false): Effect.Effect<void> {
    return this.until(() => this.chunks.length > 0 || this.outcome !== undefined || other())
  }

  /** Takes what has been read so far. */
  take(): Array<Uint8Array> {
    const { chunks } = this
    this.chunks = []
    this.size = 0
    return chunks
  }

  /** Lets the reading go on after `take`. It is a step of its own, so that the taker can first note what it took. */
  resume(): void {
    this.changed()
  }

  /** The end of the body, as a pull gives it. */
  get end(): Effect.Effect<never, Option.Option<E>> {
    const outcome = this.outcome!
    return outcome._tag === "Success"
      ? Effect.fail(Option.none())
      : Effect.failCause(Cause.map(outcome.cause, Option.some))
  }

  /** The next chunks, or the end. */
  readonly pull: Effect.Effect<Chunk.Chunk<Uint8Array>, Option.Option<E>> = Effect.flatMap(
    Effect.suspend(() => this.ready()),
    () => {
      const chunks = this.take()
      this.resume()
      if (chunks.length > 0) return Effect.succeed(Chunk.unsafeFromArray(chunks))
      return this.outcome === undefined ? this.pull : this.end
    }
  )
}
