/**
 * The connection pool of one origin. It queues requests, gives each a connection with room, and opens more as needed.
 */
import type { TLSSocket } from "node:tls"
import type { ConnectionPool, HttpConnection } from "./connection.js"
import type { Dial, Dialled } from "./dial.js"
import { Http1 } from "./http1.js"
import { Http2 } from "./http2.js"
import type { TransportSettings } from "./options.js"
import type { Proxy } from "./proxy.js"
import { coded, type HttpTransaction, type TransactionHolder } from "./transaction.js"

/**
 * - `negotiated`: the server picks the protocol in the TLS handshake. Without TLS it is HTTP/1.1.
 * - `fallback`: HTTP/1.1, for the requests that an HTTP/2 connection to the same origin could not take.
 * - `http2`: HTTP/2 only, with or without TLS.
 */
export type PoolKind = "negotiated" | "fallback" | "http2"

/** How long all requests wait for a lone attempt to connect, before one more is started beside it. */
const slowAttempt = 1000
const maxPingless = 1000

/**
 * The connections to one origin, and the transactions that wait for one. undici's own pool cannot take back a queued
 * request, and opens a connection for each request of a burst before it learns that one would carry them all.
 */
export class Pool implements ConnectionPool, TransactionHolder {
  readonly proxy: Proxy | undefined
  readonly idleTimeout: number
  private readonly connections = new Set<HttpConnection>()
  /** The connections that had room when last checked. The latest is used first, so that spare ones expire. */
  private ready: Array<HttpConnection> = []
  /** The connections that have had no request yet, with the timings of connecting. */
  private readonly fresh = new Map<HttpConnection, Dialled>()
  private readonly attempts = new Set<() => void>()
  private readonly waiting = new Set<HttpTransaction>()
  /** Whether the next connection may turn out to carry many transactions, so that only one is opened at a time. */
  private mayMultiplex: boolean
  /** Runs while the latest attempt to connect is recent. Until it fires, no further attempt is started. */
  private attemptTimer: NodeJS.Timeout | undefined = undefined
  private lastAttemptFailed = false

  constructor(
    readonly origin: URL,
    private readonly kind: PoolKind,
    private readonly settings: TransportSettings,
    private readonly dial: Dial,
    /** The origins that want no PINGs. It outlasts the pool, which ends with its last connection. */
    private readonly pingless: Set<string>,
    private readonly onEmpty: () => void,
    readonly giveBack: (transaction: HttpTransaction) => void
  ) {
    this.proxy = settings.proxyFor(origin)
    this.idleTimeout = settings.idleTimeout
    this.mayMultiplex = this.offersHttp2
  }

  private get offersHttp2(): boolean {
    return this.onlyHttp2 || (this.kind === "negotiated" && this.settings.http2 && this.origin.protocol === "https:")
  }

  get onlyHttp2(): boolean {
    return this.kind === "http2"
  }

  get mayPing(): boolean {
    return !this.pingless.has(this.origin.origin)
  }

  stopPings(): void {
    const { pingless } = this
    if (pingless.add(this.origin.origin).size > maxPingless) pingless.delete(pingless.values().next().value!)
  }

  get canGrow(): boolean {
    return this.connections.size < this.settings.maxConnections
  }

  submit(transaction: HttpTransaction): void {
    const connection = this.waiting.size === 0 ? this.take() : undefined
    if (connection !== undefined) return this.start(connection, transaction)
    transaction.holder = this
    this.waiting.add(transaction)
    this.advance()
  }

  offer(connection: HttpConnection): void {
    if (connection instanceof Http1 || !this.ready.includes(connection)) this.ready.push(connection)
    if (this.waiting.size > 0) this.advance()
  }

  private take(): HttpConnection | undefined {
    const { ready } = this
    while (ready.length > 0 && !ready[ready.length - 1]!.hasRoom()) ready.pop()
    return ready[ready.length - 1]
  }

  private start(connection: HttpConnection, transaction: HttpTransaction): void {
    const dialled = this.fresh.size === 0 ? undefined : this.fresh.get(connection)
    if (dialled !== undefined) {
      this.fresh.delete(connection)
      Object.assign(transaction.timings, {
        dns: dialled.dns,
        connect: dialled.connect,
        tls: dialled.tls,
        reused: false
      })
    }
    if (connection instanceof Http1) this.ready.pop()
    transaction.holder = undefined
    connection.start(transaction)
  }

