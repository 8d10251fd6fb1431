/** Turns an answer into a standard `Response`, whose body honours the caller's signal. */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Runtime from "effect/Runtime"
import type { CallError } from "../core/errors.js"
import { concat } from "../protocol/bytes.js"
import { hasNoBody } from "./exchange.js"
import { runUntilAborted } from "./run.js"
import { type Answer, type OpenBody, releaseWith } from "./send.js"

type SignalOf = () => AbortSignal | undefined

/** Libraries such as ky know a network's failure by this message, which is Node's. The reason is in `cause`. */
export const toTypeError = (cause: CallError): TypeError => new TypeError("fetch failed", { cause })

/** Gives the next bytes, or `undefined` at the end. */
interface ByteSource {
  readonly read: () => Promise<Uint8Array | undefined>
  readonly release: () => void
}

const wholeSource = (body: Uint8Array): ByteSource => {
  let rest = body.length > 0 ? body : undefined
  const read = async (): Promise<Uint8Array | undefined> => {
    const bytes = rest
    rest = undefined
    return bytes
  }
  return { read, release: () => {} }
}

const openSource = (open: OpenBody, signalOf: SignalOf, runtime: Runtime.Runtime<never>): ByteSource => {
  const release = (): void => {
    signalOf()?.removeEventListener("abort", release)
    open.release()
  }
  signalOf()?.addEventListener("abort", release)
  if (signalOf()?.aborted) release()
  const next = Effect.matchEffect(open.pull, {
    onSuccess: (chunks) => Effect.succeed(concat(Chunk.toReadonlyArray(chunks))),
    onFailure: (end) => (Option.isSome(end) ? Effect.fail(toTypeError(end.value)) : Effect.succeed(undefined))
  })
  return { read: () => runUntilAborted(() => Runtime.runFork(runtime, next), undefined), release }
}

/** A byte stream, as `fetch` gives, where the runtime has them. Nothing outside refers to it while nobody reads. */
const toStream = ({ read, release }: ByteSource, signalOf: SignalOf): ReadableStream<Uint8Array> => {
  let isCancelled = false
  const pull = async (controller: ReadableByteStreamController): Promise<void> => {
    try {
      const bytes = await read().finally(() => signalOf()?.throwIfAborted())
      if (isCancelled) return
      // The stream takes the buffer away, and a transport may have other bytes in it.
      if (bytes !== undefined) return controller.enqueue(new Uint8Array(bytes))
      release()
      controller.close()
      controller.byobRequest?.respond(0)
    } catch (thrown) {
      release()
      if (!isCancelled) throw thrown
    }
  }
  const cancel = (): void => ((isCancelled = true), release())
  const source = { pull, cancel, ...("ReadableByteStreamController" in globalThis && { type: "bytes" }) }
  return new ReadableStream(source as UnderlyingByteSource, { highWaterMark: 0 })
}

/** The constructor of `Response` cannot set these fields, and `clone` would lose them. */
const withFields = (response: Response, fields: PropertyDescriptorMap): Response =>
  Object.defineProperties(response, {
    ...fields,
    clone: {
      value: () => withFields(Response.prototype.clone.call(response), fields),
      configurable: true,
      writable: true
    }
  })

export const toWebResponse = (
  { open, request, response }: Answer,
  signalOf: SignalOf,
  runtime: Runtime.Runtime<never>
): Response => {
  const { redirects = [], setCookies = [], status } = response
  const source = open === undefined ? wholeSource(response.body) : openSource(open, signalOf, runtime)
  const body = hasNoBody(request.method, status) ? null : toStream(source, signalOf)
  if (body === null) source.release()
  else if (open !== undefined) releaseWith(body, source.release)
  const headers = Object.entries(response.headers).filter(([name]) => name !== "set-cookie" || setCookies.length === 0)
  for (const line of setCookies) headers.push(["set-cookie", line])
  const fields = {
    url: request.call.callSecrets.withoutCredentials(response.url),
    redirected: redirects.length > 0,
    type: "basic",
    status
  }
  // Servers send statuses such as 999, which the constructor refuses.
  const made = new Response(body, { status: status >= 200 && status <= 599 ? status : 599, headers })
  return withFields(
    made,
    Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, { value, configurable: true }]))
  )
}
