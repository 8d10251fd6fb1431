/** Asks the server for what the cache lacks or must confirm, and stores the answer where that is allowed. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Call } from "../../core/call.js"
import type { Client, Handler } from "../../core/Middleware.js"
import type { Next, Request } from "../../core/request.js"
import type { Response } from "../../core/response.js"
import { isTransientStatus, unavailable } from "../../core/transient.js"
import type { HeaderRecord } from "../../protocol/headers.js"
import { inBrowser } from "../../protocol/runtime.js"
import { originOf } from "../../protocol/url.js"
import { answer } from "./answer.js"
import { isOpaque, variantOf } from "./keys.js"
import { confirmedHeaders, isStorable, storedHeaders, validatorsOf } from "./policy.js"
import type { Entry, Key, Store } from "./store.js"
import { wasRedirected } from "./writes.js"

/** Across origins a browser would ask the server to allow these headers, and fail the call where it does not. */
export const withCacheHeaders = (request: Request, headers: HeaderRecord): Request =>
  inBrowser() && originOf(request.url) !== globalThis.location?.origin
    ? request
    : { ...request, headers: { ...headers, ...request.headers } }

/** The side of the cache that faces the server. */
export interface Upstream {
  /** Notes the headers and the time of the request as it leaves. */
  readonly wire: Handler
  /** Asks the server, conditionally where `old` allows it, and stores what it answers. */
  readonly fetch: (request: Request, next: Next, key: Key, old: Entry | undefined, reload?: boolean) => ReturnType<Next>
}

export const makeUpstream = (client: Client, store: Store, maxEntryBytes: number): Upstream => {
  const sentBy = new WeakMap<Call, { readonly header: Response["sentHeader"]; readonly at: number }>()
  let hasExplained = false

  /** A cache that stores nothing is hard to notice, so the first response that `markPrivate` keeps out is logged. */
  const explainPrivate = (): Effect.Effect<void> => {
    hasExplained = true
    return Effect.logDebug(
      `${client.name}: HttpCache did not store a response, because a middleware or the HttpClient added a credential ` +
        "that the call's identity does not cover. Give it to `auth` to have such responses cached. This is logged once."
    )
  }

  const fetch: Upstream["fetch"] = (request, next, key, old, reload = false) =>
    Effect.gen(function* () {
      const { call } = request
      const validators = old === undefined || reload ? {} : validatorsOf(old)
      const conditional = Object.keys(validators).length > 0
      // Left alone, `fetch` adds `no-cache` to a conditional request, and Express then never answers 304.
      const outgoing = conditional
        ? withCacheHeaders(request, { ...validators, "cache-control": "max-age=0" })
        : reload
          ? withCacheHeaders(request, { "cache-control": "no-cache" })
          : request
      const mark = yield* store.mark
      sentBy.delete(call)
      const response = yield* next(outgoing)
      const now = yield* Clock.currentTimeMillis
      // Absent where middleware answered, perhaps from an exchange that began before the mark.
      const sent = sentBy.get(call)
      const redirected = wasRedirected(client, request, response)

      const confirms = old !== undefined && conditional && response.status === 304
      const headers = confirms ? confirmedHeaders(old.headers, response.headers) : storedHeaders(response.headers)
      if (headers === undefined || (confirms && redirected)) return yield* fetch(request, next, key, old, true)
      const head = {
        status: confirms ? old.status : response.status,
        headers,
        at: sent?.at ?? now,
        variant: variantOf(request.headers, headers),
        opaque: isOpaque(client, outgoing, sent?.header ?? ((name) => outgoing.headers[name]), headers)
      }
      const rejected = !confirms && call.isUnauthorized(response)
      // A transient failure is no reason to replace or remove the stored entry.
      const transient = old !== undefined && isTransientStatus(response.status, unavailable)
      if (mark !== undefined && sent !== undefined && call.shareable && !transient) {
        const whole = !response.truncated && response.stream === undefined && response.body.length <= maxEntryBytes
        const keeps = whole && !redirected && !rejected && isStorable(head)
        const entry = keeps ? { ...head, body: confirms ? old.body : new Uint8Array(response.body) } : undefined
        const secrets = call.redact
        if (entry !== undefined || old !== undefined) yield* store.apply(key, { mark, old, entry, secrets })
      }
      if (!hasExplained && !call.shareable && call.knownIdentity !== undefined && isStorable(head))
        yield* explainPrivate()
      if (!confirms) return { ...response, cache: "miss" } satisfies Response
      const stored = answer(request, { ...head, body: old.body }, "revalidated", now)
      const cookie = response.headers["set-cookie"]
      return { ...response, ...stored, headers: { ...stored.headers, ...(cookie && { "set-cookie": cookie }) } }
    })

  return {
    fetch,
    wire: (request, next) =>
      Effect.flatMap(Clock.currentTimeMillis, (at) =>
        Effect.tap(next(request), ({ sentHeader = (name: string) => request.headers[name] }) => {
          sentBy.set(request.call, { header: sentHeader, at })
        })
      )
  }
}
