/** Decides which origins get a client's credentials: its own, and those that its `trustedOrigins` list. */
import { Invalid } from "./invalid.js"
import { isOnOrigin, originOf, parseHttpUrl } from "./url.js"

/** Whether `to` is the origin `from` with TLS added: the same host, and the default port on both sides. */
export const isUpgrade = (from: string, to: string): boolean =>
  from.startsWith("http://") && !/:\d+$/.test(from) && to === `https${from.slice(4)}`

/** Reads an origin, or a pattern such as `https://*.example.com`, into a test of origins. Throws `Invalid`. */
const matcherOf = (entry: string): ((origin: string) => boolean) => {
  if (typeof entry !== "string") throw new Invalid("must be an origin, such as https://api.example.com")
  const isPattern = entry.includes("://*.")
  const url = parseHttpUrl(isPattern ? entry.replace("://*.", "://") : entry)
  if (url.href !== `${url.origin}/`) throw new Invalid("must be an origin, with no path or query")
  if (/[*]|%2a/i.test(url.host)) throw new Invalid("may have a * only as its first label, as in https://*.example.com")
  if (!isPattern) return (origin) => origin === url.origin || isUpgrade(url.origin, origin)
  if (url.protocol !== "https:" || !/^[^.]+\..*[a-z]/.test(url.hostname)) {
    throw new Invalid("must be https and name a domain of two labels or more, as in https://*.example.com")
  }
  const suffix = `.${url.host}`
  return (origin) => origin.endsWith(suffix) && /^https:\/\/[\w-]+(\.[\w-]+)*$/.test(origin.slice(0, -suffix.length))
}

/** Gives the test for a URL. Throws `Invalid`. */
export const makeTrusts = (own: string, listed: ReadonlyArray<string> = []): ((url: string) => boolean) => {
  if (!Array.isArray(listed)) throw new Invalid("must be a list of origins")
  const matchers = listed.map(matcherOf)
  return (url) => {
    if (isOnOrigin(url, own)) return true
    // Middleware may have written the URL, so it is parsed as a transport would.
    const origin = URL.canParse(url) ? new URL(url).origin : ""
    return origin === originOf(url) && (isUpgrade(own, origin) || matchers.some((matches) => matches(origin)))
  }
}

/** Whether what a request carries may follow it to another URL. */
export const mayCarryOver = (from: string, to: string, trusts: (url: string) => boolean): boolean =>
  originOf(from) === originOf(to) || isUpgrade(originOf(from), originOf(to)) || (trusts(from) && trusts(to))