  private advance(): void {
    const { attempts, connections, waiting } = this
    for (const transaction of waiting) {
      const connection = this.take()
      if (connection === undefined) break
      waiting.delete(transaction)
      this.start(connection, transaction)
    }
    const wanted = Math.min(
      waiting.size,
      this.mayMultiplex ? Math.max(1, attempts.size + (this.attemptTimer === undefined ? 1 : 0)) : Infinity,
      this.settings.maxConnections - connections.size
    )
    const settling = this.mayMultiplex && [...connections].some((connection) => connection.settling)
    if (!settling) while (attempts.size < wanted) this.connect()
    if (connections.size + attempts.size > 0) return
    clearTimeout(this.attemptTimer)
    this.onEmpty()
  }

  private connect(): void {
    const cancel: () => void = this.dial(
      this.origin,
      this.proxy,
      this.offersHttp2,
      (dialled) => (this.attempts.delete(cancel), this.adopt(dialled)),
      (error) => (this.attempts.delete(cancel), this.onFailedAttempt(error))
    )
    this.attempts.add(cancel)
    if (!this.mayMultiplex) return
    clearTimeout(this.attemptTimer)
    this.attemptTimer = setTimeout(() => ((this.attemptTimer = undefined), this.advance()), slowAttempt).unref()
  }

  /**
   * A failed attempt to connect fails one waiting request, unless other attempts are left for all of them. Where HTTP/2
   * is expected, attempts are made one at a time, so a second failure in a row fails every waiting request. Otherwise
   * the last request would have to wait for one failed attempt for each request before it.
   */
  private onFailedAttempt(error: Error): void {
    const failsAll = this.mayMultiplex && this.lastAttemptFailed
    const affected = failsAll ? this.waiting.size : this.waiting.size > this.attempts.size ? 1 : 0
    this.lastAttemptFailed = !failsAll
    const failed: Array<HttpTransaction> = []
    for (const transaction of this.waiting) {
      if (failed.length === affected) break
      this.waiting.delete(transaction)
      transaction.holder = undefined
      failed.push(transaction)
    }
    if (failsAll) this.cancelSpareAttempts(0)
    this.advance()
    for (const transaction of failed) {
      if (this.kind === "fallback" && transaction.route === "http1Preferred") {
        transaction.route = "http1Missing"
        this.giveBack(transaction)
      } else transaction.onError(error)
    }
  }

  private adopt(dialled: Dialled): void {
    const { socket } = dialled
    const protocol = this.onlyHttp2 && this.origin.protocol === "http:" ? "h2" : (socket as TLSSocket).alpnProtocol
    // A server with only HTTP/2 may finish the handshake all the same, and name no protocol.
    if (this.kind === "fallback" && protocol !== "http/1.1") {
      socket.destroy()
      return this.onFailedAttempt(
        coded("ERR_HTTP2_REFUSED_STREAM", "the server asks for HTTP/1.1, and does not offer it")
      )
    }
    if (this.onlyHttp2 && protocol !== "h2") {
      socket.destroy()
      return this.onFailedAttempt(
        coded("ERR_HTTP2_REFUSED_STREAM", "the call needs HTTP/2, which the server does not offer")
      )
    }
    this.lastAttemptFailed = false
    this.mayMultiplex = protocol === "h2"
    const connection = this.mayMultiplex
      ? new Http2(socket, this, dialled.tls || dialled.connect)
      : new Http1(socket, this)
    this.connections.add(connection)
    this.fresh.set(connection, dialled)
    socket.once("close", () => {
      this.connections.delete(connection)
      this.fresh.delete(connection)
      this.ready = this.ready.filter((other) => other !== connection)
      this.advance()
    })
    if (this.mayMultiplex) this.cancelSpareAttempts(0)
    this.offer(connection)
  }

  /** The oldest go first. */
  private cancelSpareAttempts(needed: number): void {
    for (const cancel of this.attempts) {
      if (this.attempts.size <= needed) break
      this.attempts.delete(cancel)
      cancel()
    }
  }

  resume(): void {}

  drop(transaction: HttpTransaction): void {
    this.waiting.delete(transaction)
    this.cancelSpareAttempts(this.waiting.size)
    if (this.waiting.size === 0) this.advance()
  }

  destroy(error: Error): void {
    for (const transaction of this.waiting) transaction.onError(error)
    for (const cancel of this.attempts) cancel()
    for (const connection of this.connections) connection.destroy(error)
  }
}
