/** The ways to find the next page: by link, by cursor, and by page number or offset. Each is a `Strategy`. */
import { forOtherOrigin } from "../../client/service.js"
import { definitionOf } from "../../endpoint/definition.js"
import type { Any, AnyInput } from "../../endpoint/types.js"
import { demand, optionalFunction, within } from "../../internal/options.js"
import { Invalid } from "../../protocol/invalid.js"
import { findLink } from "../../protocol/link.js"
import { parseHttpUrl } from "../../protocol/url.js"
import type { CursorOptions, LinkOptions, NumberOptions } from "./types.js"
import type { PageRequest, Strategy } from "./walk.js"

export interface AnyPlace {
  readonly query?: unknown
  readonly body?: unknown
}

const isEnd = (next: unknown): next is null | undefined | "" => next === undefined || next === null || next === ""

export const linkStrategy = (input: AnyInput | undefined, options: LinkOptions<unknown, unknown>): Strategy => {
  const { headers, next, url: start } = options
  optionalFunction("next", next)
  return {
    first: { position: undefined, input, options: { url: start } },
    loopSign: "position",
    after: (_, page, call) => {
      const link = next === undefined ? findLink(page.headers["link"] ?? "", "next") : next(page.value, page)
      if (isEnd(link)) return undefined
      const url = call.callSecrets.withoutCredentials(within("the next link", () => parseHttpUrl(link, page.url).href))
      if (call.trusts(url)) return { position: url, input, options: { url } }
      if (call.callSecrets.inBody) throw new Invalid("the next link is on another origin, and the body holds a secret")
      return { position: url, input, options: { url, headers: forOtherOrigin(headers) }, serverChoseUrl: true }
    }
  }
}

interface Field {
  readonly path: ReadonlyArray<string>
  /** Its value in the caller's input. */
  readonly given: unknown
  readonly requestAt: (position: unknown) => PageRequest
}

const fieldOf = (endpoint: Any, input: AnyInput | undefined, place: AnyPlace): Field => {
  if ((place.query === undefined) === (place.body === undefined)) {
    throw new Invalid("either `query` or `body` must name the field that says which page to give")
  }
  const part = place.query === undefined ? "body" : "query"
  const name = place[part]
  if (typeof name !== "string" || name === "" || definitionOf(endpoint).options[part] === undefined) {
    throw new Invalid(`must name a field of the endpoint's ${part}`, [part])
  }
  const fields = input?.[part] as Readonly<Record<string, unknown>> | undefined
  return {
    path: [part, name],
    given: fields?.[name],
    requestAt: (position) => {
      // A `Schema.Class` encodes only its own instances.
      const copy: unknown = Object.setPrototypeOf({ ...fields, [name]: position }, Object.getPrototypeOf(fields ?? {}))
      return { position, input: { ...input, [part]: copy } }
    }
  }
}

export const cursorStrategy = (
  endpoint: Any,
  input: AnyInput | undefined,
  options: CursorOptions<unknown, unknown, unknown> & AnyPlace
): Strategy => {
  const { given, requestAt } = fieldOf(endpoint, input, options)
  demand(typeof options.next === "function", "next", "must be a function")
  return {
    first: { position: given, input },
    loopSign: options.scroll ? "items" : "position",
    after: (_, page) => {
      if (options.scroll && page.items.length === 0) return undefined
      const cursor = options.next(page.value, page)
      return isEnd(cursor) ? undefined : requestAt(cursor)
    }
  }
}

export const numberStrategy = (
  unit: "page" | "item",
  endpoint: Any,
  input: AnyInput | undefined,
  options: NumberOptions<unknown, unknown> & AnyPlace
): Strategy => {
  const { given, path, requestAt } = fieldOf(endpoint, input, options)
  const { hasMore } = options
  optionalFunction("hasMore", hasMore)
  const start = given ?? (unit === "page" ? 1 : 0)
  if (!Number.isSafeInteger(start) || (start as number) < 0)
    throw new Invalid("must be a whole number, at least 0", path)
  return {
    first: requestAt(start),
    loopSign: "items",
    after: ({ position }, page) => {
      const { length } = page.items
      if (!(hasMore === undefined ? length > 0 : hasMore(page.value, page))) return undefined
      if (unit === "item" && length === 0) throw new Invalid("the page is empty, though the server says there is more")
      return requestAt((position as number) + (unit === "page" ? 1 : length))
    }
  }
}
