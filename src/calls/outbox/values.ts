/** Converts values that JSON cannot hold, such as dates, bytes and files, to JSON and back. */
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import { isFileContent } from "../../endpoint/plain.js"
import { Invalid } from "../../protocol/invalid.js"
import { maxDepth, tooDeep } from "../../protocol/json.js"

/** Thrown before a file is read that could never fit. */
export class InputTooLarge extends Invalid {}

type Path = ReadonlyArray<PropertyKey>

/** Writes an encoded input as JSON data. What JSON lacks becomes `{ $: kind, value }`. Rejects with `Invalid`. */
export const pack = async (input: unknown, maxBytes: number): Promise<unknown> => {
  const reads: Array<() => Promise<unknown>> = []
  let room = maxBytes
  const reserve = (bytes: number, path: Path): void => {
    if ((room -= bytes) < 0) throw new InputTooLarge(`is larger than the outbox's ${maxBytes} bytes`, path)
  }
  const visitObject = (value: object, path: Path): unknown => {
    if (value instanceof Date) return { $: "date", value: value.getTime() }
    if (value instanceof URL) return { $: "url", value: value.href }
    if (value instanceof Uint8Array) {
      reserve(value.length, path)
      return { $: "bytes", value: Encoding.encodeBase64(value) }
    }
    if (value instanceof Blob) {
      reserve(value.size, path)
      const packed = { $: "blob", value: "", type: value.type, name: (value as Partial<File>).name }
      reads.push(async () => (packed.value = Encoding.encodeBase64(new Uint8Array(await value.arrayBuffer()))))
      return packed
    }
    if (isFileContent(value)) throw new Invalid("a stream cannot be stored; give a Blob or bytes", path)
    if (path.length > maxDepth) throw tooDeep()
    if (Array.isArray(value)) return Array.from(value, (item, index) => visit(item, [...path, index]))
    if (![Object.prototype, null].includes(Object.getPrototypeOf(value))) {
      throw new Invalid("cannot be stored; encode it with a schema", path)
    }
    const members = Object.entries(value).map(([key, item]) => [key, visit(item, [...path, key])])
    return "$" in value ? { $: "object", value: members } : Object.fromEntries(members)
  }
  const visit = (value: unknown, path: Path): unknown => {
    if (value === null || typeof value === "string" || typeof value === "boolean") return value
    if (value === undefined) return { $: "undefined" }
    if (typeof value === "bigint") return { $: "bigint", value: String(value) }
    if (typeof value === "number") return Number.isFinite(value) ? value : { $: "number", value: String(value) }
    if (typeof value === "object") return visitObject(value, path)
    throw new Invalid(`a ${typeof value} cannot be stored`, path)
  }
  const packed = visit(input, [])
  await Promise.all(reads.map((read) => read()))
  return packed
}

const bytesOf = (text: string): Uint8Array<ArrayBuffer> =>
  Either.getOrThrow(Encoding.decodeBase64(text)) as Uint8Array<ArrayBuffer>

const objectOf = (members: Iterable<readonly [string, unknown]>): unknown =>
  Object.fromEntries(Array.from(members, ([key, item]) => [key, unpack(item)]))

/** The inverse of `pack`. Throws for anything else. */
export const unpack = (packed: unknown): unknown => {
  if (typeof packed !== "object" || packed === null) return packed
  if (Array.isArray(packed)) return packed.map(unpack)
  if (!("$" in packed)) return objectOf(Object.entries(packed))
  const { $, name, type, value } = packed as { $: string; value: never; type: string; name?: string }
  switch ($) {
    case "undefined":
      return undefined
    case "bigint":
      return BigInt(value)
    case "number":
      return Number(value)
    case "date":
      return new Date(value ?? NaN)
    case "url":
      return new URL(value)
    case "bytes":
      return bytesOf(value)
    case "blob":
      return name === undefined ? new Blob([bytesOf(value)], { type }) : new File([bytesOf(value)], name, { type })
    case "object":
      return objectOf(value)
    default:
      throw new Invalid("holds a value of an unknown kind")
  }
}
