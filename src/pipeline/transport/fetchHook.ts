/**
 * Wraps the `fetch` under `FetchHttpClient` or `FetchTransport` for one exchange. It stops `fetch` from following
 * redirects with every header, gives an upload its length and progress, and bounds the response's body.
 */
import * as FetchHttpClient from "@effect/platform/FetchHttpClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { lengthOf } from "../../core/payload.js"
import { report } from "../../core/progress.js"
import { updateContext } from "../../internal/fiber.js"
import { noBytes } from "../../protocol/bytes.js"
import type { HeaderRecord } from "../../protocol/headers.js"
import { inBrowser } from "../../protocol/runtime.js"
import type { PipelineRequest } from "../callState.js"
import { Collector, excerptBytes } from "./collector.js"
import { CurrentExchange, type Exchange } from "./currentExchange.js"
import { withBoundedBody } from "./fetchBody.js"
import type { UploadInit } from "./uploadInit.js"

/** As much of `fetch` as a transport calls. */
export type Fetch<Url = string> = (url: Url, init: RequestInit) => Promise<Response>

/** A browser drops `Authorization` when a redirect leaves the origin, but sends any other secret along. */
const mayFollowBlindly = (request: PipelineRequest, headers: HeaderRecord): boolean => {
  const { call } = request
  const secrets = call.callSecrets.possible()
  return (
    call.settings.maxRedirects > 0 &&
    !call.callSecrets.inBody &&
    Object.entries(headers).every(
      ([name, value]) => name === "authorization" || !(call.redact.isSecret(name) || secrets.includes(value))
    )
  )
}

/** The pipeline follows redirects by itself, except in a browser, which hides where they lead. */
export const redirectMode = (request: PipelineRequest, headers: HeaderRecord): RequestRedirect =>
  inBrowser() && mayFollowBlindly(request, headers) ? "follow" : "manual"

/** `fetch` gives a POST or PUT with no body a length of 0, but a PATCH none, which servers answer with 411. */
export const bodyFor = (method: string | undefined, body: unknown): BodyInit =>
  (body ?? (method === "PATCH" ? noBytes : undefined)) as BodyInit

/** In a browser the body is sent out of sight, and only the transport can tell how far it is. */
const watchUpload = (request: PipelineRequest): UploadInit["upload"] => {
  const { body } = request
  const { call } = request
  const listener = call.options?.onUploadProgress
  const total = body && lengthOf(body)
  if (total === undefined || (listener === undefined && body instanceof Uint8Array)) return undefined
  let sent = -1
  return {
    maxResponseBytes: Math.max(call.settings.maxResponseBytes, excerptBytes),
    onProgress: (bytes) => {
      call.noteUploadMoved()
      if (sent < total) Effect.runFork(report(listener, (sent = Math.min(bytes, total)), total))
    }
  }
}

/** `fetch` under the rules of one exchange. */
export const hooked =
  <Url>(fetch: Fetch<Url>, exchange: Exchange) =>
  async (url: Url, init: RequestInit = {}): Promise<Response> => {
    const { guard, request } = exchange
    const isOurs = guard?.sentTo === undefined || guard.sentTo === String(url)
    // A wrapper may send a request of its own once it has seen our response.
    if (!isOurs && exchange.fetched !== undefined) return fetch(url, init)
    const browser = inBrowser()
    const own: UploadInit = Object.assign({}, init)
    // Both clients always give a record. By now it holds those of the user's `RequestInit` too.
    const given = (init.headers ?? {}) as HeaderRecord
    const headers = (own.headers = isOurs && guard !== undefined ? guard.headersFor(String(url), given) : given)
    own.redirect = redirectMode(request, headers)
    own.body = bodyFor(init.method, init.body)
    const length = request.body && lengthOf(request.body)
    // FetchHttpClient removes the length, and many servers refuse an upload without one.
    if (!browser && init.body instanceof ReadableStream && typeof length === "number") {
      own.headers = { ...headers, "content-length": String(length) }
      // Deno sends no length with a stream. Only a stream shows progress, so it stays where that is asked for.
      if ("Deno" in globalThis && request.body instanceof Blob && !request.call.options?.onUploadProgress) {
        own.body = request.body
        await init.body.cancel()
      }
    }
    const upload = browser ? watchUpload(request) : undefined
    // A streamed response needs `fetch` itself.
    if (upload !== undefined && request.call.scope === undefined) own.upload = upload
    const response = await fetch(url, own)
    // Plain `fetch` says nothing until the server answers.
    if (response.ok) upload?.onProgress(Infinity)
    const collector = new Collector(request.call, response.status)
    exchange.fetched = { response, collector }
    return withBoundedBody(response, collector, exchange)
  }

type Service = typeof globalThis.fetch & { readonly given?: typeof globalThis.fetch | undefined }

/** The user's `Fetch` service, if there is one, even where `hookFetch` has taken its place. */
export const givenFetch = (context: Context.Context<never>): typeof globalThis.fetch | undefined => {
  const service: Service | undefined = Option.getOrUndefined(Context.getOption(context, FetchHttpClient.Fetch))
  return service && "given" in service ? service.given : service
}

/**
 * Wraps the `fetch` that `FetchHttpClient` is about to use, which would follow redirects with every header.
 * It runs as a step of the `HttpClient`, since only there is a `Fetch` that was given to its Layer in sight.
 */
export const hookFetch: Effect.Effect<void> = /* @__PURE__ */ updateContext((context) => {
  const given = givenFetch(context)
  const fetch = hooked(given ?? globalThis.fetch, Context.unsafeGet(context, CurrentExchange))
  return Context.add(context, FetchHttpClient.Fetch, Object.assign(fetch, { given }))
})
