/** Writes multipart bodies, and gives any body as a Stream of bytes. */
import * as Stream from "effect/Stream"
import { isSource, lengthOf, type Payload, type Source } from "../core/payload.js"
import { utf8 } from "../protocol/bytes.js"
import { Invalid } from "../protocol/invalid.js"
import { stringifyJson } from "../protocol/json.js"
import { encodeQuery, type FieldStyles, toStyleOf } from "../protocol/query.js"
import { scalar } from "../protocol/url.js"
import type { Serialized } from "./codec.js"
import { isFileContent } from "./plain.js"

/** The bytes of any payload, as a Stream that can be run again where the payload can. */
export const toSource = (payload: Payload): Source => {
  if (isSource(payload)) return payload
  if (payload instanceof Uint8Array)
    return { stream: Stream.succeed(payload), length: payload.length, replayable: true }
  const stream = Stream.fromReadableStream({ evaluate: () => payload.stream(), onError: (error) => error })
  return { stream, length: payload.size, replayable: true }
}

/** Escapes a name as browsers do, so that it cannot end its quotes or its line. */
const quote = (name: string): string => `"${name.replace(/["\r\n]/g, encodeURIComponent).replaceAll("\\", "%5C")}"`

const partOf = (name: string, value: unknown): readonly [head: string, content: Payload] => {
  const path = ["body", name]
  const head = `Content-Disposition: form-data; name=${quote(name)}`
  if (isFileContent(value)) {
    const file = value as Partial<Pick<Source, "name" | "type">>
    const type = file.type || "application/octet-stream"
    if (/[^ -~]/.test(type)) throw new Invalid("has a type that is not a media type", path)
    return [`${head}; filename=${quote(file.name || "blob")}\r\nContent-Type: ${type}`, value as Payload]
  }
  return typeof value === "object"
    ? [`${head}\r\nContent-Type: application/json`, utf8(stringifyJson(value, path))]
    : [head, utf8(scalar(value, path))]
}

const isObject = (value: unknown): value is object =>
  typeof value === "object" && value !== null && !isFileContent(value)

const holdsFile = (value: unknown): boolean =>
  isObject(value) ? Object.values(value).some(holdsFile) : isFileContent(value)

type Entry = readonly [name: string, value: unknown]

/** Takes an object apart as Rails, PHP and Stripe read it: `user[avatar]`, `items[0][file]`. */
const flatten = (name: string, value: unknown): ReadonlyArray<Entry> => {
  if (!isObject(value)) return [[name, value]]
  if (Array.isArray(value) && !value.some(isObject)) return value.map((item) => [name, item])
  // The key `photos[]` gives `user[photos][]`.
  return Object.entries(value).flatMap(([key, item]) => flatten(name + key.replace(/^[^[]*/, "[$&]"), item))
}

/** JSON has no place for a file, so a field that holds one becomes several parts. */
const entriesOf = (fields: object, styles: FieldStyles): ReadonlyArray<Entry> => {
  if (fields instanceof FormData) {
    const entries: Array<Entry> = []
    fields.forEach((value, name) => entries.push([name, value]))
    return entries
  }
  const styleOf = toStyleOf(undefined, styles, "styles")
  return Object.entries(fields).flatMap(([name, value]) => {
    if (Object.hasOwn(styles, name) && styles[name] !== undefined && !holdsFile(value)) {
      return [...new URLSearchParams(encodeQuery({ [name]: value }, styleOf, "body"))]
    }
    const items: ReadonlyArray<unknown> = Array.isArray(value) ? value : [value]
    return items.some((item) => isObject(item) && holdsFile(item))
      ? flatten(name, value)
      : items.map((item): Entry => [name, item])
  })
}

/**
 * Writes `multipart/form-data`. Files are referred to, not read, so the body costs no memory and can be sent again.
 * `FormData` would hide the length and the bytes from middleware, and not every transport can send it.
 */
export const encodeMultipart = (fields: object, boundary: string, styles: FieldStyles = {}): Serialized => {
  const pieces: Array<Payload> = []
  for (const [name, item] of entriesOf(fields, styles)) {
    if (item === undefined || item === null) continue
    const [head, content] = partOf(name, item)
    pieces.push(utf8(`--${boundary}\r\n${head}\r\n\r\n`), content, utf8("\r\n"))
  }
  pieces.push(utf8(`--${boundary}--\r\n`))
  const contentType = `multipart/form-data; boundary=${boundary}`
  const length = pieces.reduce((sum, piece) => sum + (lengthOf(piece) ?? NaN), 0)
  const blob = pieces.some(isSource) ? undefined : new Blob(pieces as Array<BlobPart>)
  // Bun leaves a file on disk out of a Blob with several parts.
  if (blob?.size === length) return { payload: blob, contentType, boundary }
  const sources = pieces.map(toSource)
  const payload: Source = {
    stream: Stream.flatMap(Stream.fromIterable(sources), (source) => source.stream),
    length: Number.isNaN(length) ? undefined : length,
    replayable: sources.every((source) => source.replayable)
  }
  return { payload, contentType, boundary }
}
