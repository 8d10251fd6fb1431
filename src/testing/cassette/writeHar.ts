/** Writes a recording as the text of a HAR file. */
import { declaredCharset } from "../../protocol/charset.js"
import { type HeaderRecord, splitSetCookie } from "../../protocol/headers.js"
import { hidden } from "../../protocol/redaction.js"
import { asUtf8, toBinary } from "./bodyText.js"
import type { RecordedExchange } from "./recording.js"

/** The version of this package's own fields, which HAR allows where they start with an underscore. */
export const version = 1

export interface TimedExchange {
  readonly exchange: RecordedExchange
  readonly startedAt: number
  readonly millis: number
}

const list = (headers: HeaderRecord): ReadonlyArray<object> =>
  Object.entries(headers).flatMap(([name, joined]) =>
    (name === "set-cookie" ? splitSetCookie(joined) : [joined]).map((value) => ({ name, value }))
  )

const content = (body: Uint8Array, mimeType: string, encodingField: string): object => {
  const text = (declaredCharset(mimeType) ?? "utf-8") === "utf-8" ? asUtf8(body) : undefined
  return text === undefined ? { mimeType, text: btoa(toBinary(body)), [encodingField]: "base64" } : { mimeType, text }
}

const entry = ({ millis, startedAt, exchange }: TimedExchange): object => {
  const { body, headers, requestBody, requestHeaders } = exchange
  const unknown = { httpVersion: "HTTP/1.1", cookies: [], headersSize: -1 }
  const mimeType = headers["content-type"] ?? ""
  return {
    startedDateTime: new Date(startedAt).toISOString(),
    time: millis,
    request: {
      method: exchange.method,
      url: exchange.url.replaceAll(hidden, encodeURI(hidden)),
      ...unknown,
      headers: list(requestHeaders),
      queryString: [...new URL(exchange.url).searchParams].map(([name, value]) => ({ name, value })),
      bodySize: requestBody?.length ?? -1,
      postData:
        requestBody === undefined
          ? { mimeType: requestHeaders["content-type"] ?? "", text: hidden }
          : requestBody.length > 0
            ? content(requestBody, requestHeaders["content-type"] ?? "", "_encoding")
            : undefined,
      _redacted: exchange.labels
    },
    response: {
      status: exchange.status,
      statusText: "",
      ...unknown,
      headers: list(headers),
      content: body
        ? { size: body.length, ...content(body, mimeType, "encoding") }
        : { size: 1, mimeType, comment: "too large to save" },
      redirectURL: headers["location"] ?? "",
      bodySize: -1,
      _fault: exchange.fault,
      _unfinished: exchange.unfinished || undefined
    },
    cache: {},
    timings: { send: 0, wait: millis, receive: 0 }
  }
}

/** HAR 1.2, laid out for reading in a diff. */
export const writeHar = (recording: ReadonlyArray<TimedExchange>): string => {
  const creator = { name: "effect-networking", version: `${version}` }
  return `${JSON.stringify({ log: { version: "1.2", creator, _cassette: version, entries: recording.map(entry) } }, null, 2)}\n`
}
