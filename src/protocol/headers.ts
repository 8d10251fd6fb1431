/** Checks and filters headers, which this package keeps as a record by lower-case name. */
import { Invalid } from "./invalid.js"
import { scalar } from "./url.js"

/** Headers by lower-case name. */
export type HeaderRecord = Readonly<Record<string, string>>

/** No call may set these. Some transports refuse them as a fault of the network, and others let them break the framing. */
export const transportHeaders: ReadonlyArray<string> = ["transfer-encoding", "upgrade", "keep-alive", "expect"]

/** Refuses what would split a header, or what transports would each mangle in their own way. */
export const checkHeaders = (headers: HeaderRecord): void => {
  for (const name in headers) {
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name)) throw new Invalid("is not a valid header name", ["headers", name])
    if (/[^\t -~\x80-\xff]/.test(headers[name]!)) {
      throw new Invalid("holds a control character or one outside Latin-1", ["headers", name])
    }
  }
}

/** Lower-cases names and makes values text. `undefined` and `null` are left out, and a list is comma-separated. */
export const toHeaders = (fields: object): Record<string, string> => {
  if (typeof fields !== "object" || fields === null || Array.isArray(fields))
    throw new Invalid("must be an object", ["headers"])
  const headers: Record<string, string> = {}
  for (const [name, value] of Object.entries(fields)) {
    if (value === undefined || value === null) continue
    headers[name.toLowerCase()] = [value]
      .flat()
      .map((item) => scalar(item, ["headers", name]))
      .join(", ")
  }
  return headers
}

export const filterHeaders = (headers: HeaderRecord, keep: (name: string) => boolean): Record<string, string> =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => keep(name)))

/** Whether a header may go to another origin. An allow-list, since a credential can have any name. */
export const isPortable = (name: string): boolean =>
  /^(accept(-.+)?|content-(type|language|encoding)|user-agent|range|if-.+|cache-control|last-event-id|idempotency-key)$/.test(
    name
  )

export const portableHeaders = (headers: HeaderRecord): Record<string, string> => filterHeaders(headers, isPortable)

/** Takes apart `Set-Cookie` lines that were joined with commas. The comma in a date is not followed by `name=`. */
export const splitSetCookie = (joined: string | undefined): ReadonlyArray<string> =>
  joined === undefined ? [] : joined.split(/, (?=[^;,=\s]+=)/)
