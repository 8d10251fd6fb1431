/** Checks the `unixSockets` option, and finds the socket of an origin. No other origin ever gets that socket. */
import { within } from "../../internal/options.js"
import { Invalid } from "../../protocol/invalid.js"
import { parseHttpUrl } from "../../protocol/url.js"

export type SocketPathFor = (origin: URL) => string | undefined

/** Node cuts a longer path short, and so connects to another file. */
const maxPathBytes = (): number => (process.platform === "win32" ? Infinity : process.platform === "linux" ? 107 : 103)

const checkOrigin = (text: string): string => {
  const { href, origin } = parseHttpUrl(text)
  if (href !== `${origin}/`) throw new Invalid("must be an origin, with no path or query")
  return origin
}

const checkPath = (path: unknown): string => {
  if (typeof path !== "string" || path === "" || /^[a-z]+:\/\//i.test(path) || path.includes("\0", 1)) {
    throw new Invalid("must be the path of a socket, with no scheme such as unix://")
  }
  if (Buffer.byteLength(path) > maxPathBytes()) throw new Invalid(`must be a path of at most ${maxPathBytes()} bytes`)
  return path
}

/** Throws `Invalid`. */
export const resolveUnixSockets = (sockets: Readonly<Record<string, string>>): SocketPathFor => {
  if (Object.prototype.toString.call(sockets) !== "[object Object]") throw new Invalid("must list paths by origin")
  const paths = new Map<string, string>()
  for (const [key, path] of Object.entries(sockets)) {
    // A key that is refused for its password must not be printed.
    within(key.replace(/\/\/.*@/, "//"), () => {
      const origin = checkOrigin(key)
      if (paths.has(origin)) throw new Invalid("is listed twice")
      paths.set(origin, checkPath(path))
    })
  }
  return ({ origin }) => paths.get(origin)
}
