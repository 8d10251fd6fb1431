/**
 * One HTTP/2 connection. It decides whether it takes another request, and what becomes of one whose stream closed
 * early: a request that the server did not act on is sent again, and any other fails.
 *
 * It is on `node:http2`, since undici 7 makes a POST or an upload wait for every other stream, and on a graceful
 * GOAWAY fails one request under way and sends the others again.
 */
import * as http2 from "node:http2"
import type { Socket } from "node:net"
import { describe } from "../../protocol/invalid.js"
import { needsOf } from "./callbacks.js"
import type { ConnectionPool, HttpConnection } from "./connection.js"
import { headersTooLarge, maxHeaderBytes, toHttp2Headers } from "./headers.js"
import { Http2Stream, type StreamConnection } from "./http2Stream.js"
import { Liveness } from "./liveness.js"
import { ReceiveWindow, sharedWindow, smallestWindow } from "./receiveWindow.js"
import { coded, type HttpTransaction } from "./transaction.js"

const { NGHTTP2_ENHANCE_YOUR_CALM, NGHTTP2_HTTP_1_1_REQUIRED, NGHTTP2_REFUSED_STREAM } = http2.constants
const maxReturns = 3
/** The most streams on one connection, whatever the server allows. */
const streamLimit = 1000
/** Stream ids end at 2^31. */
const lastStreamId = 2 ** 31 - 1000
/** Servers take many resets on one connection for an attack, and end it with all its other requests. */
const maxCancels = 100
/** gRPC servers end a connection that sends more PINGs than this with no response in between. */
const maxPings = 2
/** Past this, nginx and others end the whole connection, where HTTP/1.1 gets a 400, 414 or 431. */
const safeHeaderBytes = 8192
/** The longest quiet after which a connection is used without a probe. */
const maxQuiet = 4000

export class Http2 implements HttpConnection, StreamConnection {
  readonly liveness: Liveness
  private readonly session: http2.ClientHttp2Session
  private readonly window: ReceiveWindow
  private readonly streams = new Set<Http2Stream>()
  private readonly idle: NodeJS.Timeout
  /** Until the server has named its limit, one stream is safe. */
  private maxStreams = 1
  private hasSettings = false
  private maxRequestHeaderBytes = safeHeaderBytes
  /** Whether it takes no more requests, and closes after its last. */
  private draining = false
  private goaway: { readonly code: number; readonly lastStream: number; readonly overPings: boolean } | undefined =
    undefined
  private cancels = 0
  private writtenBeforeProbe = NaN
  /** Whether the connection ended over the size of the one response that it waited for. */
  private overflowed: boolean | undefined = undefined
  private failure: Error | undefined = undefined

  constructor(
    private readonly socket: Socket,
    private readonly pool: ConnectionPool,
    roundTrip: number
  ) {
    const session = (this.session = http2.connect(pool.origin.origin, {
      createConnection: () => socket,
      // Node's header limits are set high and checked here instead, since Node gives no reason when a stream passes
      // one.
      settings: { enablePush: false, initialWindowSize: smallestWindow, maxHeaderListSize: 16 * maxHeaderBytes },
      maxHeaderListPairs: maxHeaderBytes / 2,
      maxSendHeaderBlockLength: 2 ** 30,
      // Node counts queued uploads against this, and resets streams at its default of 10 MB.
      maxSessionMemory: 4096
    }))
    this.window = new ReceiveWindow(session)
    this.liveness = new Liveness(
      {
        bytesRead: () => socket.bytesRead,
        probe: () => this.probe(),
        onChange: () => this.review(),
        onDead: () => this.destroy(coded("ETIMEDOUT", "the server has stopped answering on this connection"))
      },
      roundTrip,
      Math.min(Math.max(pool.idleTimeout, 1000), maxQuiet)
    )
    this.idle = setTimeout(() => this.streams.size === 0 && this.close(), pool.idleTimeout).unref()
    const watch = setInterval(() => this.streams.size > 0 && this.liveness.watch(), 1000).unref()
    socket.once("close", () => (clearTimeout(this.idle), clearInterval(watch), this.liveness.stop()))
    session
      .on("error", (error) => (this.failure = error))
      .on("connect", () => session.destroyed || session.setLocalWindowSize(sharedWindow))
      .on("localSettings", () => (this.liveness.heard(), this.review()))
      .on("remoteSettings", ({ maxConcurrentStreams = streamLimit }) => {
        // If the server allows no streams, let one wait in the session. Otherwise the pool would keep opening
        // connections.
        this.maxStreams = Math.min(Math.max(1, maxConcurrentStreams), streamLimit)
        this.hasSettings = true
        pool.offer(this)
      })
      .on("goaway", (code, lastStream, reason?: Buffer) => {
        const overPings = code === NGHTTP2_ENHANCE_YOUR_CALM && String(reason) === "too_many_pings"
        if (overPings) pool.stopPings()
        this.goaway = { code, lastStream, overPings }
        this.drain()
      })
      // Node only ends the socket, which a server can then hold open.
      .on("close", () => socket.destroy())
      .unref()
  }

