/** The line splitter that both event formats use. It reads all the lines of a chunk as text at once, which is quick. */
import { concat, utf8 } from "../../protocol/bytes.js"

const LF = 10
const CR = 13

/** A line, or the data of an event: text, or bytes that are not known to be UTF-8. */
export type Data = string | Uint8Array

/** The bytes that the data came as. */
export const bytesOf = (data: Data): Uint8Array => (typeof data === "string" ? utf8(data) : data)

const strict = /* @__PURE__ */ new TextDecoder("utf-8", { fatal: true, ignoreBOM: true })

/** The bytes as text, with any byte-order mark, or as they are where they are not UTF-8. */
export const textOf = (bytes: Uint8Array): Data => {
  try {
    return strict.decode(bytes)
  } catch {
    return bytes
  }
}

/** Cuts bytes into lines, the same wherever the chunks were cut. */
export class Lines {
  private pieces: Array<Uint8Array> = []
  private afterCr = false
  /** The bytes of the line that has not ended yet. */
  pending = 0

  constructor(private readonly crEndsLine: boolean) {}

  /** The lines that this chunk ends, without their line breaks. */
  feed(chunk: Uint8Array): Array<Data> {
    if (chunk.length === 0) return []
    const start = this.afterCr && chunk[0] === LF ? 1 : 0
    let end = chunk.length
    this.afterCr = this.crEndsLine && chunk[end - 1] === CR
    while (end > start && !this.endsLine(chunk[end - 1])) end--
    let lines: Array<Data> = []
    if (end > start) {
      this.pieces.push(end - start === chunk.length ? chunk : chunk.subarray(start, end))
      lines = this.cut(this.rest())
    }
    if (end < chunk.length) this.pieces.push(chunk.subarray(end))
    this.pending += chunk.length - end
    return lines
  }

  /** Takes the line that has not ended. */
  rest(): Data {
    const text = textOf(concat(this.pieces))
    this.pieces = []
    this.pending = 0
    return text
  }

  private endsLine(byte: number | undefined): boolean {
    return byte === LF || (byte === CR && this.crEndsLine)
  }

  /** Splits whole lines. Where some are not UTF-8, the others are still read. */
  private cut(whole: Data): Array<Data> {
    if (typeof whole === "string") {
      const lines = whole.split(this.crEndsLine && whole.includes("\r") ? /\r\n?|\n/ : "\n")
      lines.pop()
      return lines
    }
    const lines: Array<Data> = []
    for (let start = 0, index = 0; index < whole.length; index++) {
      if (!this.endsLine(whole[index])) continue
      lines.push(textOf(whole.subarray(start, index)))
      if (whole[index] === CR && whole[index + 1] === LF) index++
      start = index + 1
    }
    return lines
  }
}
