/** Reads the framed body of one response: it checks each frame, unpacks it, and finds the outcome at the end. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { Response } from "../core/response.js"
import type { HeaderRecord } from "../protocol/headers.js"
import { compressedFlag, type FrameLimit, FrameReader, prefixBytes, toFrame, Violation } from "./frames.js"
import { gunzip } from "./gzip.js"
import type { Rpc } from "./rpc.js"
import { succeeded } from "./status.js"

/** The frame that ends a stream may be as large as headers can be, however small messages must be. */
export const frameLimitOf =
  ({ dialect, maxMessageBytes }: Rpc): FrameLimit =>
  (flags) =>
    (flags & ~compressedFlag) === dialect.end?.flag ? Math.max(maxMessageBytes, 65_536) : maxMessageBytes

type Frames = Array<Uint8Array>

export class ReplyReader {
  /** What stopped the reading. The frames before it are still good. */
  violation: Violation | undefined = undefined
  private readonly frames: FrameReader
  private readonly limit: FrameLimit
  private end: HeaderRecord | undefined = undefined
  private count = 0

  constructor(
    private readonly rpc: Rpc,
    private readonly response: Pick<Response, "headers" | "trailers">
  ) {
    this.limit = frameLimitOf(rpc)
    this.frames = new FrameReader(this.limit)
  }

  add(chunk: Uint8Array): void {
    this.frames.add(chunk)
  }

  /**
   * The messages that are whole, each in a frame with no flags. It stops once they pass `room` bytes, since a little
   * gzip can hold a great deal. It gives an `Either` where it did not have to wait.
   */
  take(room: number, taken: Frames = []): Effect.Effect<Frames> {
    try {
      for (let frame; room >= 0 && this.violation === undefined && (frame = this.frames.next()) !== undefined;) {
        const flags = this.check(frame[0]!)
        if (flags & compressedFlag) {
          const unpacking = gunzip(frame.subarray(prefixBytes), this.limit(flags))
          if (!Either.isEither(unpacking)) return this.takeAfter(unpacking, flags, room, taken)
          frame = toFrame(
            flags ^ compressedFlag,
            Either.getOrThrowWith(unpacking as Unpacked, (error) => error)
          )
        }
        room -= this.accept(frame, taken)
      }
    } catch (thrown) {
      if (!(thrown instanceof Violation)) throw thrown
      this.violation = thrown
    }
    return Either.right(taken)
  }

  private takeAfter(
    unpacking: Effect.Effect<Uint8Array, Violation>,
    flags: number,
    room: number,
    taken: Frames
  ): Effect.Effect<Frames> {
    const accepting = Effect.tryMap(unpacking, {
      try: (message) => this.accept(toFrame(flags ^ compressedFlag, message), taken),
      catch: (thrown) => thrown as Violation
    })
    return Effect.matchEffect(accepting, {
      onSuccess: (size) => this.take(room - size, taken),
      onFailure: (violation) => ((this.violation = violation), Either.right(taken))
    })
  }

  private check(flags: number): number {
    const { encodingHeader, end } = this.rpc.dialect
    if (this.end !== undefined) throw new Violation("the response goes on after its status")
    const kind = flags & ~compressedFlag
    if (kind !== 0 && kind !== end?.flag) throw new Violation(`a frame has the unknown flags ${flags}`)
    if (kind === flags) return flags
    const encoding = this.response.headers[encodingHeader] ?? "absent"
    if (encoding.toLowerCase() === "gzip") return flags
    throw new Violation(`a message is packed, but ${encodingHeader} is ${encoding} and not gzip`)
  }

  /** Gives the bytes that the frame takes. */
  private accept(frame: Uint8Array, taken: Frames): number {
    if (frame[0] !== 0) this.end = this.rpc.dialect.end!.read(frame.subarray(prefixBytes))
    else if (++this.count > 1 && !this.rpc.streamsReplies) throw new Violation("the response has more than one message")
    else taken.push(frame)
    return frame.length
  }

  /** The trailers, with a valid status. Ask once the body has ended and `take` has nothing more. */
  finish(): HeaderRecord | Violation {
    if (this.violation !== undefined) return this.violation
    const { dialect, streamsReplies } = this.rpc
    const { isInFrame } = this.frames
    const last = dialect.end === undefined ? this.response.trailers : this.end
    // A server that has no message to send may put its trailers among the headers.
    const isTrailersOnly = this.count === 0 && !isInFrame && dialect.name !== "Connect"
    const trailers = last?.["grpc-status"] === undefined && isTrailersOnly ? this.response.headers : last
    const status = trailers?.["grpc-status"]
    if (status !== undefined && !/^\d+$/.test(status)) return new Violation(`grpc-status is "${status}", not a number`)
    if (status !== undefined && !succeeded(trailers!)) return trailers!
    if (isInFrame) return new Violation("the response ends inside a frame")
    if (status === undefined) return new Violation("the response ends without a status")
    return this.count === 0 && !streamsReplies ? new Violation("the response has no message") : trailers!
  }
}

type Unpacked = Either.Either<Uint8Array, Violation>