  private get isOpen(): boolean {
    return !this.draining && !this.session.closed && !this.session.destroyed
  }

  get settling(): boolean {
    const { state } = this.liveness
    if (!this.isOpen || state === "silent") return false
    return state === "checking" || !this.hasSettings || !this.window.allows(this.streams.size + 1)
  }

  hasRoom(): boolean {
    return (
      this.streams.size < this.maxStreams &&
      this.isOpen &&
      this.liveness.confirm() &&
      this.window.allows(this.streams.size + 1)
    )
  }

  start(transaction: HttpTransaction): void {
    const { headers, size } = toHttp2Headers(transaction, this.pool.origin.host)
    if (transaction.route === "http1Missing" || this.pool.onlyHttp2) this.maxRequestHeaderBytes = Infinity
    if (size > this.maxRequestHeaderBytes) {
      transaction.route = "http1Preferred"
      return this.pool.giveBack(transaction)
    }
    let started: Http2Stream
    try {
      this.window.makeRoomFor(this.streams.size + 1)
      started = new Http2Stream(this.session, headers, transaction, this)
    } catch (thrown) {
      return transaction.onError(coded("UND_ERR_INVALID_ARG", describe(thrown)))
    }
    if (this.streams.add(started).size === 1) this.session.ref()
    if (started.stream.id! > lastStreamId) this.draining = true
    this.liveness.expectAnswer()
  }

  /** A server must answer SETTINGS at once too. It stands in where Node or the server would refuse a PING. */
  private probe(): void {
    const { session } = this
    if (session.destroyed) return
    this.writtenBeforeProbe = this.socket.bytesWritten
    if (!session.closed && !session.connecting && this.liveness.probesSinceResponse <= maxPings && this.pool.mayPing) {
      session.ping((error) => error || this.liveness.heard())
    } else if (!session.pendingSettingsAck) session.settings({})
  }

  /**
   * After most protocol errors, nghttp2 stops reading and writing, and Node 20 tells nobody. The sign is a probe that
   * stays in the queue, though the socket has nothing else to write.
   */
  private get hasStopped(): boolean {
    const { session, socket } = this
    const writing = (socket as { _handle?: { writeQueueSize?: number } })._handle?.writeQueueSize !== 0
    if (writing || session.destroyed || socket.bytesWritten !== this.writtenBeforeProbe) return false
    return session.state.outboundQueueSize! > 0
  }

  /**
   * Node reports response headers far over the limit as a general protocol error. The sign of them is many bytes that
   * reached no stream. The error is blamed on a request only if no other one is waiting for headers.
   */
  private noteProtocolError(): void {
    this.overflowed ??=
      this.liveness.undeliveredBytes > maxHeaderBytes / 8 &&
      [...this.streams].filter((stream) => !stream.answered).length === 1
  }

  private endAfterProtocolError(): void {
    this.noteProtocolError()
    this.failure = coded("ERR_HTTP2_ERROR", "the server broke the rules of HTTP/2, or sent a header that is too large")
    this.draining = true
    this.close()
  }

  onLargeBody(): void {
    if (this.window.grow(this.streams.size)) this.liveness.expectAnswer()
  }

  onCancel(): void {
    if (++this.cancels >= maxCancels && !this.draining && this.pool.canGrow) this.drain()
  }

