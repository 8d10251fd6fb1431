/**
 * A request in the form in which a replay compares it: whatever the order of its query and JSON keys, and with a gap
 * wherever the recording has `<redacted>`.
 */
import { parseExact } from "../../protocol/exactJson.js"
import { hidden } from "../../protocol/redaction.js"
import { asUtf8, boundaryOf, isForm, toBinary } from "./bodyText.js"
import type { RecordedExchange } from "./recording.js"

export interface Shape {
  readonly method: string
  readonly base: string
  readonly query: unknown
  readonly body: unknown
}

/** What a request has where the recording has `<redacted>`, and the name that it stands under. */
export interface Gap {
  readonly name: string
  readonly value: string
}

const fields = (text: string): unknown => {
  const values = new Map<string, Array<string>>()
  for (const [key, value] of new URLSearchParams(text)) {
    if (!values.get(key)?.push(value)) values.set(key, [value])
  }
  return Object.fromEntries(values)
}

const bodyShape = (body: Uint8Array, type: string): unknown => {
  if (body.length === 0) return isForm(type) ? {} : ""
  const boundary = boundaryOf(type)
  if (boundary !== undefined) return toBinary(body).replaceAll(boundary, "")
  try {
    return parseExact(asUtf8(body) ?? "")
  } catch {
    return isForm(type) ? fields(new TextDecoder().decode(body)) : toBinary(body)
  }
}

export const shapeOf = ({ method, requestBody, requestHeaders, url }: RecordedExchange): Shape => {
  const { origin, pathname, search } = new URL(url)
  return {
    method,
    base: origin + pathname.replaceAll(encodeURI(hidden), hidden),
    query: fields(search),
    body: requestBody ? bodyShape(requestBody, requestHeaders["content-type"] ?? "") : hidden
  }
}

type Fields = Readonly<Record<string, unknown>>

const hasFields = (value: unknown): value is Fields => typeof value === "object" && value !== null

const keysOf = (value: Fields): ReadonlyArray<string> =>
  Array.isArray(value) ? Object.keys(value) : Object.keys(value).sort()

/** Where the gaps of a shape lie. A text with gaps gives the lengths of what precedes the first and follows the last. */
export type Layout = readonly [before: number, after: number] | ReadonlyMap<string, Layout>

export const layoutOf = (value: unknown): Layout | undefined => {
  if (typeof value === "string" && value.includes(hidden)) {
    return [value.indexOf(hidden), value.length - value.lastIndexOf(hidden) - hidden.length]
  }
  if (!hasFields(value)) return undefined
  const inner = new Map<string, Layout>()
  for (const key of keysOf(value)) {
    const layout = layoutOf(value[key])
    if (layout !== undefined) inner.set(key, layout)
  }
  return inner.size > 0 ? inner : undefined
}

/** A text that is equal for equal values. With a layout, it leaves the gaps out, so all that may fit gets one text. */
export const keyOf = (value: unknown, layout?: Layout): string => {
  if (layout !== undefined && !("get" in layout)) {
    const text = typeof value === "string" ? value : ""
    return JSON.stringify([text.slice(0, layout[0]), text.slice(Math.max(0, text.length - layout[1]))])
  }
  if (value instanceof Map) return keyOf([...value])
  if (!hasFields(value)) return typeof value === "string" ? JSON.stringify(value) : String(value)
  const members = keysOf(value).map((key) => `${JSON.stringify(key)}:${keyOf(value[key], layout?.get(key))}`)
  return `${Array.isArray(value) ? "[" : "{"}${members.join()}}`
}

const fill = (recorded: unknown, value: unknown, name: string, gaps: Array<Gap>): boolean => {
  if (recorded === hidden) return gaps.push({ name, value: typeof value === "string" ? value : keyOf(value) }) > 0
  if (typeof recorded === "string" && typeof value === "string" && recorded.includes(hidden)) {
    const [first = "", ...parts] = recorded.split(hidden)
    let at = first.length
    for (const [index, part] of parts.entries()) {
      const next = index === parts.length - 1 ? value.length - part.length : value.indexOf(part, at)
      if (next < at || !value.startsWith(part, next)) return false
      gaps.push({ name, value: value.slice(at, next) })
      at = next + part.length
    }
    return value.startsWith(first)
  }
  if (!hasFields(recorded) || !hasFields(value)) return recorded === value
  const keys = keysOf(recorded)
  const isList = Array.isArray(recorded)
  return (
    isList === Array.isArray(value) &&
    keys.length === Object.keys(value).length &&
    keys.every((key) => Object.hasOwn(value, key) && fill(recorded[key], value[key], isList ? name : key, gaps))
  )
}

/** What a value has in each gap of a recorded one, or `undefined` where the two differ elsewhere. */
export const gapsIn = (recorded: unknown, value: unknown): ReadonlyArray<Gap> | undefined => {
  const gaps: Array<Gap> = []
  return fill(recorded, value, "", gaps) ? gaps : undefined
}
