/** Brings NDJSON as other systems write it, in UTF-16 or with CR line ends, into UTF-8 with LF. */
import { concat, noBytes, utf8 } from "../../protocol/bytes.js"
import { declaredCharset, makeTextReader, markedCharset } from "../../protocol/charset.js"
import { Invalid } from "../../protocol/invalid.js"

const LF = 10
const CR = 13

/** JSON starts with an ASCII character, so a zero byte beside it tells the byte order. */
const byteOrderOf = (start: Uint8Array): string | undefined =>
  start[0] === 0 ? "utf-16be" : start[1] === 0 ? "utf-16le" : undefined

/**
 * Gives each chunk as UTF-8, and takes `undefined` at the end. Without `isJson` the lines may be any bytes, so only a
 * declared charset makes them UTF-16. Throws `Invalid`.
 */
export const makeTranscoder = (
  contentType: string | undefined,
  isJson: boolean
): ((chunk: Uint8Array | undefined) => Uint8Array) => {
  if (!isJson && !declaredCharset(contentType)?.startsWith("utf-16")) return (chunk) => chunk ?? noBytes
  let start: Uint8Array | undefined = noBytes
  let read: ReturnType<typeof makeTextReader> | undefined
  return (chunk) => {
    let bytes = chunk ?? noBytes
    if (start !== undefined) {
      bytes = start = concat([start, bytes])
      if (chunk !== undefined && start.length < 2) return noBytes
      start = undefined
      const charset = markedCharset(bytes) ?? byteOrderOf(bytes)
      if (charset?.startsWith("utf-16")) read = makeTextReader(`;charset=${charset}`)
    }
    if (read === undefined) return bytes
    const text = read(bytes) + (chunk === undefined ? read(undefined) : "")
    if (isJson && text.includes("\0"))
      throw new Invalid("the body has zero bytes, as UTF-32 does: send UTF-8 or UTF-16")
    return utf8(text)
  }
}

/** Turns each CR between two JSON values into LF. One inside a value is white space, and stays. */
export const makeCrReplacer = (): ((chunk: Uint8Array) => Uint8Array) => {
  let depth = 0
  let inString = false
  let escaped = false
  return (chunk) => {
    const hasCr = chunk.includes(CR)
    const result = hasCr ? new Uint8Array(chunk) : chunk
    // With nothing to replace, only the line that goes on in the next chunk matters.
    for (let index = hasCr ? 0 : Math.max(0, chunk.lastIndexOf(LF)); index < chunk.length; index++) {
      const byte = chunk[index]
      if (byte === LF) [depth, inString, escaped] = [0, false, false]
      else if (escaped) escaped = false
      else if (byte === 0x22) inString = !inString
      else if (inString) escaped = byte === 0x5c
      else if (byte === 0x5b || byte === 0x7b) depth++
      else if (byte === 0x5d || byte === 0x7d) depth--
      else if (byte === CR && depth <= 0) result[index] = LF
    }
    return result
  }
}
