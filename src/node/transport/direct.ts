/** The fast path for a call whose response is read whole. */
import type * as HttpClient from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { LoadingError } from "../../core/errors.js"
import type { Response } from "../../core/response.js"
import { startTimer } from "../../internal/deadline.js"
import type { PipelineRequest } from "../../pipeline/callState.js"
import { Collector } from "../../pipeline/transport/collector.js"
import { codingsOf, unreadable } from "../../pipeline/transport/decompress.js"
import { Direct } from "../../pipeline/transport/direct.js"
import { attemptTimedOut, incomplete, transportError } from "../../pipeline/transport/transportError.js"
import { concat } from "../../protocol/bytes.js"
import type { Outgoing, Receiver, RequestHandle, ResponseHead, StartRequest } from "./callbacks.js"

/** Collects one whole response from the callbacks, and resumes the calling fiber once. */
class BufferingReceiver implements Receiver {
  handle: RequestHandle | undefined = undefined
  private head: ResponseHead | undefined = undefined
  private collector: Collector | undefined = undefined
  private readonly timer: ReturnType<typeof startTimer>

  constructor(
    private readonly request: PipelineRequest,
    private readonly resume: (result: Effect.Effect<Response, LoadingError>) => void
  ) {
    this.timer = startTimer(request.call.attemptEndsAt - Date.now(), () => {
      this.abort()
      resume(Effect.fail(attemptTimedOut(request)))
    })
  }

  abort(): void {
    clearTimeout(this.timer)
    this.handle?.abort()
  }

  onHead(head: ResponseHead): void {
    this.head = head
    this.collector = new Collector(this.request.call, head.status)
  }

  onChunk(chunk: Uint8Array): boolean {
    // `Content-Encoding` is still present only if the body could not be decompressed.
    const coding = this.head!.headers["content-encoding"]
    const left = coding === undefined ? undefined : codingsOf(coding)[0]
    if (left !== undefined) this.collector!.fail(unreadable(left))
    else if (this.collector!.add(chunk)) return true
    this.abort()
    this.onEnd()
    return false
  }

  onEnd(trailers?: Response["trailers"]): void {
    clearTimeout(this.timer)
    const collector = this.collector!
    const error = incomplete(this.request, collector)
    if (error !== undefined) return this.resume(Effect.fail(error))
    const { headers, setCookies, status, timings } = this.head!
    const body = concat(collector.chunks)
    const truncated = collector.truncated
    const { call, headers: sent, url } = this.request
    const sentHeader = (name: string): string | undefined => sent[name]
    call.callSecrets.addSetCookies(setCookies)
    this.resume(Exit.succeed({ status, headers, trailers, setCookies, url, timings, sentHeader, body, truncated }))
  }

  onError(cause: unknown): void {
    clearTimeout(this.timer)
    if (this.collector === undefined) return this.resume(Effect.fail(transportError(this.request, cause)))
    this.collector.fail(cause)
    this.onEnd()
  }
}

/** Lets an `ApiClient` skip the `HttpClient`'s request, response, abort signal and Stream for a buffered call. */
export const withDirect = (client: HttpClient.HttpClient, send: StartRequest): HttpClient.HttpClient => {
  const direct: Direct = (request) =>
    Effect.async((resume) => {
      const receiver = new BufferingReceiver(request, resume)
      receiver.handle = send(request as Outgoing, receiver)
      return Effect.sync(() => receiver.abort())
    })
  return Object.assign(client, { [Direct]: direct })
}
