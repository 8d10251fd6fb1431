// In a browser, this stands in for as much of Node's modules as the contract's tests use.
import { Buffer } from "buffer"

export { Buffer }

const onHost = (name) => (input) => {
  const xhr = new XMLHttpRequest()
  xhr.open("POST", `/zlib/${name}`, false)
  xhr.send(input)
  return Buffer.from(xhr.responseText, "base64")
}
export const gzipSync = onHost("gzipSync")
export const deflateSync = onHost("deflateSync")
export const deflateRawSync = onHost("deflateRawSync")
export const brotliCompressSync = onHost("brotliCompressSync")

export const randomBytes = (length) => Buffer.from(Array.from({ length }, () => Math.random() * 256))

const files = new Map()
export const writeFileSync = (path, content) => files.set(path, content)
export const openAsBlob = async (path) => new Blob([files.get(path)])
export const readFileSync = (path) => files.get(path)
export const mkdtempSync = (prefix) => prefix
export const rmSync = () => files.clear()
export const tmpdir = () => ""
export const join = (...parts) => parts.join("/")

const custom = Symbol.for("nodejs.util.inspect.custom")

const stringsIn = (value, seen) => {
  if (typeof value !== "object" || value === null) return typeof value === "string" ? [value] : []
  if (seen.size === seen.add(value).size) return []
  const shown = value[custom]?.(20, {}, inspect) ?? value
  if (shown !== value) return stringsIn(shown, seen)
  const items = value instanceof Map || value instanceof Set ? [...value] : []
  return [...Reflect.ownKeys(value).map((key) => Object.getOwnPropertyDescriptor(value, key).value), ...items].flatMap(
    (part) => stringsIn(part, seen)
  )
}

/** Every string that Node's `inspect` would show with `showHidden`. */
export const inspect = (value) => stringsIn(value, new Set()).join(" ")

export class Http2ServerResponse {}
