import { Cookie as Parsed, CookieJar, domainMatch, getPublicSuffix, pathMatch } from "tough-cookie"

/** A cookie as it is kept. tough-cookie's own jar reads the real time, has no bounds, and renews `Max-Age` on use. */
export interface Cookie {
  readonly name: string
  readonly value: string
  readonly domain: string
  readonly path: string
  readonly hostOnly: boolean
  readonly secure: boolean
  /** On the Clock. Null for a session cookie. */
  readonly expiresAt: number | null
}

/** In the order of their creation. */
export type Cookies = ReadonlyArray<Cookie>

const maxCookieBytes = 4096
const maxPathBytes = 1024
const maxCookies = 180
const maxJarBytes = 65_536
const maxLife = 400 * 86_400_000

/** Whether a `Cookie` header can carry it. One that cannot would fail every later request. */
export const isSendable = ({ name, value }: Cookie): boolean => !/[^ -:<-~\x80-\xff]/.test(name + value)

/** The cookie that a `Set-Cookie` line means, unless `url` may not set it. One that has expired is a deletion. */
export const parse = (line: string, url: URL, now: number): Cookie | undefined => {
  const parsed = line.length > 2 * maxCookieBytes ? undefined : Parsed.parse(line)
  if (parsed === undefined || (parsed.secure && url.protocol !== "https:")) return undefined
  // An address or a bare host name may name itself, though it is no registrable domain.
  if (parsed.domain === url.hostname && siteOf(parsed.domain) === undefined) parsed.domain = null
  // Given as text, the URL would have its path decoded, and `Path` is matched against the encoded one.
  const accepted = new CookieJar().setCookieSync(parsed, url as unknown as string, { ignoreError: true })
  if (!accepted?.domain || !accepted.path) return undefined
  const { domain, expires, hostOnly, key: name, maxAge, path, secure, value } = accepted
  const end = maxAge === null ? (expires instanceof Date ? expires.getTime() : null) : now + Number(maxAge) * 1000
  const expiresAt = end === null ? null : Math.max(Math.min(end, now + maxLife), 0)
  const cookie = { name, value, domain, path, hostOnly: hostOnly === true, secure, expiresAt }
  const fits = name.length + value.length <= maxCookieBytes && path.length <= maxPathBytes
  return fits && isSendable(cookie) ? cookie : undefined
}

const siteOf = (domain: string): string | undefined =>
  getPublicSuffix(domain, { allowSpecialUseDomain: true, ignoreError: true })

const isLive = (cookie: Cookie, now: number): boolean => cookie.expiresAt === null || cookie.expiresAt > now

const sizeOf = ({ domain, name, path, value }: Cookie): number =>
  name.length + value.length + domain.length + path.length

/** Drops the oldest cookies of the site that takes most room, so that one site cannot push out another's. */
const bounded = (cookies: Array<Cookie>): Cookies => {
  let bytes = cookies.reduce((sum, cookie) => sum + sizeOf(cookie), 0)
  if (cookies.length <= maxCookies && bytes <= maxJarBytes) return cookies
  const sites = cookies.map(({ domain }) => siteOf(domain) ?? domain)
  while (cookies.length > maxCookies || bytes > maxJarBytes) {
    const room = new Map<string, number>()
    sites.forEach((site, at) =>
      room.set(site, (room.get(site) ?? 0) + (bytes > maxJarBytes ? sizeOf(cookies[at]!) : 1))
    )
    const oldest = sites.indexOf([...room].reduce((a, b) => (b[1] > a[1] ? b : a))[0])
    sites.splice(oldest, 1)
    bytes -= sizeOf(cookies.splice(oldest, 1)[0]!)
  }
  return cookies
}

const slotOf = ({ domain, name, path }: Cookie): string => `${domain};${name};${path}`

const merged = (...lists: ReadonlyArray<Cookies>): Array<Cookie> => [
  ...new Map(lists.flat().map((cookie) => [slotOf(cookie), cookie])).values()
]

/** A jar after some changes. */
export const apply = (jar: Cookies, changes: Cookies, now: number): Cookies =>
  bounded(merged(jar, changes).filter((cookie) => isLive(cookie, now)))

/** Two runs of changes as one, deletions included. */
export const combine = (earlier: Cookies, later: Cookies): Cookies => bounded(merged(earlier, later))

/** The cookies to send to `url`, those with longer paths first. */
export const select = (jar: Cookies, url: URL, now: number): Cookies => {
  const host = url.hostname.replace(/^\[|\]$/g, "")
  return jar
    .filter(
      (cookie) =>
        isLive(cookie, now) &&
        (!cookie.secure || url.protocol === "https:") &&
        (cookie.hostOnly ? cookie.domain === host : domainMatch(host, cookie.domain, false)) &&
        pathMatch(url.pathname, cookie.path)
    )
    .sort((a, b) => b.path.length - a.path.length)
}
