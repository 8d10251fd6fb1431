import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type { Failure } from "../../core/errors.js"
import type { Handler } from "../../core/Middleware.js"
import type { Request } from "../../core/request.js"
import type { Response } from "../../core/response.js"
import { originOf } from "../../protocol/url.js"
import { resourceOf } from "./keys.js"
import type { Store } from "./store.js"

/** 404, 409, 410 and 412 are refusals too, but they say that what is stored is out of date. */
const isRefusal = (status: number): boolean => status >= 400 && status < 500 && ![404, 409, 410, 412].includes(status)

/** Whether the write is known to have changed nothing. An earlier try or hop may have, whatever became of the last. */
const changedNothing = (request: Request, exit: Exit.Exit<Response, Failure>): boolean => {
  if (request.call.counts.retries > 0) return false
  if (exit._tag === "Success") return isRefusal(exit.value.status) && !wasRedirected(request, exit.value)
  return exit.cause._tag === "Fail" && exit.cause.error._tag === "LoadingError" && exit.cause.error.unsent
}

export const wasRedirected = (request: Request, response: Response): boolean => response.url !== request.url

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
  (store: Store): Handler =>
  (request, next) =>
    Effect.onExit(next(request), (exit) => {
      if (changedNothing(request, exit)) return Effect.void
      const urls = [request.url, ...(exit._tag === "Success" ? namedBy(exit.value) : [])]
      return store.invalidate([...new Set([...new Set(urls)].map(resourceOf))])
    })
