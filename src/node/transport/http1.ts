/** One HTTP/1.1 connection, which carries one request at a time and is kept alive for the next. */
import type { Socket } from "node:net"
import { Readable } from "node:stream"
import type * as Undici from "undici/index.js"
// undici's index also loads its fetch, cache, mocks and WebSocket, which takes four times as long as the client alone.
// @ts-expect-error Only the index has declarations.
import UntypedClient from "undici/lib/dispatcher/client.js"
import type { HttpConnection, ConnectionPool } from "./connection.js"
import type { HttpTransaction, TransactionHolder } from "./transaction.js"
import { headersTooLarge, maxHeaderBytes, readHeaders } from "./headers.js"

const Client: typeof Undici.Client = UntypedClient

/** It has no code, since some codes make undici ask for a connection again without end. */
const closed = (socket: Socket): Error => new Error("the connection is closed", { cause: socket.errored })

/** How long undici keeps a connection whose server has named its own timeout: until 2 seconds before that. */
const serverIdleTimeout = (keepAlive: string | undefined): number | undefined => {
  const seconds = /timeout=(\d+)/.exec(keepAlive ?? "")?.[1]
  return seconds === undefined ? undefined : Math.min(Number(seconds) * 1000 - 2000, 600_000)
}

/**
 * One HTTP/1.1 socket, with undici to write and parse. It has one transaction at a time, so it is its own handler.
 * Of undici's two handler interfaces, this is the one that it calls with no wrapper and no header object between.
 */
export class Http1 implements HttpConnection, TransactionHolder, Undici.Dispatcher.DispatchHandler {
  private readonly client: Undici.Client
  private transaction: HttpTransaction | undefined = undefined
  private resumeParser: (() => void) | undefined = undefined
  private written = false
  private used = false
  private closing = false
  /** The latest response's `Keep-Alive` header. */
  private keepAlive: string | undefined = undefined
  /** By the wall clock, the only one that runs while a machine sleeps. */
  private idleSince = Date.now()
  /** The bytes left of the response's `Content-Length`. NaN where it has none. */
  private remaining = NaN
  /** A proxy that forwards is told the whole URL. */
  private readonly prefix: string

  constructor(
    private readonly socket: Socket,
    private readonly pool: ConnectionPool
  ) {
    const { idleTimeout, origin, proxy } = pool
    this.prefix = proxy !== undefined && origin.protocol === "http:" ? origin.origin : ""
    const expire = (): void => void socket.destroy()
    // undici applies its idle timeout only after the first request.
    socket.unref().setTimeout(idleTimeout, expire)
    this.client = new Client(origin.origin, {
      headersTimeout: 0,
      bodyTimeout: 0,
      maxHeaderSize: maxHeaderBytes,
      keepAliveTimeout: idleTimeout,
      // undici stalls if this callback is called synchronously.
      connect: (_, callback) =>
        queueMicrotask(() =>
          socket.destroyed ? callback(closed(socket), null) : callback(null, socket.setTimeout(0).ref())
        )
    })
  }

  hasRoom(): boolean {
    if (this.transaction !== undefined) return false
    // A process that was frozen gets here before the idle timer fires, and before it learns that the server has left.
    const idle = Date.now() - this.idleSince
    if (idle > 1000 && idle > (serverIdleTimeout(this.keepAlive) ?? this.pool.idleTimeout)) {
      this.socket.destroy()
    }
    return !this.socket.destroyed
  }

  start(transaction: HttpTransaction): void {
    const { origin, proxy } = this.pool
    const { body = null } = transaction
    const { method } = transaction.request
    const headers = transaction.headerList()
    if (this.prefix !== "" && proxy!.authorization) headers.push("proxy-authorization", proxy!.authorization)
    transaction.holder = this
    this.transaction = transaction
    this.written = false
    // Without a fixed `servername`, undici reconnects when a request has its own Host.
    const options = { method, path: this.prefix + transaction.path, headers, body, servername: origin.hostname }
    this.client.dispatch(options, this)
  }

  private detach(): HttpTransaction | undefined {
    const { transaction } = this
    if (transaction !== undefined) transaction.holder = undefined
    this.transaction = undefined
    return transaction
  }

  onConnect(): void {
    this.written = true
  }

  onHeaders(status: number, raw: Array<Buffer>, resume: () => void): boolean {
    if (status < 200) return true
    const { headers, setCookies } = readHeaders(raw)
    this.resumeParser = resume
    this.remaining = Number(headers["content-length"])
    this.closing = headers["connection"] === "close"
    this.keepAlive = headers["keep-alive"]
    this.transaction?.onHead(status, headers, setCookies)
    return true
  }

  onData(chunk: Buffer): boolean {
    if (chunk.length === 0 || this.transaction === undefined) return true
    this.remaining -= chunk.length
    // Never pause on the last byte, or undici would report a cut body when the server closes.
    return this.transaction.sink.onChunk(chunk) || this.remaining === 0
  }

  onComplete(trailers: ReadonlyArray<Buffer | string> | null): void {
    const transaction = this.detach()
    if (transaction === undefined) return
    if (trailers?.length) transaction.trailers = readHeaders(trailers).headers
    const { body } = transaction
    const uploading =
      body !== undefined && (body instanceof Readable ? !body.readableEnded : this.socket.writableLength > 0)
    this.used = true
    this.idleSince = Date.now()
    if (this.closing || uploading) this.socket.destroy()
    else this.pool.offer(this)
    transaction.sink.onEnd()
  }

  onError(error: Error): void {
    const transaction = this.detach()
    // A kept connection that closed before the request was written says nothing about that request.
    const stale = this.used && !this.written && this.socket.destroyed
    this.socket.destroy()
    if (stale && transaction !== undefined) this.pool.giveBack(transaction)
    else transaction?.onError(error.name === "HeadersOverflowError" ? headersTooLarge() : error)
  }

  resume(): void {
    // undici has one parser for all sockets, and the caller may be inside it.
    if (this.resumeParser !== undefined) queueMicrotask(this.resumeParser)
  }

  drop(): void {
    this.detach()
    this.socket.destroy()
  }

  destroy(error: Error): void {
    this.socket.destroy()
    this.detach()?.onError(error)
  }
}
