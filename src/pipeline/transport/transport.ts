/**
 * The end of the pipeline: one exchange on any `HttpClient`, with the same outcome on each. `requestBody.ts` prepares the
 * body, `sendGuard.ts` and `fetchHook.ts` watch the request on its way out, and `receive.ts` reads the answer.
 * A buffered call on a transport of ours skips all that, by `direct.ts`.
 */
import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import { LoadingError } from "../../core/errors.js"
import { isSource } from "../../core/payload.js"
import { checkHeaders, transportHeaders } from "../../protocol/headers.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import { inBrowser } from "../../protocol/runtime.js"
import type { PipelineRequest, Send } from "../callState.js"
import { CurrentExchange, type Exchange } from "./currentExchange.js"
import { Direct, isBuffered } from "./direct.js"
import { hookFetch } from "./fetchHook.js"
import { observeSends } from "./observeSends.js"
import { receive, recover, redirectTo } from "./receive.js"
import { toBlob, toHttpBody } from "./requestBody.js"
import { SendGuard } from "./sendGuard.js"
import { bodyError } from "./transportError.js"

/** Throws `Invalid` for a header that no transport may be given. */
const checked = (request: PipelineRequest): PipelineRequest => {
  checkHeaders(request.headers)
  for (const name of transportHeaders) {
    if (request.headers[name] !== undefined) throw new Invalid("belongs to the transport", ["headers", name])
  }
  if (request.headers["content-length"] === undefined) return request
  // The body knows its own length, which middleware may have changed.
  const { "content-length": _, ...headers } = request.headers
  return { ...request, headers }
}

const toPlatform = (exchange: Exchange, isOurs: boolean): HttpClientRequest.HttpClientRequest => {
  const { body, headers, method, url } = exchange.request
  const request = HttpClientRequest.setHeaders(HttpClientRequest.make(method)(url), headers)
  return body === undefined ? request : HttpClientRequest.setBody(request, toHttpBody(exchange, body, isOurs))
}

/** Aborts the exchange when the stream of its body fails, and stops that stream when the exchange is over. */
const supervise = ({ request, upload }: Exchange, work: ReturnType<Send>): ReturnType<Send> => {
  if (upload === undefined) return work
  const failure = Effect.flatMap(upload.failed, (cause) => Effect.fail(bodyError(request, cause)))
  const stop = Deferred.failSync(upload.over, () => new Error("the exchange is over"))
  return Effect.onExit(Effect.raceFirst(Effect.interruptible(work), Effect.interruptible(failure)), (exit) =>
    exit._tag === "Success" && exit.value.stream
      ? Scope.addFinalizer(request.openIn ?? request.call.scope!, stop)
      : stop
  )
}

export const makeTransport = (httpClient: HttpClient.HttpClient): Send => {
  const client = HttpClient.mapRequestEffect(httpClient, (request) =>
    Effect.zipRight(
      hookFetch,
      Effect.contextWith((context: Context.Context<never>) => {
        const { guard } = Context.unsafeGet(context, CurrentExchange)
        return guard === undefined ? request : guard.prepared(request)
      })
    )
  )
  const direct = (httpClient as { readonly [Direct]?: Direct })[Direct]
  const send: Send = (request) => {
    let exchange: Exchange
    let outgoing: HttpClientRequest.HttpClientRequest
    const { call } = request
    call.callSecrets.addRequest(request)
    try {
      if (call.extras?.transport !== undefined) return call.extras.transport(checked(request))
      if (direct !== undefined && isBuffered(request)) return direct(checked(request))
      if (isSource(request.body) && inBrowser()) {
        return Effect.matchEffect(toBlob(request.body), {
          onSuccess: (body) => send({ ...request, body }),
          onFailure: (cause) => Effect.fail(bodyError(request, cause))
        })
      }
      exchange = { request: checked(request) }
      outgoing = toPlatform(exchange, direct !== undefined)
    } catch (thrown) {
      return Effect.fail(new LoadingError({ reason: "InvalidRequest", request, detail: describe(thrown) }))
    }
    // A transport of ours with no wrapper sends what it is given, once. Only its span is in the way.
    const guard =
      direct === undefined ? (exchange.guard = new SendGuard(exchange.request, outgoing.headers)) : undefined
    const sending = guard
      ? observeSends(client.execute(outgoing), guard.leaving)
      : Effect.withTracerEnabled(httpClient.execute(outgoing), false)
    const work = sending.pipe(
      Effect.mapInputContext((context: Context.Context<never>) => Context.add(context, CurrentExchange, exchange)),
      Effect.exit,
      Effect.flatMap((exit) => {
        exchange.answered = true
        if (guard?.redirectedTo !== undefined) return Effect.succeed(redirectTo(exchange, guard.redirectedTo))
        return exit._tag === "Success" ? receive(exchange, exit.value) : recover(exchange, exit.cause)
      })
    )
    return supervise(exchange, work)
  }
  return (request) => request.call.extras?.aroundExchange?.(request, send) ?? send(request)
}
