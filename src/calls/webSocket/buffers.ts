/** The two bounded queues of a connection: frames that wait to be read, and frames that wait to be sent. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Mailbox from "effect/Mailbox"
import * as Option from "effect/Option"
import type { CallError } from "../../core/errors.js"
import type { Frame, RawSocket } from "./transport.js"

/** Frames that have arrived and that nobody has read. */
export interface ReceiveBuffer {
  /** False where there is no room and the socket cannot be paused. */
  readonly add: (frame: Frame, rawSocket: RawSocket) => boolean
  readonly take: Effect.Effect<Frame, Option.Option<CallError>>
  readonly size: () => number
  readonly isFull: () => boolean
  readonly awaitRoom: Effect.Effect<void>
  readonly clear: Effect.Effect<unknown, CallError>
  readonly end: (exit: Exit.Exit<void, CallError>) => Effect.Effect<unknown>
}

export const makeReceiveBuffer = (capacity: number): Effect.Effect<ReceiveBuffer> =>
  Effect.map(Mailbox.make<Frame, CallError>(), (mailbox) => {
    const room = Effect.unsafeMakeLatch(true)
    let size = 0
    let paused: RawSocket | undefined
    const taken = (): void => {
      if (--size >= capacity) return
      const rawSocket = paused
      paused = undefined
      room.unsafeOpen()
      rawSocket?.pause?.(false)
    }
    return {
      add: (frame, rawSocket) => {
        if (size >= capacity && rawSocket.pause === undefined) return false
        mailbox.unsafeOffer(frame)
        if (++size >= capacity) {
          room.unsafeClose()
          paused = rawSocket
          rawSocket.pause?.(true)
        }
        return true
      },
      take: mailbox.take.pipe(
        Effect.mapBoth({
          onSuccess: (frame) => (taken(), frame),
          onFailure: (error) => (error._tag === "NoSuchElementException" ? Option.none() : Option.some(error))
        })
      ),
      size: () => size,
      isFull: () => size >= capacity,
      awaitRoom: room.await,
      clear: mailbox.clear,
      end: (exit) => mailbox.done(Exit.isInterrupted(exit) ? Exit.void : exit)
    }
  })

export interface FrameWriter {
  readonly writable: () => boolean
  readonly write: (frame: Frame) => Effect.Effect<void>
}

/** Frames that wait for a connection, or for the peer to read. */
export interface SendBuffer {
  /** False where there is no room. */
  readonly add: (frame: Frame) => Effect.Effect<boolean>
  readonly size: () => number
  /** Sends what waits, and has `add` write at once from then on. */
  readonly attach: (writer: FrameWriter) => Effect.Effect<void>
  /** Keeps retrying while the socket cannot be written to. */
  readonly drain: Effect.Effect<never>
}

/** A WebSocket has no event for the moment when its buffer empties. */
export const drainPollMillis = 20

export const makeSendBuffer = (capacity: number): SendBuffer => {
  const frames: Array<Frame> = []
  const turn = Effect.unsafeMakeSemaphore(1).withPermits(1)
  // An interruption must not come between taking a frame and writing it.
  const inTurn = <A>(work: Effect.Effect<A>): Effect.Effect<A> => turn(Effect.uninterruptible(work))
  const stalled = Effect.unsafeMakeLatch(false)
  let writer: FrameWriter | undefined
  const flush: Effect.Effect<void> = Effect.suspend(() => {
    if (frames.length > 0 && writer?.writable()) return Effect.zipRight(writer.write(frames.shift()!), flush)
    return frames.length > 0 ? stalled.open : stalled.close
  })
  const add = (frame: Frame): Effect.Effect<boolean> =>
    frames.length >= capacity ? Effect.succeed(false) : (frames.push(frame), Effect.as(flush, true))
  return {
    add: (frame) => inTurn(Effect.flatMap(flush, () => add(frame))),
    size: () => frames.length,
    attach: (next) => inTurn(Effect.suspend(() => ((writer = next), flush))),
    drain: Effect.forever(stalled.whenOpen(Effect.delay(inTurn(flush), drainPollMillis)))
  }
}
