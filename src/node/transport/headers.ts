/**
 * Headers on their way to and from a connection. Both protocols read a response through one function, and an HTTP/2
 * request is given what undici gives an HTTP/1.1 one, so that neither a server nor a caller sees which was used.
 */
import type { OutgoingHttpHeaders } from "node:http2"
import { coded, type HttpTransaction } from "./transaction.js"

/** The names and values of a response's headers must together be shorter than this. */
export const maxHeaderBytes = 65_536

/** It has the code that undici gives the same fault. */
export const headersTooLarge = (): Error =>
  coded("UND_ERR_HEADERS_OVERFLOW", `the limit is ${maxHeaderBytes / 1024} KiB`)

export interface ResponseHeaders {
  readonly headers: Record<string, string>
  readonly setCookies: Array<string> | undefined
  /** The bytes of the names and values. */
  readonly size: number
}

const textOf = (part: Buffer | string): string => (typeof part === "string" ? part : part.toString("latin1"))

/** Reads names and values that come in turn. The values of a repeated name are joined with commas. */
export const readHeaders = (raw: ReadonlyArray<Buffer | string>): ResponseHeaders => {
  const headers: Record<string, string> = {}
  let setCookies: Array<string> | undefined
  let size = 0
  for (let index = 0; index < raw.length; index += 2) {
    const name = textOf(raw[index]!).toLowerCase()
    if (name[0] === ":") continue
    const value = textOf(raw[index + 1] ?? "")
    const earlier = headers[name]
    headers[name] = typeof earlier === "string" ? `${earlier}, ${value}` : value
    if (name === "set-cookie") (setCookies ??= []).push(value)
    size += name.length + value.length
  }
  return { headers, setCookies, size }
}

/** Servers answer 411 to these without a length, even where there is no body (RFC 9110, section 8.6). */
const expectsBody = (method: string): boolean => method[0] === "P" || method === "QUERY"

/** HTTP/1.1 ignores spaces around a value. In HTTP/2 they make the request malformed (RFC 9113, section 8.2.1). */
const trim = (value: string): string => {
  let [start, end] = [0, value.length]
  while (start < end && value.charCodeAt(start) <= 32) start++
  while (start < end && value.charCodeAt(end - 1) <= 32) end--
  return value.slice(start, end)
}

/** A request's headers for HTTP/2, and their size as RFC 9113, section 6.5.2, counts it. */
export const toHttp2Headers = (
  transaction: HttpTransaction,
  authority: string
): { readonly headers: OutgoingHttpHeaders; readonly size: number } => {
  const { body, path } = transaction
  const { method } = transaction.request
  // Node's own authority has the default port, and no brackets around an IPv6 address.
  const headers: OutgoingHttpHeaders = { ":method": method, ":path": path, ":authority": authority }
  const list = transaction.headerList()
  let size = 256 + path.length + authority.length
  for (let index = 0; index < list.length; index += 2) {
    const name = list[index]!
    const value = trim(list[index + 1]!)
    size += name.length + value.length + 32
    // These are about one HTTP/1.1 connection, and HTTP/2 forbids them (RFC 9113, section 8.2.2).
    if (name === "connection" || name === "proxy-connection" || name === "http2-settings") continue
    if (name !== "te") headers[name === "host" ? ":authority" : name] = value
    else if (/\btrailers\b/i.test(value)) headers["te"] = "trailers"
  }
  const length = body === undefined ? 0 : body instanceof Uint8Array ? body.length : undefined
  if (length !== undefined && (length > 0 || expectsBody(method))) headers["content-length"] = length
  return { headers, size }
}
