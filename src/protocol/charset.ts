/** Reads bytes as text, by their byte-order mark or their declared charset. */
import { concat, noBytes } from "./bytes.js"
import { Invalid } from "./invalid.js"

const strictUtf8 = /* @__PURE__ */ new TextDecoder("utf-8", { fatal: true })

/** The encoding that a byte-order mark names. */
export const markedCharset = (bytes: Uint8Array): string | undefined => {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return "utf-8"
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le"
  return bytes[0] === 0xfe && bytes[1] === 0xff ? "utf-16be" : undefined
}

export const declaredCharset = (contentType: string | undefined): string | undefined =>
  /;\s*charset\s*=\s*["']?([^\s;,"']+)/i.exec(contentType ?? "")?.[1]?.toLowerCase()

const tryDecode = (bytes: Uint8Array, charset: string): string | undefined => {
  try {
    if (charset === "utf-8") return strictUtf8.decode(bytes)
    // In one piece, some Node releases read windows-1252 as Latin-1 and lose the euro sign. Streaming avoids that.
    const decoder = new TextDecoder(charset, { fatal: true })
    return decoder.decode(bytes, { stream: true }) + decoder.decode()
  } catch {
    return undefined
  }
}

/** Reads text by its byte-order mark, else its declared charset, else as UTF-8. */
export const decodeText = (bytes: Uint8Array, contentType: string | undefined): string => {
  const charset = markedCharset(bytes) ?? declaredCharset(contentType) ?? "utf-8"
  const text = tryDecode(bytes, charset)
  if (text === undefined) throw new Invalid(`the body cannot be read as ${charset} text`)
  return text
}

/** `decodeText` for a body in chunks, wherever they are cut. Give the reader `undefined` at the end. */
export const makeTextReader = (contentType: string | undefined): ((chunk: Uint8Array | undefined) => string) => {
  let start = noBytes
  let charset = "utf-8"
  let decoder: TextDecoder | undefined
  return (chunk) => {
    let bytes = chunk ?? noBytes
    try {
      if (decoder === undefined) {
        bytes = start = concat([start, bytes])
        // Only these bytes can begin a mark, which is up to three long.
        if (chunk !== undefined && start.length < 3 && (start[0] ?? 0xff) >= 0xef) return ""
        charset = markedCharset(start) ?? declaredCharset(contentType) ?? charset
        decoder = new TextDecoder(charset, { fatal: true })
      }
      return decoder.decode(bytes, { stream: true }) + (chunk === undefined ? decoder.decode() : "")
    } catch {
      throw new Invalid(`the body cannot be read as ${charset} text`)
    }
  }
}

/** As `decodeText`, but valid UTF-8 wins over the label, which servers often get wrong for JSON. */
export const decodeJsonText = (bytes: Uint8Array, contentType: string | undefined): string =>
  // UTF-16 without a mark is often valid UTF-8 too, but JSON in UTF-8 never starts with a zero byte.
  (bytes[0] === 0 || bytes[1] === 0 ? undefined : tryDecode(bytes, "utf-8")) ?? decodeText(bytes, contentType)

/** Text for a human to read, from bytes that may be cut short or not be text at all. */
export const previewText = (bytes: Uint8Array, contentType: string | undefined): string => {
  // A cut can fall inside a character, which is at most four bytes long.
  for (let cut = 0; cut < 4 && (cut === 0 || cut < bytes.length); cut++) {
    try {
      return decodeJsonText(bytes.subarray(0, bytes.length - cut), contentType)
    } catch {
      if (bytes.length < 1024) break
    }
  }
  return `(${bytes.length} bytes that are not text)`
}
