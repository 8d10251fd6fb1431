/**
 * The transports on `fetch`, as a standard `HttpClient`. Other code uses it as it would `FetchHttpClient`. A call of an
 * `ApiClient` comes here where it streams or a wrapper is in between, and otherwise takes `fetchDirect.ts`.
 */
import * as HttpClient from "@effect/platform/HttpClient"
import { RequestError } from "@effect/platform/HttpClientError"
import type { HttpBody } from "@effect/platform/HttpBody"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { contextOf, makeDeferred, withFiber } from "../../internal/fiber.js"
import { inBrowser } from "../../protocol/runtime.js"
import { CurrentExchange } from "./currentExchange.js"
import { Direct } from "./direct.js"
import { fetchDirect } from "./fetchDirect.js"
import { hooked } from "./fetchHook.js"
import type { FetchSettings } from "./fetchOptions.js"
import { toBlob } from "./requestBody.js"
import { SendGuard } from "./sendGuard.js"

/** A body as `fetch` takes it. Left alone, `fetch` reads a stream to its end even after an abort, so `over` stops it. */
const toBodyInit = (body: HttpBody, over: Deferred.Deferred<never, Error>): Effect.Effect<unknown, unknown> => {
  if (body._tag !== "Stream") {
    return Effect.succeed(body._tag === "FormData" ? body.formData : body._tag === "Empty" ? undefined : body.body)
  }
  if (inBrowser()) return toBlob({ stream: body.stream, length: body.contentLength })
  // The stream may make requests of its own, which are no part of this exchange.
  return Effect.mapInputContext(
    Stream.toReadableStreamEffect(Stream.interruptWhenDeferred(body.stream, over)),
    Context.omit(CurrentExchange)<never>
  )
}

/** An `HttpClient` with the fast path. `settingsIn` is asked for each request, with the context of its fiber. */
export const makeFetchClient = (
  settingsIn: (context: Context.Context<never>) => FetchSettings
): HttpClient.HttpClient => {
  const client = HttpClient.make((request, url, signal, fiber) => {
    const context = contextOf(fiber)
    const { fetch, headers: added, init } = settingsIn(context)
    const exchange = Option.getOrUndefined(Context.getOption(context, CurrentExchange))
    // With a wrapper in between, which is when a call brings a guard, this may be one of several requests.
    const over = (!exchange?.guard && exchange?.upload?.over) || makeDeferred<never, Error>()
    if (exchange && added) exchange.guard ??= new SendGuard(exchange.request, request.headers)
    const { "content-length": length, ...headers } = Object.fromEntries(
      Object.entries({ ...added, ...request.headers })
    )
    const failure = (reason: "Encode" | "Transport") => (cause: unknown) => new RequestError({ request, reason, cause })
    const stop = (): void => Deferred.unsafeDone(over, Exit.fail(new Error("the exchange is over")))
    return Effect.flatMap(Effect.mapError(toBodyInit(request.body, over), failure("Encode")), (body) => {
      const streams = typeof ReadableStream === "function" && body instanceof ReadableStream
      if (streams) signal.addEventListener("abort", stop)
      // `fetch` knows the length of any other body.
      if (streams && length !== undefined) headers["content-length"] = length
      const own = { ...init, method: request.method, headers, body, signal, ...(streams && { duplex: "half" }) }
      return Effect.tryPromise({
        try: async () =>
          HttpClientResponse.fromWeb(
            request,
            await (exchange ? hooked(fetch, exchange) : fetch)(url.href, own as RequestInit)
          ),
        catch: (cause) => (stop(), failure("Transport")(cause))
      })
    })
  })
  const direct: Direct = (request) => withFiber((fiber) => fetchDirect(settingsIn(contextOf(fiber)), request))
  return Object.assign(client, { [Direct]: direct })
}
