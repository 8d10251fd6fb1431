/**
 * Puts the call's bound on the body of a `fetch` response. Its own `arrayBuffer` has none, and reading it as a Stream
 * costs several times the rest of a small call. A wrapper of the `HttpClient` may read the body first, which is then
 * kept for the call.
 */
import * as Stream from "effect/Stream"
import { concat, toArrayBuffer } from "../../protocol/bytes.js"
import { type Collector, excerptBytes, Oversized } from "./collector.js"
import type { Exchange } from "./currentExchange.js"

/** Reads until the end, or until `add` gives false. */
const readWhile = async (response: Response, add: (chunk: Uint8Array) => boolean): Promise<void> => {
  const { body } = response
  // React Native has no streams. The response's own `arrayBuffer` may be the one from `withBoundedBody`.
  if (body === undefined)
    return void add(new Uint8Array(await Object.getPrototypeOf(response).arrayBuffer.call(response)))
  const reader = body?.getReader()
  for (let step = await reader?.read(); step?.done === false; step = await reader!.read()) {
    if (!add(step.value)) return reader!.cancel()
  }
}

/** Reads as much as `collector` wants, and tells it of any failure. */
export const collect = (response: Response, collector: Collector): Promise<void> =>
  readWhile(response, (chunk) => collector.add(chunk)).catch((thrown) => collector.fail(thrown))

export const streamOf = ({ body }: Response): Stream.Stream<Uint8Array, unknown> =>
  body ? Stream.fromReadableStream({ evaluate: () => body, onError: (error) => error }) : Stream.empty

const readWhole = async (response: Response, limit: number): Promise<ArrayBuffer> => {
  const chunks: Array<Uint8Array> = []
  let size = 0
  await readWhile(response, (chunk) => (chunks.push(chunk), (size += chunk.length) <= limit))
  if (size > limit) throw new Oversized(limit)
  return toArrayBuffer(concat(chunks))
}

/** Reads the body, and leaves the response as if nobody had. */
const readAndKeep = (response: Response, limit: number): Promise<ArrayBuffer> => {
  const whole = readWhole(response, limit)
  const pull = async (controller: ReadableStreamDefaultController): Promise<void> => {
    controller.enqueue(new Uint8Array(await whole))
    controller.close()
  }
  Object.defineProperties(response, { body: { get: () => new ReadableStream({ pull }) }, bodyUsed: { value: false } })
  return whole
}

export const withBoundedBody = (response: Response, collector: Collector, exchange: Exchange): Response => {
  let kept: Promise<ArrayBuffer> | undefined
  const forWrapper = (): Promise<ArrayBuffer> => {
    const { maxResponseBytes } = exchange.request.call.settings
    return (kept ??= readAndKeep(response, Math.max(maxResponseBytes, collector.needsAll ? 0 : excerptBytes)))
  }
  const forCall = async (): Promise<ArrayBuffer> => {
    await collect(response, collector)
    return toArrayBuffer(concat(collector.chunks))
  }
  response.arrayBuffer = () => (exchange.answered ? forCall() : forWrapper())
  response.text = async () => new TextDecoder().decode(await forWrapper())
  response.formData = async () => new Response(await forWrapper(), { headers: response.headers }).formData()
  return response
}
