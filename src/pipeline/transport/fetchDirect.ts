/** The fast path on `fetch`, for a call whose response is read whole. It needs no `HttpClient` request, Stream or fiber. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { LoadingError } from "../../core/errors.js"
import type { Response } from "../../core/response.js"
import { startTimer } from "../../internal/deadline.js"
import type { PipelineRequest } from "../callState.js"
import { Collector } from "./collector.js"
import { decompress } from "./decompress.js"
import { collect, streamOf } from "./fetchBody.js"
import { bodyFor, redirectMode } from "./fetchHook.js"
import type { FetchSettings } from "./fetchOptions.js"
import { collectStream, readHead, withBody } from "./responseHead.js"
import { SendGuard } from "./sendGuard.js"
import { attemptTimedOut, failureOf } from "./transportError.js"

const exchange = async (
  { fetch, headers: added, init }: FetchSettings,
  request: PipelineRequest,
  controller: AbortController
): Promise<Exit.Exit<Response, LoadingError>> => {
  const { body, headers: own, method, url } = request
  const sent = added ? new SendGuard(request, own).headersFor(url, { ...added, ...own }) : own
  const redirect = redirectMode(request, sent)
  const { signal } = controller
  const response = await fetch(url, { ...init, method, headers: sent, body: bodyFor(method, body), redirect, signal })
  const { status } = response
  const headers: Record<string, string> = {}
  response.headers.forEach((value, name) => (headers[name] = value))
  const head = readHead(request, sent, status, headers, response)
  if (head instanceof LoadingError) return (controller.abort(), Exit.fail(head))
  const collector = new Collector(request.call, status)
  if (head.decoded) await collect(response, collector)
  else await Effect.runPromise(collectStream(decompress(streamOf(response), head.codings), collector))
  return withBody(request, head, collector)
}

/** One buffered exchange. It ends at the call's `attemptEndsAt` even where `fetch` ignores its signal. */
export const fetchDirect = (settings: FetchSettings, request: PipelineRequest): Effect.Effect<Response, LoadingError> =>
  Effect.async((resume) => {
    const controller = new AbortController()
    const end = (result: Effect.Effect<Response, LoadingError>): void => (clearTimeout(timer), resume(result))
    const timer = startTimer(request.call.attemptEndsAt - Date.now(), () => {
      controller.abort()
      resume(Exit.fail(attemptTimedOut(request)))
    })
    exchange(settings, request, controller).then(end, (thrown) => end(Exit.fail(failureOf(request, thrown))))
    return Effect.sync(() => (clearTimeout(timer), controller.abort()))
  })
