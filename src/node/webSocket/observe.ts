/** Watches undici's handshake, to get the response of a refusal, the cause of an error and the underlying socket. */
import type { Duplex } from "node:stream"
import type * as Undici from "undici/index.js"
import type { Refusal } from "../../calls/webSocket/transport.js"
import { concat } from "../../protocol/bytes.js"

const maxRefusalBytes = 65_536

/** What the standard `WebSocket` interface does not show about a connection. */
export interface Observed {
  refusal?: Refusal
  error?: Error
  raw?: Duplex
  tooLarge?: boolean
}

/** Whether the bytes are one masked close frame with the code 1009, "message too big". */
const saysTooBig = (frame: unknown): boolean =>
  Buffer.isBuffer(frame) &&
  frame.length >= 8 &&
  frame[0] === 0x88 &&
  frame[1] === 0x80 + frame.length - 6 &&
  (frame.readUInt16BE(6) ^ frame.readUInt16BE(2)) === 1009

/**
 * When a message is too large, undici gives the reason only to the server, in a close frame. This looks for that frame.
 */
const watchWrites = (raw: Duplex, observed: Observed): void => {
  const write = raw.write.bind(raw) as (...args: Array<unknown>) => boolean
  raw.write = (...args: Array<unknown>) => ((observed.tooLarge ||= saysTooBig(args[0])), write(...args))
}

/** An interceptor that fills in `observed` as the handshake goes on. */
export const observe =
  (observed: Observed): Undici.Dispatcher.DispatcherComposeInterceptor =>
  (dispatch) =>
  (options, handler) => {
    const chunks: Array<Uint8Array> = []
    let size = 0
    let head: Omit<Refusal, "body"> | undefined
    const fail = (controller: Undici.Dispatcher.DispatchController, error: Error): void => {
      observed.error = error
      if (head !== undefined) observed.refusal = { ...head, body: concat(chunks).subarray(0, maxRefusalBytes) }
      handler.onResponseError?.(controller, error)
    }
    return dispatch(options, {
      onRequestStart: (controller, context) => handler.onRequestStart?.(controller, context),
      onRequestUpgrade: (controller, status, headers, raw) => {
        watchWrites((observed.raw = raw), observed)
        handler.onRequestUpgrade?.(controller, status, headers, raw)
      },
      onResponseStart: (_, status, given) => {
        const headers = Object.entries(given).map(([name, value]) => [name, [value].flat().join(", ")])
        head = { status, headers: Object.fromEntries(headers), setCookies: [given["set-cookie"] ?? []].flat() }
      },
      onResponseData: (controller, chunk) => {
        chunks.push(chunk)
        if ((size += chunk.length) > maxRefusalBytes) controller.abort(new Error("the handshake was refused"))
      },
      onResponseEnd: (controller) => fail(controller, new Error("the handshake was refused")),
      onResponseError: fail
    })
  }
