/** A client's pipeline as the platform's `HttpClient`, with the platform's own errors. */
import type { HttpBody } from "@effect/platform/HttpBody"
import * as HttpClient from "@effect/platform/HttpClient"
import { RequestError } from "@effect/platform/HttpClientError"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { globalValue } from "effect/GlobalValue"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { InnerClient } from "../client/innerClient.js"
import { type CallError, LoadingError } from "../core/errors.js"
import { CurrentExchange } from "../pipeline/transport/currentExchange.js"
import { StreamedResponse } from "../pipeline/transport/platformResponse.js"
import { describe } from "../protocol/invalid.js"
import { appendQuery } from "../protocol/query.js"
import { parseHttpUrl } from "../protocol/url.js"
import { sendNested } from "./nested.js"
import type { AdapterSettings } from "./options.js"
import { type Answer, type OpenBody, type Outgoing, releaseWith, resolve, send } from "./send.js"
import { fromBodyInit, type GivenBody } from "./upload.js"

/**
 * Where `HttpClient.withScope` notes the requests whose response ends with a Scope. Only `HttpClient.make` has a public
 * way to read it, and that refuses a relative URL.
 */
const scopedRequests = (): WeakMap<HttpClientRequest, AbortController> =>
  globalValue("@effect/platform/HttpClient/scopedRequests", () => new WeakMap())

const urlOf = (client: InnerClient, { url, urlParams }: HttpClientRequest): string => {
  const pairs = urlParams.flatMap(([key, value]) => (value === undefined ? [] : [[key, value]]))
  return appendQuery(parseHttpUrl(resolve(client, url)).href, String(new URLSearchParams(pairs)), "")
}

const bodyOf = (body: HttpBody): GivenBody | undefined => {
  if (body._tag === "Empty") return undefined
  if (body._tag === "FormData") return { form: body.formData }
  return body._tag === "Stream" ? { stream: body.stream, length: body.contentLength } : fromBodyInit(body.body)
}

/** The only thing that keeps an open body from being collected is a response or a Stream that can still read it. */
const chunksOf = ({ request }: Answer, open: OpenBody): Stream.Stream<Uint8Array, LoadingError> => {
  const reader = { taken: false }
  releaseWith(reader, open.release)
  const pull = Effect.suspend(() => ((reader.taken = true), open.pull))
  return Stream.suspend(() => {
    if (reader.taken) return new LoadingError({ reason: "Protocol", request, detail: "the body has been read already" })
    reader.taken = true
    return Stream.ensuring(Stream.repeatEffectChunkOption(pull), Effect.sync(open.release))
  })
}

const toResponse = (request: HttpClientRequest, answer: Answer): HttpClientResponse => {
  const { open, response } = answer
  const { body, headers, setCookies = [], status } = response
  const ended = scopedRequests().get(request)?.signal
  if (open !== undefined && ended?.aborted) open.release()
  else if (open !== undefined) ended?.addEventListener("abort", open.release)
  return new StreamedResponse(
    request,
    status,
    setCookies.length > 0 ? { ...headers, "set-cookie": setCookies.join(", ") } : headers,
    open !== undefined ? chunksOf(answer, open) : body.length > 0 ? Stream.succeed(body) : Stream.empty,
    answer.request.call.limits.maxResponseBytes
  )
}

const toRequestError = (request: HttpClientRequest, cause: CallError): RequestError => {
  const reason = cause._tag === "LoadingError" && cause.reason === "InvalidRequest" ? "Encode" : "Transport"
  return new RequestError({ request, reason, cause, description: cause.message })
}

export const makeHttpClient = (client: InnerClient, settings: AdapterSettings): HttpClient.HttpClient => {
  const execute = (request: HttpClientRequest): Effect.Effect<HttpClientResponse, RequestError> =>
    Effect.contextWithEffect((context: Context.Context<never>) => {
      let url: string | undefined
      let outgoing: Outgoing
      try {
        url = urlOf(client, request)
        const { body, headers, method } = request
        outgoing = {
          method,
          url,
          headers: Object.fromEntries(Object.entries(headers)),
          body: bodyOf(body),
          redirect: "follow"
        }
      } catch (cause) {
        const reason = url === undefined ? "InvalidUrl" : "Encode"
        return Effect.fail(new RequestError({ request, reason, cause, description: describe(cause) }))
      }
      const use = (answer: Answer): HttpClientResponse => toResponse(request, answer)
      const outer = Option.getOrUndefined(Context.getOption(context, CurrentExchange))
      return Effect.mapError(
        outer === undefined
          ? send(client, settings, outgoing, use)
          : sendNested(outer, client, settings, outgoing, use),
        (error) => toRequestError(request, error)
      )
    })
  const preprocess: HttpClient.HttpClient.Preprocess<RequestError, never> = Effect.succeed
  return HttpClient.makeWith((request) => Effect.flatMap(request, execute), preprocess)
}
