/** Reads a HAR file into a recording, whether this package, a browser or another tool wrote it. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { decoderOf } from "../../endpoint/schema.js"
import { noBytes, utf8 } from "../../protocol/bytes.js"
import { markedCharset } from "../../protocol/charset.js"
import { Invalid } from "../../protocol/invalid.js"
import { hidden } from "../../protocol/redaction.js"
import { fromBinary, isForm, labelledUtf8 } from "./bodyText.js"
import type { RecordedExchange } from "./recording.js"
import { version } from "./writeHar.js"

const maybe = <A>(schema: Schema.Schema<A>) => Schema.optional(Schema.NullOr(schema))
const Text = maybe(Schema.String)
const Pairs = maybe(Schema.Array(Schema.Struct({ name: Schema.String, value: Text })))

/** Only what replay needs, since tools differ in all else. */
const HarEntry = Schema.Struct({
  request: Schema.Struct({
    method: Schema.String,
    url: Schema.String,
    headers: Pairs,
    bodySize: maybe(Schema.Number),
    postData: maybe(Schema.Struct({ mimeType: Text, text: Text, params: Pairs, _encoding: Text })),
    _redacted: maybe(Schema.Array(Schema.String))
  }),
  response: Schema.Struct({
    status: Schema.Int.pipe(Schema.between(-1, 999)),
    headers: Pairs,
    content: maybe(Schema.Struct({ size: maybe(Schema.Number), mimeType: Text, text: Text, encoding: Text })),
    redirectURL: Text,
    _error: Text,
    _failureText: Text,
    _fault: maybe(
      Schema.Struct({
        message: Schema.String,
        code: Schema.optional(Schema.String),
        unsent: Schema.optional(Schema.Boolean)
      })
    ),
    _unfinished: maybe(Schema.Boolean)
  })
})
type HarEntry = typeof HarEntry.Type

const Har = Schema.Struct({ log: Schema.Struct({ entries: Schema.Array(HarEntry) }) })

const textOf = (bytes: Uint8Array): string => {
  if (bytes[0] === 0x50 && bytes[1] === 0x4b)
    throw new Invalid("it is a zip archive; save the HAR with its content embedded")
  if (bytes[0] === 0x1f && bytes[1] === 0x8b) throw new Invalid("it is compressed with gzip; unpack it")
  const charset = markedCharset(bytes) ?? (bytes[0] === 0 ? "utf-16be" : bytes[1] === 0 ? "utf-16le" : "utf-8")
  try {
    return new TextDecoder(charset, { fatal: true }).decode(bytes)
  } catch {
    throw new Invalid(`it is not ${charset} text; save it as UTF-8`)
  }
}

const parse = (source: unknown): unknown => {
  const given = source instanceof Uint8Array ? textOf(source) : source
  let har = given
  if (typeof given === "string") {
    if (given.trim() === "") throw new Invalid("it is empty")
    try {
      har = JSON.parse(given.trim())
    } catch (thrown) {
      // The parser's own message quotes the text, which may hold secrets.
      const place = /at position \d+( \(line \d+ column \d+\))?/.exec(String(thrown))?.[0]
      throw new Invalid(`it is not JSON, or is cut short${place ? `, ${place}` : ""}`)
    }
  }
  const stated = (har as { log?: { _cassette?: unknown } } | null)?.log?._cassette ?? version
  if (stated !== version)
    throw new Invalid(`is not ${version}, the version that this release reads`, ["log", "_cassette"])
  return har
}

/** Leaves out HTTP/2's pseudo-headers, and what describes the bytes on the wire. */
const headersOf = (pairs: HarEntry["request"]["headers"]): Map<string, string> => {
  const headers = new Map<string, string>()
  for (const pair of pairs ?? []) {
    const name = pair.name.trim().toLowerCase()
    if (/^(:|(content|transfer)-encoding$)/.test(name)) continue
    const value = (pair.value ?? "").trim().replace(/\r?\n/g, ", ")
    headers.set(name, headers.has(name) ? `${headers.get(name)}, ${value}` : value)
  }
  return headers
}

const bytesOf = (text: string, encoding: string | null | undefined, path: ReadonlyArray<PropertyKey>): Uint8Array => {
  if (!encoding || /^utf-?8$/i.test(encoding)) return utf8(text)
  if (encoding.toLowerCase() !== "base64") throw new Invalid("has an encoding other than base64", path)
  try {
    return fromBinary(atob(text))
  } catch {
    throw new Invalid("is not valid base64", [...path, "text"])
  }
}

