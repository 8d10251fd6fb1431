/** Makes an encoded input safe to serialise: what has no form on the wire is refused, and not sent as junk. */
import * as Redacted from "effect/Redacted"
import * as Stream from "effect/Stream"
import { isSource } from "../core/payload.js"
import { Invalid } from "../protocol/invalid.js"
import { isJsonData, maxDepth, tooDeep } from "../protocol/json.js"

/** Whether a value is the content of a file. */
export const isFileContent = (value: unknown): boolean =>
  value instanceof Blob ||
  value instanceof Uint8Array ||
  (isSource(value) && Stream.StreamTypeId in Object(value.stream))

const noForm = "has no form on the wire; encode it with a schema"

/** Whether `json` is what one of Effect's values, such as a `Duration`, shows of itself for debugging. */
const isDebugView = (item: object, json: unknown): boolean => {
  const name: unknown = Object(json)._id
  return typeof name === "string" && Symbol.for(`effect/${name}`) in item
}

/**
 * Turns an encoded value into plain data: a `Redacted` gives its content, and a `Date` or `URL` its text.
 * Left alone, these would go out as "<redacted>" or "[object Object]". JSON, which a multipart body may hold too,
 * takes whatever a `toJSON` gives.
 */
export const toPlain = (value: unknown, part: string, format: "text" | "json" | "multipart" = "text"): unknown => {
  if (isJsonData(value)) return value
  const path: Array<PropertyKey> = [part]
  const visit = (item: unknown): unknown => {
    if (typeof item !== "object" || item === null) return item
    if (Redacted.isRedacted(item)) return visit(Redacted.value(item))
    if (isFileContent(item)) {
      if (format === "multipart") return item
      throw new Invalid("is a file or bytes, which need Body.multipart, Body.stream or Body.bytes", path)
    }
    if (path.length > maxDepth) throw tooDeep()
    const member = (inner: unknown, key: PropertyKey): unknown => {
      path.push(key)
      const plain = visit(inner)
      path.pop()
      return plain
    }
    if (Array.isArray(item)) return item.map(member)
    if (item instanceof Date && Number.isNaN(item.getTime())) throw new Invalid("is an invalid date", path)
    if (Symbol.iterator in item || item instanceof ArrayBuffer) throw new Invalid(noForm, path)
    if ("toJSON" in item && typeof item.toJSON === "function") {
      const json: unknown = item.toJSON()
      if (format === "text" && isDebugView(item, json)) throw new Invalid(noForm, path)
      return member(json, "toJSON()")
    }
    return Object.fromEntries(Object.entries(item).map(([key, inner]) => [key, member(inner, key)]))
  }
  return visit(value)
}
