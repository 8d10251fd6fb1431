/** Parses and writes JSON, within a bound on its nesting. */
import { Invalid } from "./invalid.js"

/** Deep enough for real data, and shallow enough that a recursive decoder cannot overflow the stack. */
export const maxDepth = 512

export const tooDeep = (): Invalid => new Invalid(`the value is nested more than ${maxDepth} levels deep`)

/** Refuses JSON text that is nested too deeply, without recursing. */
export const checkDepth = (text: string): void => {
  let depth = 0
  let inString = false
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index)
    if (inString) {
      if (code === 0x5c) index++
      else if (code === 0x22) inString = false
    } else if (code === 0x22) inString = true
    else if (code === 0x5d || code === 0x7d) depth--
    else if ((code === 0x5b || code === 0x7b) && ++depth > maxDepth) throw tooDeep()
  }
}

export interface JsonOptions {
  /** Default: `JSON.parse`. */
  readonly parse?: ((text: string) => unknown) | undefined
  /** Whether what reads the result recurses as deep as the data goes. */
  readonly recursive?: boolean | undefined
}

const nestsBeyond = (value: unknown, depth: number): boolean =>
  typeof value === "object" &&
  value !== null &&
  (depth === 0 || Object.values(value).some((item) => nestsBeyond(item, depth - 1)))

export const parseJson = (text: string, { parse, recursive }: JsonOptions, what: string): unknown => {
  try {
    // Another parser may recurse. After `JSON.parse` the value is quicker to measure than the text.
    if (recursive && parse) checkDepth(text)
    const value: unknown = (parse ?? JSON.parse)(text)
    if (recursive && !parse && nestsBeyond(value, maxDepth)) throw tooDeep()
    return value
  } catch (thrown) {
    if (thrown instanceof Invalid) throw thrown
    if (recursive) checkDepth(text)
    // The parser's own message quotes the text, secrets and all.
    throw new Invalid(`${what} is not valid JSON`)
  }
}

/** Whether `JSON.stringify` writes a value just as it is, apart from `undefined`. Very deep data counts as not. */
export const isJsonData = (value: unknown, depth: number = 0): boolean => {
  if (typeof value !== "object") {
    return typeof value === "string" || Number.isFinite(value) || typeof value === "boolean" || value === undefined
  }
  if (value === null) return true
  if (depth > 64 || "toJSON" in value) return false
  if (Array.isArray(value)) return value.every((item) => isJsonData(item, depth + 1))
  if (Object.getPrototypeOf(value) !== Object.prototype || Symbol.iterator in value) return false
  for (const key in value) if (!isJsonData((value as Record<string, unknown>)[key], depth + 1)) return false
  return true
}

/** Writes plain data as JSON. Unlike `JSON.stringify` it keeps a `bigint` exact, and refuses to turn NaN into null. */
export const stringifyJson = (value: unknown, path: Array<PropertyKey> = []): string => {
  if (typeof value === "bigint") return String(value)
  if (value === undefined || value === null) return "null"
  if (typeof value === "string" || typeof value === "boolean" || Number.isFinite(value)) return JSON.stringify(value)
  const member = (key: PropertyKey, item: unknown): string => {
    path.push(key)
    const text = stringifyJson(item, path)
    path.pop()
    return text
  }
  if (Array.isArray(value)) return `[${Array.from(value, (item, index) => member(index, item)).join(",")}]`
  if (typeof value !== "object" || Object.getPrototypeOf(value) !== Object.prototype) {
    throw new Invalid("cannot be written as JSON", path)
  }
  const members = Object.entries(value).filter(([, item]) => item !== undefined)
  return `{${members.map(([key, item]) => `${JSON.stringify(key)}:${member(key, item)}`).join(",")}}`
}

/** Keys that lead into a JSON value: `"data.items"`, or a list where a key holds a dot. */
export type KeyPath = string | ReadonlyArray<string | number>

export const toKeys = (path: KeyPath | undefined): ReadonlyArray<string | number> =>
  path === undefined || path === "" ? [] : typeof path === "string" ? path.split(".") : path

/** The value that the keys lead to, or `undefined`. */
export const valueAt = (value: unknown, keys: ReadonlyArray<string | number>): unknown => {
  for (const key of keys) {
    if (typeof value !== "object" || value === null || !Object.hasOwn(value, key)) return undefined
    value = (value as Record<string, unknown>)[key]
  }
  return value
}

/** The inverse of `valueAt`. */
export const nestAt = (value: unknown, keys: ReadonlyArray<string | number>): unknown =>
  keys.reduceRight((inner, key) => Object.assign(typeof key === "number" ? [] : {}, { [key]: inner }), value)
