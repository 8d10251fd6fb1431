import * as http2 from "node:http2"
import type { Socket } from "node:net"
import { Readable } from "node:stream"
import { describe } from "../protocol/invalid.js"
import type { Connection, Owner } from "./connection.js"
import { coded, type Exchange } from "./exchange.js"

const { NGHTTP2_CANCEL, NGHTTP2_REFUSED_STREAM } = http2.constants
const maxReturns = 3
/** The most streams on one connection, whatever the server allows. */
const streamLimit = 1000

const headersOf = (exchange: Exchange): http2.OutgoingHttpHeaders => {
  const { body, method } = exchange.request
  const headers: http2.OutgoingHttpHeaders = { ":method": method, ":path": exchange.path }
  const list = exchange.headerList()
  for (let index = 0; index < list.length; index += 2) {
    const name = list[index]!
    if (name !== "connection") headers[name === "host" ? ":authority" : name] = list[index + 1]
  }
  if (body instanceof Uint8Array) headers["content-length"] = body.length
  return headers
}

/**
 * One HTTP/2 session. It is on `node:http2`, since undici 7 makes a POST or an upload wait for every other stream,
 * and on a graceful GOAWAY fails one request under way and sends the others again.
 */
export class Http2 implements Connection {
  private readonly session: http2.ClientHttp2Session
  private readonly exchanges = new Set<Exchange>()
  private readonly idle: NodeJS.Timeout
  /** Until the server has named its limit, one stream is safe. An upload that it refused could not be sent again. */
  settling = true
  private maxStreams = 1
  /** Whether the server is leaving in good order, having taken some requests. */
  private retired = false
  private open = 0
  private failure: Error | undefined = undefined

  constructor(
    private readonly socket: Socket,
    private readonly owner: Owner
  ) {
    this.session = http2.connect(owner.origin.origin, {
      createConnection: () => socket,
      settings: { enablePush: false, initialWindowSize: 2 ** 20 },
      // Node counts queued uploads against this, and resets streams at its default of 10 MB.
      maxSessionMemory: 4096
    })
    this.idle = setTimeout(() => this.open === 0 && this.session.destroy(), owner.idleTimeout).unref()
    socket.once("close", () => clearTimeout(this.idle))
    this.session
      .on("error", (error) => (this.failure = error))
      .on("connect", () => this.session.destroyed || this.session.setLocalWindowSize(2 ** 24))
      .on("remoteSettings", ({ maxConcurrentStreams = streamLimit }) => {
        // With none allowed, one waits in the session, or the pool would open connection after connection.
        this.maxStreams = Math.min(Math.max(1, maxConcurrentStreams), streamLimit)
        this.settling = false
        owner.offer(this)
      })
      .on("goaway", (code, lastStream) => (this.retired = code === 0 && lastStream > 0))
      // Node only ends the socket, which a server can then hold open.
      .on("close", () => socket.destroy())
      .unref()
  }

  get hasRoom(): boolean {
    return this.open < this.maxStreams && !this.session.closed && !this.session.destroyed
  }

  start(exchange: Exchange): void {
    const { body } = exchange.request
    // `close` would end the body first, and the server would take a part of it for the whole.
    const upload = body === undefined ? undefined : new AbortController()
    let stream: http2.ClientHttp2Stream
    try {
      stream = this.session.request(
        headersOf(exchange),
        upload ? { endStream: false, signal: upload.signal } : { endStream: true }
      )
    } catch (thrown) {
      return exchange.onError(coded("UND_ERR_INVALID_ARG", describe(thrown)))
    }
    if (this.open++ === 0) this.session.ref()
    this.exchanges.add(exchange)
    const cancel = (): void => {
      if (upload) return upload.abort()
      stream.close(NGHTTP2_CANCEL)
      stream.destroy()
    }
    const detach = (): boolean => this.exchanges.delete(exchange) && ((exchange.holder = undefined), true)
    exchange.holder = { resume: () => stream.resume(), drop: () => (detach(), cancel()) }

    let answered = false
    let remaining = NaN
    let failure: Error | undefined
    const onData = (chunk: Buffer): void => {
      remaining -= chunk.length
      if (chunk.length > 0 && this.exchanges.has(exchange) && !exchange.sink.onChunk(chunk)) stream.pause()
    }
    stream.on("response", (received) => {
      const headers: Record<string, string> = {}
      for (const [name, value] of Object.entries(received)) {
        if (name[0] !== ":") headers[name] = Array.isArray(value) ? value.join(", ") : String(value)
      }
      const status = received[":status"]!
      answered = true
      if (exchange.request.method !== "HEAD" && status !== 304) remaining = Number(headers["content-length"])
      exchange.onHead(status, headers, received["set-cookie"])
      // On Deno, a stream that already flows can give data before the headers.
      stream.on("data", onData)
    })
    stream.on("end", () => {
      // Node ends a stream that was reset, too.
      const whole = answered && (remaining === 0 || (Number.isNaN(remaining) && !stream.rstCode && !stream.destroyed))
      if (whole && detach()) exchange.sink.onEnd()
      if (!stream.writableFinished && upload) cancel()
    })
    stream.on("error", (error) => (failure = error))
    stream.on("close", () => {
      if (this.open-- === this.maxStreams) this.owner.offer(this)
      if (this.open === 0 && !this.session.destroyed) {
        this.session.unref()
        this.idle.refresh()
      }
      if (!detach()) return
      if (answered || stream.rstCode !== NGHTTP2_REFUSED_STREAM) {
        exchange.onError(this.failure ?? failure ?? coded("ECONNRESET", "the stream closed before the response's end"))
      } else if (!(body instanceof Readable) && (this.retired || exchange.returns++ < maxReturns))
        this.owner.giveBack(exchange)
      else exchange.onError(coded("ERR_HTTP2_REFUSED_STREAM", "the server refused the stream"))
    })
    if (body instanceof Readable) body.pipe(stream)
    else if (body !== undefined) stream.end(body)
  }

  destroy(error: Error): void {
    for (const exchange of this.exchanges) exchange.onError(error)
    this.session.destroy()
    this.socket.destroy()
  }
}
