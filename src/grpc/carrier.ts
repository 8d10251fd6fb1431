/** Refuses a call before it is sent, where it needs trailers, HTTP/2 or a stream of requests and the transport lacks that. */
import * as HttpClient from "@effect/platform/HttpClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { LoadingError } from "../core/errors.js"
import type { PipelineRequest, Send } from "../pipeline/callState.js"
import { abilitiesOf } from "../pipeline/transport/abilities.js"
import { type Abilities, CurrentExchange } from "../pipeline/transport/currentExchange.js"
import { makeTransport } from "../pipeline/transport/transport.js"
import { inBrowser } from "../protocol/runtime.js"
import type { Rpc } from "./rpc.js"

export const needsHttp2 = ({ dialect, streamsReplies, streamsRequests }: Rpc): boolean =>
  dialect.name === "gRPC" || (streamsRequests && streamsReplies)

const refusalOf = (rpc: Rpc, request: PipelineRequest, abilities: Abilities | undefined): LoadingError | undefined => {
  if (abilities !== undefined && (abilities.http2 || !needsHttp2(rpc))) return undefined
  const detail =
    abilities !== undefined
      ? "the call needs HTTP/2, and NodeTransport has `http2: false`"
      : rpc.streamsRequests
        ? "this HttpClient cannot send a stream of messages. Use NodeTransport"
        : 'this HttpClient cannot carry gRPC. Use NodeTransport, or the protocol "grpc-web" or "connect"'
  return new LoadingError({ reason: "InvalidRequest", request, detail, unsent: true })
}

/** A wrapped transport tells what it can do only as it prepares a request, so the check comes right after that. */
const checkingTransport = (rpc: Rpc, httpClient: HttpClient.HttpClient): Send => {
  const send = makeTransport(
    HttpClient.mapRequestEffect(httpClient, (prepared) =>
      Effect.contextWithEffect((context: Context.Context<never>) => {
        const { abilities, request } = Context.unsafeGet(context, CurrentExchange)
        const refusal = refusalOf(rpc, request, abilities)
        // A failure would be taken for a fault of the network. A defect passes the transport unchanged.
        return refusal === undefined ? Effect.succeed(prepared) : Effect.die(refusal)
      })
    )
  )
  return (request) =>
    Effect.catchAllDefect(send(request), (defect) =>
      defect instanceof LoadingError && defect.reason === "InvalidRequest" ? defect : Effect.die(defect)
    )
}

/** Gives the way to send one method's requests. */
export const makeCarrier = (
  rpc: Rpc
): ((request: PipelineRequest, transport: Send, httpClient: HttpClient.HttpClient) => ReturnType<Send>) => {
  if (!needsHttp2(rpc) && !rpc.streamsRequests) return (request, transport) => transport(request)
  let checking: Send | undefined
  return (request, transport, httpClient) => {
    const abilities = abilitiesOf(httpClient)
    // In a browser, the pipeline would wait for the end of a stream before the transport had its say.
    if (abilities !== undefined || (rpc.streamsRequests && inBrowser())) {
      return refusalOf(rpc, request, abilities) ?? transport(request)
    }
    // A binding belongs to one client, and so to one HttpClient.
    return (checking ??= checkingTransport(rpc, httpClient))(request)
  }
}
