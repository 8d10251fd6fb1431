/** A client's pipeline as a standard `fetch` function. This file reads its arguments, and `webResponse.ts` answers. */
import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"
import type { InnerClient } from "../client/innerClient.js"
import { currentMode } from "../middleware/cache/mode.js"
import { describe } from "../protocol/invalid.js"
import { parseHttpUrl } from "../protocol/url.js"
import type { AdapterSettings } from "./options.js"
import { runUntilAborted } from "./run.js"
import { type Outgoing, resolve, send } from "./send.js"
import { fromBodyInit, fromReadable, type GivenBody } from "./upload.js"
import { toTypeError, toWebResponse } from "./webResponse.js"

/** The standard `fetch`, without the members that some runtimes add to it. */
export type Fetch = (input: string | URL | Request, init?: RequestInit) => Promise<Response>

/** By its fields, since a framework may have replaced the global class. */
const isRequest = (input: unknown): input is Request =>
  typeof Object(input).url === "string" && "method" in Object(input)

/** `fetch` puts these six in capitals, and leaves any other as it is. */
const methodOf = (method: string): string => {
  if (/^(connect|trace|track)$/i.test(method)) throw new TypeError(`fetch does not allow the method ${method}`)
  return /^(delete|get|head|options|post|put)$/i.test(method) ? method.toUpperCase() : method
}

const bodyOf = (request: Request | undefined, given: unknown): GivenBody | undefined => {
  const body: unknown = given ?? request?.body
  if ((given == null && request?.bodyUsed) || (body instanceof ReadableStream && body.locked)) {
    throw new TypeError("the body of the request has been read already")
  }
  if (given != null) return fromBodyInit(given)
  if (request === undefined || body === null) return undefined
  if (body instanceof ReadableStream) return { stream: fromReadable(body), mayBeReady: true }
  // Firefox has no `Request.body`.
  if (request.method === "GET" || request.method === "HEAD") return undefined
  return { stream: Effect.tryPromise(async () => new Uint8Array(await request.arrayBuffer())), mayBeReady: true }
}

const headersOf = (given: HeadersInit | undefined): Record<string, string> => {
  try {
    return Object.fromEntries(new Headers(given))
  } catch {
    // The runtime's own message quotes the value, which may be a credential.
    throw new TypeError("a header has a name or a value that is not valid")
  }
}

const urlOf = (client: InnerClient, url: string): string => {
  try {
    return parseHttpUrl(resolve(client, url)).href
  } catch (thrown) {
    throw new TypeError(thrown instanceof TypeError ? "the URL is not valid" : `the URL ${describe(thrown)}`)
  }
}

const outgoingOf = (client: InnerClient, input: unknown, init: RequestInit): Outgoing => {
  const request = isRequest(input) ? input : undefined
  const redirect = init.redirect ?? request?.redirect ?? "follow"
  if (!["follow", "manual", "error"].includes(redirect))
    throw new TypeError('redirect must be "follow", "manual" or "error"')
  if (init.integrity ?? request?.integrity) throw new TypeError("this fetch cannot check `integrity`")
  return {
    method: methodOf(String(init.method ?? request?.method ?? "GET")),
    url: urlOf(client, request?.url ?? String(input)),
    headers: headersOf(init.headers ?? request?.headers),
    body: bodyOf(request, init.body),
    redirect
  }
}

export const makeFetch =
  (client: InnerClient, settings: AdapterSettings, runtime: Runtime.Runtime<never>): Fetch =>
  async (input, given) => {
    const init = given ?? {}
    const request = isRequest(input) ? input : undefined
    // Node's `Request` stops following its signal once it is collected, so the signal is always reached through it.
    const signalOf = (): AbortSignal | undefined =>
      init.signal === undefined ? request?.signal : (init.signal ?? undefined)
    signalOf()?.throwIfAborted()
    let outgoing: Outgoing
    try {
      outgoing = outgoingOf(client, input, init)
    } catch (thrown) {
      throw thrown instanceof TypeError ? thrown : new TypeError(describe(thrown))
    }
    const mode = init.cache ?? request?.cache ?? "default"
    const sending = Effect.interruptible(
      Effect.mapError(
        send(client, settings, outgoing, (answer) => toWebResponse(answer, signalOf, runtime)),
        toTypeError
      )
    )
    const work = mode === "default" ? sending : currentMode.within(sending, () => mode)
    return runUntilAborted(() => Runtime.runFork(runtime, work), signalOf())
  }