const requestBodyOf = (
  { bodySize, postData }: HarEntry["request"],
  path: ReadonlyArray<PropertyKey>
): Uint8Array | undefined => {
  if (postData?.text === hidden) return undefined
  if (postData?.text) return bytesOf(postData.text, postData._encoding, [...path, "request", "postData"])
  if (postData?.params?.length && isForm(postData.mimeType ?? "")) {
    return utf8(new URLSearchParams(postData.params.map(({ name, value }) => [name, value ?? ""])).toString())
  }
  // Browsers leave out a body that is a file.
  return (bodySize ?? 0) > 0 || (postData && bodySize !== 0) ? undefined : noBytes
}

/** A browser's HAR gives an error only as text, such as `net::ERR_ABORTED`, so here the text has to decide. */
const faultOf = (
  { _error, _failureText, _fault, _unfinished, status }: HarEntry["response"],
  hasBody: boolean
): RecordedExchange["fault"] => {
  const message = _error || _failureText
  if (_fault || _unfinished) return _fault ?? undefined
  // Chromium also reports an abort where a page did not read a response that was whole.
  if (status > 0 && (!message || (/ABORTED/.test(message) && (hasBody || status === 204 || status >= 300))))
    return undefined
  const unsent = /REFUSED|NOT_RESOLVED|DISCONNECTED|UNREACHABLE/.test(message ?? "")
  return { message: message || "no response was recorded", code: /ERR_(CERT|SSL)_\w+/.exec(message ?? "")?.[0], unsent }
}

const exchangeOf = ({ request, response }: HarEntry, index: number): ReadonlyArray<RecordedExchange> => {
  const path = ["log", "entries", index]
  const url = request.url.trim()
  if (/^(data|blob|wss?|about|file|chrome[\w-]*):/i.test(url)) return []
  if (!/^https?:/i.test(url) || !URL.canParse(url)) throw new Invalid("is not an HTTP URL", [...path, "request", "url"])
  const method = request.method.trim().toUpperCase()
  if (!/^[A-Z_-]+$/.test(method)) throw new Invalid("is not an HTTP method", [...path, "request", "method"])
  const { content, redirectURL, status } = response
  const headers = headersOf(response.headers)
  const requestHeaders = headersOf(request.headers)
  if (request.postData?.mimeType && !requestHeaders.has("content-type"))
    requestHeaders.set("content-type", request.postData.mimeType)
  const type = headers.get("content-type") ?? (content?.mimeType?.includes("/") ? content.mimeType : undefined)
  // HAR holds text as Unicode, whatever it was sent in.
  if (type)
    headers.set("content-type", content?.text && !/base64/i.test(content.encoding ?? "") ? labelledUtf8(type) : type)
  if (redirectURL && !headers.has("location")) headers.set("location", redirectURL)
  const fault = faultOf(response, Boolean(content?.text))
  const expected = (content?.size ?? 0) > 0 || (content?.text !== "" && Number(headers.get("content-length")) > 0)
  const lost =
    expected && !fault && method !== "HEAD" && status >= 200 && status !== 204 && (status < 300 || status >= 400)
  const body = content?.text
    ? bytesOf(content.text, content.encoding, [...path, "response", "content"])
    : lost
      ? undefined
      : noBytes
  const unfinished = response._unfinished ?? false
  if (method !== "HEAD") {
    if (headers.delete("content-length") && body && !fault && !unfinished)
      headers.set("content-length", `${body.length}`)
  }
  return [
    {
      method,
      url,
      requestHeaders: Object.fromEntries(requestHeaders),
      requestBody: requestBodyOf(request, path),
      labels: request._redacted ?? undefined,
      status: Math.max(status, 0),
      headers: Object.fromEntries(headers),
      body,
      fault,
      unfinished
    }
  ]
}

const attempt = <A>(run: () => A): Effect.Effect<A, Invalid> =>
  Effect.try({ try: run, catch: (thrown) => thrown as Invalid })

/** Reads a HAR from its bytes, its text or its parsed value. */
export const readHar = (source: unknown): Effect.Effect<ReadonlyArray<RecordedExchange>, Invalid> =>
  attempt(() => parse(source)).pipe(
    Effect.flatMap(decoderOf(Har.ast)),
    Effect.flatMap((har) => attempt(() => (har as typeof Har.Type).log.entries.flatMap(exchangeOf)))
  )