  private drain(): void {
    this.draining = true
    this.review()
  }

  /**
   * Closes a connection that is of no more use, and has the pool look at its waiting requests again. That is put off,
   * since this can be called from inside the pool or Node's parser.
   */
  private review(): void {
    setImmediate(() => {
      const silent = this.liveness.state === "silent"
      if (this.streams.size === 0 && (this.draining || silent)) this.close()
      else if (silent && this.hasStopped) this.endAfterProtocolError()
      if (!this.socket.destroyed) this.pool.offer(this)
    })
  }

  onClose(closed: Http2Stream, unfinished: HttpTransaction | undefined): void {
    if (closed.failure?.code === "ERR_HTTP2_ERROR") this.noteProtocolError()
    // Node gives each stream a code when the connection ends, so only one on a live connection is the server's.
    const wasReset = this.failure === undefined && !this.session.destroyed && closed.failure?.code !== "ERR_HTTP2_ERROR"
    const wasFull = this.streams.size === this.maxStreams
    this.streams.delete(closed)
    // Node's server sends this code when a connection uses too much memory, and would send it to the retries too.
    if (closed.stream.rstCode === NGHTTP2_ENHANCE_YOUR_CALM && this.pool.canGrow) this.drain()
    if (this.streams.size === 0) {
      if (!this.isOpen || this.liveness.state === "silent") this.close()
      else {
        this.session.unref()
        this.idle.refresh()
      }
    }
    if (wasFull && this.isOpen) this.pool.offer(this)
    if (unfinished !== undefined) this.resendOrFail(closed, unfinished, wasReset)
  }

  private resendOrFail(closed: Http2Stream, transaction: HttpTransaction, wasReset: boolean): void {
    const { id = Infinity, rstCode } = closed.stream
    const { code, lastStream = Infinity } = this.goaway ?? {}
    // A GOAWAY that asks for HTTP/1.1 names the stream that caused it. Node gives its code to every stream.
    const needsHttp1 = code === NGHTTP2_HTTP_1_1_REQUIRED ? id >= lastStream : rstCode === NGHTTP2_HTTP_1_1_REQUIRED
    const refused = id > lastStream || (rstCode === NGHTTP2_REFUSED_STREAM && code !== NGHTTP2_REFUSED_STREAM)
    if (closed.answered || !(refused || needsHttp1)) {
      return transaction.onError(this.causeOf(closed, wasReset && needsOf(transaction.request)?.resetCodes === true))
    }
    // A server that took earlier requests before it left is making progress, however often this one is passed on.
    const mayReturn = needsHttp1 || (id > lastStream && lastStream > 0) || transaction.returns++ < maxReturns
    if (!mayReturn || (needsHttp1 && this.pool.onlyHttp2) || !closed.rewind(transaction)) {
      const message = needsHttp1 ? "the server asks for HTTP/1.1" : "the server refused the stream"
      return transaction.onError(coded("ERR_HTTP2_REFUSED_STREAM", message))
    }
    if (needsHttp1) transaction.route = "http1Required"
    this.pool.giveBack(transaction)
  }

  private causeOf(closed: Http2Stream, namesReset: boolean): Error {
    if (this.overflowed && !closed.answered) return headersTooLarge()
    if (this.goaway?.overPings) return coded("ERR_HTTP2_SESSION_ERROR", "the server left because of too_many_pings")
    if (!this.hasSettings && this.pool.origin.protocol === "http:") {
      return coded("ERR_HTTP2_ERROR", "the server did not answer in HTTP/2. It may need https, or have only HTTP/1.1")
    }
    if (namesReset) return coded(`RST_STREAM_${closed.stream.rstCode}`, "the server reset the stream")
    return this.failure ?? closed.failure ?? coded("ECONNRESET", "the stream closed before the response's end")
  }

  /** Sends GOAWAY and closes, without waiting for a server that may be gone. */
  private close(): void {
    this.liveness.stop()
    this.session.destroy()
    setImmediate(() => this.socket.destroy())
  }

  destroy(error: Error): void {
    this.draining = true
    for (const stream of this.streams) stream.fail(error)
    this.liveness.stop()
    this.session.destroy()
    this.socket.destroy()
  }
}
