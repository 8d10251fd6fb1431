/**
 * Reads the `url` option of a handshake. A URL that was made for one connection holds a ticket, under any name or in
 * its path. So the pipeline gets that URL without its query and its unknown path segments, and only the socket gets it
 * whole: no error, span, log or middleware can print the ticket.
 */
import * as Redacted from "effect/Redacted"
import { Invalid } from "../../protocol/invalid.js"
import { mergeQuery, withQuery } from "../../protocol/query.js"
import { isLongEnough } from "../../protocol/redaction/looks.js"
import { decodeComponent, originOf, parseHttpUrl, splitQuery } from "../../protocol/url.js"

/** A socket's URL: `ws`, `wss`, `http` or `https`, or a path on the client's origin. */
export type Url = string | URL | Redacted.Redacted<string>

export interface Target {
  /** The `url` option of the call. */
  readonly url: string | URL | undefined
  /** Turns the URL that comes out of the pipeline into the one to connect to. */
  readonly restore: (url: string) => string
  /** What a server may quote of the ticket. */
  readonly secrets: ReadonlyArray<string>
}

const socketScheme = /^\s*ws(?=s?:)/i

/** The pipeline knows origins by `http` and `https` only. */
export const withHttpScheme = (url: string | URL): string => String(url).replace(socketScheme, "http")

/** Throws `Invalid`. `path` is the endpoint's, whose segments are no secret. */
export const hiddenTarget = (given: Url, path: string): Target => {
  const revealed: unknown = Redacted.isRedacted(given) ? Redacted.value(given) : given
  if (typeof revealed !== "string" && !(revealed instanceof URL)) throw new Invalid("must be a string or a URL")
  const text = withHttpScheme(revealed)
  const isPath = /^\/(?![/\\])/.test(text)
  if (!isPath && !/^\s*https?:/i.test(text)) throw new Invalid("must start with ws://, wss://, http://, https:// or /")
  const { origin, pathname, search } = parseHttpUrl(text, isPath ? "http://host" : undefined)
  const query = search.slice(1)
  const declared = ["", ...splitQuery(path)[0].split("/")]
  const segments = pathname.split("/")
  const values = query.split("&").map((pair) => pair.slice(pair.indexOf("=") + 1))
  const shown = segments.map((segment) => (declared.includes(segment) ? segment : "redacted")).join("/")
  return {
    url: isPath ? shown : origin + shown,
    restore: (url) => {
      // A signed query must stay as it is, so what the pipeline has added goes after it.
      const merged = mergeQuery(splitQuery(url)[1], query)
      const own = query.split("&")
      const added = merged.split("&").filter((pair) => !own.includes(pair))
      return withQuery(originOf(url) + pathname, [query, ...added].filter(Boolean).join("&"))
    },
    secrets: [...segments.filter((segment) => !declared.includes(segment)), ...values]
      .flatMap((value) => [value, decodeComponent(value), decodeComponent(value.replaceAll("+", "%2B"))])
      .filter(isLongEnough)
  }
}

/** An `http` URL is passed on as for any call. Throws `Invalid`. */
export const fixedTarget = (given: Url | undefined, path: string): Target =>
  given !== undefined && (Redacted.isRedacted(given) || socketScheme.test(String(given)))
    ? hiddenTarget(given, path)
    : { url: given, restore: (url) => url, secrets: [] }
