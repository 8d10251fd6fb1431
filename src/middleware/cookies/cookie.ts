/**
 * The rules for cookies, as pure functions: parsing `Set-Cookie`, changing a jar within its bounds, and choosing the
 * cookies for a URL.
 */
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

/** Whether `Secure` cookies may come from and go to the URL. As in browsers, loopback counts: nobody can listen in. */
const isSecure = ({ hostname, protocol }: URL): boolean =>
  protocol === "https:" || /^((.+\.)?localhost\.?|127(\.\d+){3}|\[::1\])$/.test(hostname)

/** The cookie that a `Set-Cookie` line means, unless `url` may not set it. One that has expired is a deletion. */
export const parse = (line: string, url: URL, now: number): Cookie | undefined => {
  const parsed = line.length > 2 * maxCookieBytes ? undefined : Parsed.parse(line)
  if (parsed === undefined || (parsed.secure && !isSecure(url))) return undefined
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

/** Looking up a public suffix is slow, and a full jar needs that of every cookie for each new one. */
const sites = /* @__PURE__ */ new WeakMap<Cookie, string>()

const siteOfCookie = (cookie: Cookie): string => {
  let site = sites.get(cookie)
  if (site === undefined) sites.set(cookie, (site = siteOf(cookie.domain) ?? cookie.domain))
  return site
}

/** Drops the oldest cookies of the site that takes most room, so that one site cannot push out another's. */
const bounded = (cookies: Cookies): Cookies => {
  let bytes = cookies.reduce((sum, cookie) => sum + sizeOf(cookie), 0)
  if (cookies.length <= maxCookies && bytes <= maxJarBytes) return cookies
  /** `left` has the places of a site's cookies in the jar, the oldest last. */
  const usage = new Map<string, { bytes: number; readonly left: Array<number> }>()
  for (let at = cookies.length - 1; at >= 0; at--) {
    const site = siteOfCookie(cookies[at]!)
    let used = usage.get(site)
    if (used === undefined) usage.set(site, (used = { bytes: 0, left: [] }))
    used.bytes += sizeOf(cookies[at]!)
    used.left.push(at)
  }
  const all = [...usage.values()]
  const dropped = new Set<number>()
  while (cookies.length - dropped.size > maxCookies || bytes > maxJarBytes) {
    const largest = all.reduce((a, b) => {
      const more = bytes > maxJarBytes ? b.bytes - a.bytes : b.left.length - a.left.length
      return more > 0 || (more === 0 && b.left.at(-1)! < a.left.at(-1)!) ? b : a
    })
    const oldest = largest.left.pop()!
    dropped.add(oldest)
    largest.bytes -= sizeOf(cookies[oldest]!)
    bytes -= sizeOf(cookies[oldest]!)
  }
  return cookies.filter((_, at) => !dropped.has(at))
}

const isSameSlot = (a: Cookie, b: Cookie): boolean => a.name === b.name && a.domain === b.domain && a.path === b.path

const slotOf = ({ domain, name, path }: Cookie): string => `${domain};${name};${path}`

/** A later cookie takes the place of the one that it replaces. */
const merged = (earlier: Cookies, later: Cookies): Cookies => {
  // Most responses set a few cookies, and searching for those costs less than making a key for every cookie.
  if (later.length > 8) return [...new Map([...earlier, ...later].map((cookie) => [slotOf(cookie), cookie])).values()]
  const cookies = [...earlier]
  for (const cookie of later) {
    const at = cookies.findIndex((other) => isSameSlot(other, cookie))
    cookies[at < 0 ? cookies.length : at] = cookie
  }
  return cookies
}

const isSameCookie = (a: Cookie, b: Cookie): boolean =>
  isSameSlot(a, b) &&
  a.value === b.value &&
  a.hostOnly === b.hostOnly &&
  a.secure === b.secure &&
  a.expiresAt === b.expiresAt

/** Whether storing one in place of the other would change nothing. */
export const isSame = (a: Cookies, b: Cookies): boolean =>
  a.length === b.length && a.every((cookie, at) => cookie === b[at] || isSameCookie(cookie, b[at]!))

/** A jar after some changes. */
export const apply = (jar: Cookies, changes: Cookies, now: number): Cookies =>
  bounded(merged(jar, changes).filter((cookie) => isLive(cookie, now)))

/** Two runs of changes as one, deletions included. */
export const combine = (earlier: Cookies, later: Cookies): Cookies => bounded(merged(earlier, later))

/** The cookies to send to `url`, those with longer paths first. */
export const select = (jar: Cookies, url: URL, now: number): Cookies => {
  const host = url.hostname.replace(/^\[|\]$/g, "")
  const { pathname } = url
  return jar
    .filter(
      (cookie) =>
        isLive(cookie, now) &&
        (!cookie.secure || isSecure(url)) &&
        (cookie.hostOnly
          ? cookie.domain === host
          : host.endsWith(cookie.domain) && domainMatch(host, cookie.domain, false)) &&
        pathMatch(pathname, cookie.path)
    )
    .sort((a, b) => b.path.length - a.path.length)
}
