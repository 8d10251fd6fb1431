/**
 * Middleware for servers that guard a cookie login against forged requests: they set a token in a cookie, and want it
 * back in a header. The cookie is read for each exchange, since a sign-in or a refresh often replaces it.
 */
import type { Call } from "../core/call.js"
import { type Handlers, type Middleware, scoped } from "../core/Middleware.js"
import { type Request, withHeader } from "../core/request.js"
import { checkOptions, demand, within } from "../internal/options.js"
import { couldBeSecret } from "../protocol/redaction/looks.js"
import { decodeComponent } from "../protocol/url.js"
import { afterJar, pairsOf } from "./cookies/header.js"

/** The options of `Xsrf.make`. */
export interface Options {
  /** The name of the cookie that holds the token. Default: `XSRF-TOKEN`. */
  readonly cookie?: string | undefined
  /** The name of the header that sends it back. Default: `x-xsrf-token`. */
  readonly header?: string | undefined
}

const checkName = (option: string, name: string): string => {
  demand(typeof name === "string" && /^[\w!#$%&'*+.^`|~-]+$/.test(name), option, `must be the name of a ${option}`)
  return name
}

/** A page cannot set the headers of a WebSocket, which is the only call that takes a 101 for a success. */
const cookiesOfPage = (call: Call): string | undefined => {
  try {
    return call.isSuccess(101) ? undefined : globalThis.document?.cookie
  } catch {
    // A sandboxed frame may not read cookies.
    return undefined
  }
}

/** Servers quote or percent-encode the cookie, and compare the header with the plain token. A `+` is not a space. */
const tokenIn = (cookies: string | undefined, cookie: string): string | undefined => {
  const value = pairsOf(cookies)
    .find(([name]) => name === cookie)?.[1]
    .replace(/^"(.*)"$/, "$1")
  return value === undefined
    ? undefined
    : [decodeComponent(value.replaceAll("+", "%2B")), value].find((text) => /^[ -~]+$/.test(text))
}

const handlers = (cookie: string, header: string): Handlers => {
  /** The calls whose present try has been on an untrusted origin, which must not get a forged redirect accepted. */
  const strayed = new WeakSet<Call>()
  const joined = new WeakSet<Call>()

  const withToken = (request: Request): Request => {
    const { call, headers, url } = request
    if (!call.trusts(url)) strayed.add(call)
    if (strayed.has(call) || header in headers) return request
    const token = tokenIn(headers["cookie"], cookie) ?? tokenIn(cookiesOfPage(call), cookie)
    if (token === undefined) return request
    if (couldBeSecret(token)) call.addSecret(token)
    return withHeader(request, header, token)
  }

  return {
    attempt: (request, next) => {
      const { call } = request
      strayed.delete(call)
      if (!joined.has(call)) {
        joined.add(call)
        const earlier = afterJar.get(call)
        afterJar.set(call, (filled) => withToken(earlier?.(filled) ?? filled))
      }
      return next(request)
    },
    wire: (request, next) => next(withToken(request))
  }
}

/** Copies a cookie of the page, or of the client's `CookieJar`, into a header of each request to a trusted origin. */
export const make = (options: Options = {}): Middleware =>
  scoped(() =>
    checkOptions(() =>
      within("Xsrf", () => {
        const { cookie = "XSRF-TOKEN", header = "x-xsrf-token" } = options
        return handlers(checkName("cookie", cookie), checkName("header", header).toLowerCase())
      })
    )
  )
