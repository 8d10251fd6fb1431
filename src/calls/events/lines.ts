/** The line splitter that both event formats use. */
import { concat } from "../../protocol/bytes.js"

const LF = 10
const CR = 13

/** Cuts bytes into lines, the same wherever the chunks were cut. Works on bytes, so that a limit counts bytes. */
export class Lines {
  private pieces: Array<Uint8Array> = []
  private afterCr = false
  /** The bytes of the line that has not ended yet. */
  pending = 0

  constructor(private readonly crEndsLine: boolean) {}

  /** The lines that this chunk ends, without their line breaks. */
  *feed(chunk: Uint8Array): Generator<Uint8Array> {
    if (chunk.length === 0) return
    let start = this.afterCr && chunk[0] === LF ? 1 : 0
    for (let index = start; index < chunk.length; index++) {
      const byte = chunk[index]
      if (byte !== LF && (byte !== CR || !this.crEndsLine)) continue
      this.pieces.push(chunk.subarray(start, index))
      yield this.rest()
      if (byte === CR && chunk[index + 1] === LF) index++
      start = index + 1
    }
    this.afterCr = this.crEndsLine && chunk[chunk.length - 1] === CR
    if (start < chunk.length) this.pieces.push(chunk.subarray(start))
    this.pending += chunk.length - start
  }

  /** Takes the line that has not ended. */
  rest(): Uint8Array {
    const line = concat(this.pieces)
    this.pieces = []
    this.pending = 0
    return line
  }
}
