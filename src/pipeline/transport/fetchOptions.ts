/** The options of the transports on `fetch`, with their checks. */
import { demand, oneOf, optionalFunction } from "../../internal/options.js"
import type { HeaderRecord } from "../../protocol/headers.js"
import { Invalid } from "../../protocol/invalid.js"
import type { Fetch } from "./fetchHook.js"

type Init = Omit<RequestInit, "method" | "body" | "signal">

/** The options of `FetchTransport.layer` and `BrowserTransport.layerWith`. */
export interface Options {
  /** Where a browser sends and accepts cookies. An API on another origin needs `"include"`. Default: `"same-origin"`. */
  readonly credentials?: "omit" | "same-origin" | "include" | undefined
  /** Called in place of `fetch`. It must pass on all of `init`. Default: the global `fetch` at the time of each request. */
  readonly fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined
  /**
   * More for each request, such as `cache`, `keepalive`, or Node's `dispatcher`. A request's own headers win over these.
   * `redirect` is for plain use as an `HttpClient`: an `ApiClient` goes by its `maxRedirects`.
   */
  readonly init?: Init | (Init & Readonly<Record<string, unknown>>) | undefined
}

/** How a transport calls `fetch`. */
export interface FetchSettings {
  readonly fetch: Fetch
  readonly init: RequestInit | undefined
  /** Those of `init`, by lower-case name. */
  readonly headers: HeaderRecord | undefined
}

/** Test doubles and instrumentation replace the global, and may do so after the Layer is built. */
export const globalFetch: Fetch = (url, init) => fetch(url, init)

const toRecord = (headers: HeadersInit): HeaderRecord => {
  try {
    return Object.fromEntries(new Headers(headers))
  } catch {
    // The runtime's own message would show the value, which may be a secret.
    throw new Invalid("must have valid names and values", ["init", "headers"])
  }
}

/** Throws `Invalid`. */
export const resolveOptions = ({ credentials, fetch = globalFetch, init = {} }: Options): FetchSettings => {
  optionalFunction("fetch", fetch)
  demand(typeof init === "object" && init !== null, "init", "must be an object")
  const { headers, ...rest }: RequestInit = init
  for (const name of ["method", "body", "signal"] as const) {
    if (rest[name] !== undefined) throw new Invalid("belongs to each request", ["init", name])
  }
  const chosen = credentials ?? rest.credentials
  if (chosen !== undefined) rest.credentials = oneOf("credentials", chosen, ["omit", "same-origin", "include"])
  return { fetch, init: rest, headers: headers && toRecord(headers) }
}
