/**
 * The rules of HTTP caching: what may be stored, how long it is fresh, and how the server confirms it. Freshness comes
 * from `http-cache-semantics`, called "the library" below.
 */
import CachePolicy from "http-cache-semantics"
import { filterHeaders, type HeaderRecord } from "../../protocol/headers.js"
import { namesIn } from "./keys.js"
import type { Entry } from "./store.js"

type Directives = Map<string, string | undefined>

const directive = /([^\s,="]+)(?:=(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g

/** Reads `Cache-Control`. The library's own reader minds case, and takes a comma in quotes for a separator. */
export const directivesOf = (headers: HeaderRecord): Directives => {
  const directives: Directives = new Map()
  const text = headers["cache-control"] ?? (/no-cache/i.test(headers["pragma"] ?? "") ? "no-cache" : "")
  // `matchAll` would copy the pattern for each of the several times that a call comes here.
  for (let match; (match = directive.exec(text)) !== null;) {
    const [, name, quoted, token] = match
    if (!directives.has(name!.toLowerCase())) directives.set(name!.toLowerCase(), quoted ?? token)
  }
  return directives
}

const seconds = (text: string | undefined): number => (/^\d+$/.test(text ?? "") ? Math.min(Number(text), 2 ** 31) : 0)

const timed = /^(max-age|min-fresh|stale-while-revalidate)$/

const format = (directives: Directives): string =>
  [...directives]
    .map(([name, value]) =>
      timed.test(name) || (name === "max-stale" && value !== undefined) ? `${name}=${seconds(value)}` : name
    )
    .join(",")

/** `Date.parse` would take "0" for the year 2000, and a date with no zone for local time. */
const httpDate = (text: string | undefined): string | undefined =>
  text?.replace(/^(?![a-z]{3,9},? .* \d\d:\d\d:\d\d (GMT|\d{4})$).*/i, "invalid").replace(/ \d{4}$/, "$& GMT")

const forbidsStale = (directives: Directives): boolean =>
  directives.has("must-revalidate") || directives.has("no-cache")

/** The library asks for the time in its constructor, before an instance can hold one. Each use is synchronous. */
let time = 0

class Policy extends CachePolicy {
  now(): number {
    return time
  }
}

/** The library's view of an entry at `now`. */
const policyOf = ({ at, headers, status }: Omit<Entry, "body">, now: number): CachePolicy => {
  const directives = directivesOf(headers)
  if (forbidsStale(directives)) directives.delete("stale-while-revalidate")
  // `http-cache-semantics` would revalidate even a fresh response that has this directive.
  directives.delete("must-revalidate")
  // RFC 9111 lets any status be stored that says so. The library knows only some.
  const explicit = "expires" in headers || ["max-age", "public"].some((name) => directives.has(name))
  const { age = "0" } = headers
  // An age that cannot be read, or a clock that was set back, must not make a response fresh for longer.
  const known = /^\d+$/.test(age) && at <= now + 5_000
  const view = {
    "cache-control": format(directives),
    age: known ? age : String(2 ** 32),
    date: httpDate(headers["date"]),
    expires: httpDate(headers["expires"]),
    "last-modified": httpDate(headers["last-modified"])
  }
  time = Math.min(at, now)
  const policy = new Policy({ headers: {} }, { status: explicit ? 200 : status, headers: view }, { shared: false })
  time = now
  return policy
}

/** Statuses that answer one particular request, and so are never stored for its URL. */
const isAboutOneRequest = (status: number): boolean =>
  (status >= 300 && status < 400) || [206, 401, 407, 408, 412, 416, 428, 429, 431, 511].includes(status)

export const isStorable = (entry: Omit<Entry, "body">): boolean =>
  !isAboutOneRequest(entry.status) &&
  !namesIn(entry.headers["vary"]).includes("*") &&
  policyOf(entry, entry.at).storable() &&
  (!directivesOf(entry.headers).has("must-understand") || [200, 203, 204, 404, 410].includes(entry.status)) &&
  // Without a validator such an entry could never be used.
  (!entry.opaque || "etag" in entry.headers)

/** What a request may do with an entry: use it, use it as stale, use it and refresh it, or ask the server first. */
export const judge = (entry: Entry, request: HeaderRecord, now: number): "hit" | "stale" | "refresh" | "ask" => {
  const asked = directivesOf(request)
  if (entry.opaque || asked.get("max-age") === "0") return "ask"
  if (forbidsStale(directivesOf(entry.headers))) asked.delete("max-stale")
  const policy = policyOf(entry, now)
  const { response, revalidation } = policy.evaluateRequest({ headers: { "cache-control": format(asked) } })
  return response === undefined ? "ask" : revalidation ? "refresh" : policy.stale() ? "stale" : "hit"
}

export const isStale = (entry: Entry, now: number): boolean => policyOf(entry, now).stale()

/** RFC 8246: while such an entry is fresh, the server has nothing to confirm. */
export const isImmutable = (entry: Entry, now: number): boolean =>
  directivesOf(entry.headers).has("immutable") && !entry.opaque && !isStale(entry, now)

/** Whether `stale-if-error`, in the response or the request, lets the entry stand in for a failure. */
export const coversErrors = (entry: Entry, request: HeaderRecord, now: number): boolean => {
  const directives = directivesOf(entry.headers)
  const grace = seconds(directivesOf(request).get("stale-if-error") ?? directives.get("stale-if-error"))
  const policy = policyOf(entry, now)
  return !entry.opaque && !forbidsStale(directives) && grace > 0 && policy.age() < policy.maxAge() + grace
}

/** The value of `Age` for an entry that is served. */
export const ageOf = (entry: Entry, now: number): string =>
  String(seconds(entry.headers["age"]) + Math.floor(Math.max(0, now - entry.at) / 1000))

const unstored =
  /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|set-cookie2?|authentication-info)$/

/** Without what belongs to one connection, and without cookies, which must not be set twice. */
export const storedHeaders = (headers: HeaderRecord): HeaderRecord => {
  const listed = namesIn(headers["connection"])
  return filterHeaders(headers, (name) => !unstored.test(name) && !listed.includes(name))
}

/** The headers that make a request conditional. Two variants may share a date, but not a tag. */
export const validatorsOf = ({ headers, opaque }: Entry): HeaderRecord => ({
  ...(headers["etag"] && { "if-none-match": headers["etag"] }),
  ...(headers["last-modified"] && !opaque && { "if-modified-since": headers["last-modified"] })
})

const describesBytes = /^content-(length|encoding|range|md5|digest)$/

/** The headers of an entry after a 304, or `undefined` where the 304 is about another response. */
export const confirmedHeaders = (stored: HeaderRecord, update: HeaderRecord): HeaderRecord | undefined => {
  const [before, after] = [stored, update].map(({ etag }) => etag?.replace(/^W\//, ""))
  if (before !== undefined && after !== undefined && before !== after) return undefined
  return {
    ...filterHeaders(stored, (name) => name !== "age" && name !== "date"),
    ...filterHeaders(storedHeaders(update), (name) => !describesBytes.test(name))
  }
}
