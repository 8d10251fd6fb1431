/** Parses, joins and splits URLs, and encodes their pieces. */
import { Invalid } from "./invalid.js"

/** Percent-encodes all but RFC 3986's unreserved characters, so that no URL parser changes the result. */
export const encodeComponent = (text: string, path: ReadonlyArray<PropertyKey> = []): string => {
  if (/^[\w.~-]*$/.test(text)) return text
  try {
    return encodeURIComponent(text).replace(/[!'()*]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`)
  } catch {
    throw new Invalid("holds half of a surrogate pair, which a URL cannot carry", path)
  }
}

/** Decodes a query key or value. Text with a broken escape stays as it is. */
export const decodeComponent = (text: string): string => {
  if (!/[%+]/.test(text)) return text
  try {
    return decodeURIComponent(text.replaceAll("+", " "))
  } catch {
    return text
  }
}

/** The text of a value that stands alone in a path, a query, a form or a header. */
export const scalar = (value: unknown, path: ReadonlyArray<PropertyKey>): string => {
  if (typeof value === "string") return value
  if (typeof value === "boolean" || typeof value === "bigint" || Number.isFinite(value)) return String(value)
  throw new Invalid("must be a string, a finite number or a boolean", path)
}

/** Parses an `http` or `https` URL and drops its fragment, which is never sent. */
export const parseHttpUrl = (text: string | URL, base?: string): URL => {
  let url: URL
  try {
    url = new URL(text, base)
  } catch {
    throw new Invalid("is not a valid URL that starts with http:// or https://")
  }
  if (url.protocol !== "http:" && url.protocol !== "https:") throw new Invalid("must start with http:// or https://")
  if (url.username !== "" || url.password !== "") throw new Invalid("must not hold a user or password; use Auth.basic")
  url.hash = ""
  return url
}

/** The origin of a normalised absolute URL. */
export const originOf = (url: string): string => {
  const end = url.indexOf("/", 8)
  return end < 0 ? url : url.slice(0, end)
}

/** Whether a normalised absolute URL lies on the origin. */
export const isOnOrigin = (url: string, origin: string): boolean => url.startsWith(origin) && url[origin.length] === "/"

/** Splits a URL at its `?`. */
export const splitQuery = (url: string): readonly [path: string, query: string] => {
  const mark = url.indexOf("?")
  return mark < 0 ? [url, ""] : [url.slice(0, mark), url.slice(mark + 1)]
}

/** Joins two pieces of a path with exactly one slash. An empty second piece adds none. */
export const joinPath = (first: string, second: string): string =>
  second === "" || second.startsWith("?")
    ? first + second
    : `${first.replace(/\/+$/, "")}/${second.replace(/^\/+/, "")}`

/** OpenTelemetry's `server.address` and `server.port`. An IPv6 address has no brackets there. */
export const serverOf = (url: string): readonly [address: string, port: number] => {
  const { hostname, port, protocol } = new URL(url)
  return [hostname.replace(/[[\]]/g, ""), Number(port || (protocol === "https:" ? 443 : 80))]
}
