/** Removes the cached responses that a POST, PUT, PATCH or DELETE may have made stale. */
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Redacted from "effect/Redacted"
import type { Failure } from "../../core/errors.js"
import type { Client, Handler } from "../../core/Middleware.js"
import type { Request } from "../../core/request.js"
import type { Response } from "../../core/response.js"
import { withoutQueryValues } from "../../protocol/query.js"
import { originOf, splitQuery } from "../../protocol/url.js"
import { resourceOf } from "./keys.js"
import type { Store } from "./store.js"

/** 404, 409, 410 and 412 are refusals too, but they say that what is stored is out of date. */
const isRefusal = (status: number): boolean => status >= 400 && status < 500 && ![404, 409, 410, 412].includes(status)

/** Whether the write is known to have changed nothing. An earlier try or hop may have, whatever became of the last. */
const changedNothing = (client: Client, request: Request, exit: Exit.Exit<Response, Failure>): boolean => {
  if (request.call.counts.retries > 0) return false
  if (exit._tag === "Success") return isRefusal(exit.value.status) && !wasRedirected(client, request, exit.value)
  return exit.cause._tag === "Fail" && exit.cause.error._tag === "LoadingError" && exit.cause.error.unsent
}

/**
 * Whether another URL answered. The client's credentials are left out of the comparison: `auth` removes its own from
 * the response's URL even where the request's had it, as a link from the server may.
 */
export const wasRedirected = (client: Client, request: Request, response: Response): boolean => {
  if (response.url === request.url) return false
  const credentials = [...new URLSearchParams(splitQuery(request.url)[1])]
    .flatMap(([name, value]) => (client.auth?.names.includes(name.toLowerCase()) ? [value] : []))
    .concat(client.secrets?.map(Redacted.value) ?? [])
  return withoutQueryValues(response.url, credentials) !== withoutQueryValues(request.url, credentials)
}

/** The URLs that the answer to a write names. A server has no say about another origin. */
const namedBy = ({ headers, url }: Response): Array<string> =>
  [...new Set([url, headers["location"] ?? url, headers["content-location"] ?? url])].flatMap((text) => {
    try {
      const { origin, pathname } = new URL(text, url)
      return origin === originOf(url) ? [origin + pathname] : []
    } catch {
      return []
    }
  })

/** Invalidates, for every identity, what a write may have changed, before its caller goes on. */
export const invalidating =
  (client: Client, store: Store): Handler =>
  (request, next) =>
    Effect.onExit(next(request), (exit) => {
      if (changedNothing(client, request, exit)) return Effect.void
      const urls = [request.url, ...(exit._tag === "Success" ? namedBy(exit.value) : [])]
      return store.invalidate([...new Set([...new Set(urls)].map(resourceOf))])
    })
