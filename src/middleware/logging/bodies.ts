/** Turns the body of a request or a response into text for a log: redacted, and cut to a length. */
import { isSource, type Payload } from "../../core/payload.js"
import type { Response } from "../../core/response.js"
import { previewText } from "../../protocol/charset.js"
import { printable, type Redactor, shorten } from "../../protocol/redaction.js"

/** Read past what is printed, so that a secret which straddles the cut is still seen whole. */
const margin = 16_384

const isBinary = (text: string): boolean => text.includes("\0")

/** The redactor cannot tell which name a part's value stands under. */
const isMultipart = (type: string | undefined): boolean => /^\s*multipart\//i.test(type ?? "")

const preview = (
  bytes: Uint8Array,
  type: string | undefined,
  truncated: boolean,
  redact: Redactor,
  length: number
): string | undefined => {
  if (bytes.length === 0) return undefined
  const size = `${truncated ? "over " : ""}${bytes.length} bytes`
  if (isMultipart(type)) return `(multipart, ${size})`
  const start = bytes.subarray(0, length * 4 + margin * 2)
  const text = previewText(start, type)
  if (text === `(${start.length} bytes that are not text)` || isBinary(text)) return `(binary, ${size})`
  const whole = !truncated && start.length === bytes.length
  // Where reading stopped, half a secret may be left that nothing recognises.
  const safe = whole ? redact.text(text) : redact.text(text).slice(0, -margin / 4)
  const line = printable(safe.replace(/\s+/g, (space) => (/[\n\r]/.test(space) ? " " : space)).trim())
  return whole && line.length <= length ? line : `${shorten(line, length).replace(/…$/, "")}… (${size})`
}

/** A request's body on one line. A stream or a Blob is described, and never read. */
export const requestBody = (
  body: Payload | undefined,
  type: string | undefined,
  redact: Redactor,
  length: number
): string | undefined => {
  if (body === undefined) return undefined
  if (isSource(body)) return body.length === undefined ? "(stream)" : `(stream, ${body.length} bytes)`
  return body instanceof Uint8Array ? preview(body, type, false, redact, length) : `(blob, ${body.size} bytes)`
}

/** A response's body on one line. A stream is left to its reader. */
export const responseBody = (response: Response, redact: Redactor, length: number): string | undefined =>
  response.stream === undefined
    ? preview(response.body, response.headers["content-type"], response.truncated === true, redact, length)
    : "(stream)"

/** A body exactly as it is sent, but for its secrets. `undefined` unless it is short UTF-8 text. */
export const exactBody = (
  body: Payload,
  type: string | undefined,
  redact: Redactor,
  length: number
): string | undefined => {
  if (!(body instanceof Uint8Array) || body.length > length * 4 || isMultipart(type)) return undefined
  const text = new TextDecoder("utf-8", { ignoreBOM: true }).decode(body)
  return text.length > length || text.includes("\ufffd") || isBinary(text) ? undefined : redact.text(text)
}
