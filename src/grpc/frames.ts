/** The framing that all three protocols share: a byte of flags, a length in four bytes, and then the message. */

export const prefixBytes = 5
export const compressedFlag = 1

/** What is wrong with a response. It becomes a `LoadingError` with this reason. */
export class Violation extends Error {
  constructor(
    message: string,
    readonly reason: "Protocol" | "TooLarge" = "Protocol"
  ) {
    super(message)
  }
}

export const tooLarge = (limit: number): Violation =>
  new Violation(`a message has more than ${limit} bytes. The option maxMessageBytes sets this limit`, "TooLarge")

export const toFrame = (flags: number, message: Uint8Array): Uint8Array => {
  const { length } = message
  const frame = new Uint8Array(prefixBytes + length)
  frame[0] = flags
  for (let at = 1; at < prefixBytes; at++) frame[at] = length >>> (32 - 8 * at)
  frame.set(message, prefixBytes)
  return frame
}

/** The most bytes in a frame with these flags. */
export type FrameLimit = (flags: number) => number

/** Reads the prefix of each frame, byte by byte, since a chunk may end inside one. */
class Prefix {
  flags = 0
  length = 0
  seen = 0

  /** Gives true with the last byte. */
  add(byte: number): boolean {
    if (this.seen === 0) this.flags = byte
    this.length = this.seen === 0 ? 0 : this.length * 256 + byte
    return (this.seen = (this.seen + 1) % prefixBytes) === 0
  }
}

/** A test for the chunks of one body, which fails at the prefix of a frame that is too large. */
export const makeSizeTest = (limit: FrameLimit): ((chunk: Uint8Array) => boolean) => {
  const prefix = new Prefix()
  let at = 0
  return (chunk) => {
    while (at < chunk.length) {
      if (!prefix.add(chunk[at++]!)) continue
      if (prefix.length > limit(prefix.flags)) return false
      at += prefix.length
    }
    at -= chunk.length
    return true
  }
}

/** Cuts the chunks of one body into frames. */
export class FrameReader {
  private readonly chunks: Array<Uint8Array> = []
  /** How much of the first chunk has been read. */
  private at = 0
  private readonly prefix = new Prefix()
  /** A frame that spans chunks, and how much of it is there. */
  private partial: Uint8Array | undefined = undefined
  private filled = 0

  constructor(private readonly limit: FrameLimit) {}

  add(chunk: Uint8Array): void {
    this.chunks.push(chunk)
  }

  /** Whether the bytes so far end inside a frame. Ask once `next` has nothing more. */
  get isInFrame(): boolean {
    return this.partial !== undefined || this.prefix.seen > 0
  }

  /** The next whole frame with its prefix, which may be a view of a chunk. Throws a `Violation` for one too large. */
  next(): Uint8Array | undefined {
    const { chunks, prefix } = this
    while (this.partial?.length !== this.filled) {
      const chunk = chunks[0]
      if (chunk === undefined) return undefined
      if (this.at === chunk.length) {
        chunks.shift()
        this.at = 0
      } else if (this.partial !== undefined) {
        const piece = chunk.subarray(this.at, this.at + this.partial.length - this.filled)
        this.partial.set(piece, this.filled)
        this.filled += piece.length
        this.at += piece.length
      } else if (prefix.add(chunk[this.at++]!)) {
        const { flags, length } = prefix
        if (length > this.limit(flags)) throw tooLarge(this.limit(flags))
        const start = this.at - prefixBytes
        if (start >= 0 && this.at + length <= chunk.length) {
          this.at += length
          return new Uint8Array(chunk.buffer, chunk.byteOffset + start, prefixBytes + length)
        }
        this.partial = new Uint8Array(prefixBytes + length)
        this.partial[0] = flags
        new DataView(this.partial.buffer).setUint32(1, length)
        this.filled = prefixBytes
      }
    }
    const frame = this.partial
    this.partial = undefined
    return frame
  }
}
