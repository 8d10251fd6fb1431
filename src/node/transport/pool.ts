import type { TLSSocket } from "node:tls"
import type { Connection, Owner } from "./connection.js"
import type { Dial, Dialled } from "./dial.js"
import { coded, type Exchange, type Holder } from "./exchange.js"
import { Http1 } from "./http1.js"
import { Http2 } from "./http2.js"
import type { Settings } from "./options.js"
import type { Proxy } from "./proxy.js"

/** How long all requests wait for a lone attempt to connect, before one more is started beside it. */
const slowAttempt = 1000

/**
 * The connections to one origin, and the exchanges that wait for one. undici's own pool cannot take back a queued
 * request, and opens a connection for each request of a burst before it learns that one would carry them all.
 */
export class Pool implements Owner, Holder {
  readonly proxy: Proxy | undefined
  readonly idleTimeout: number
  private readonly connections = new Set<Connection>()
  /** Those that had room when last seen. The latest is used first, so that spare ones expire. */
  private ready: Array<Connection> = []
  /** Those that have carried nothing yet. */
  private readonly fresh = new Map<Connection, Dialled>()
  private readonly attempts = new Set<() => void>()
  private readonly waiting = new Set<Exchange>()
  /** Whether the next connection may turn out to carry many exchanges, so that only one is opened at a time. */
  private mayMultiplex: boolean
  /** Runs while the latest attempt is young enough to stand for all that wait. */
  private attemptTimer: NodeJS.Timeout | undefined = undefined
  private lastAttemptFailed = false

  constructor(
    readonly origin: URL,
    /** Whether it takes the requests that an HTTP/2 connection to the same origin could not. */
    private readonly isFallback: boolean,
    private readonly settings: Settings,
    private readonly dial: Dial,
    private readonly onEmpty: () => void,
    readonly giveBack: (exchange: Exchange) => void
  ) {
    this.proxy = settings.proxyFor(origin)
    this.idleTimeout = settings.idleTimeout
    this.mayMultiplex = this.offersHttp2 && origin.protocol === "https:"
  }

  private get offersHttp2(): boolean {
    return this.settings.http2 && !this.isFallback
  }

  get canGrow(): boolean {
    return this.connections.size < this.settings.maxConnections
  }

  submit(exchange: Exchange): void {
    const connection = this.waiting.size === 0 ? this.take() : undefined
    if (connection !== undefined) return this.start(connection, exchange)
    exchange.holder = this
    this.waiting.add(exchange)
    this.advance()
  }

  offer(connection: Connection): void {
    if (connection instanceof Http1 || !this.ready.includes(connection)) this.ready.push(connection)
    if (this.waiting.size > 0) this.advance()
  }

  private take(): Connection | undefined {
    const { ready } = this
    while (ready.length > 0 && !ready[ready.length - 1]!.hasRoom()) ready.pop()
    return ready[ready.length - 1]
  }

  private start(connection: Connection, exchange: Exchange): void {
    const dialled = this.fresh.size === 0 ? undefined : this.fresh.get(connection)
    if (dialled !== undefined) {
      this.fresh.delete(connection)
      Object.assign(exchange.timings, { dns: dialled.dns, connect: dialled.connect, tls: dialled.tls, reused: false })
    }
    if (connection instanceof Http1) this.ready.pop()
    exchange.holder = undefined
    connection.start(exchange)
  }

  private advance(): void {
    const { attempts, connections, waiting } = this
    for (const exchange of waiting) {
      const connection = this.take()
      if (connection === undefined) break
      waiting.delete(exchange)
      this.start(connection, exchange)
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
   * An attempt stands for one waiting exchange, unless that one has been served. Where one connection would carry
   * them all, a second failure in a row fails them all, or the last would wait for an attempt of each before it.
   */
  private onFailedAttempt(error: Error): void {
    const failsAll = this.mayMultiplex && this.lastAttemptFailed
    const affected = failsAll ? this.waiting.size : this.waiting.size > this.attempts.size ? 1 : 0
    this.lastAttemptFailed = !failsAll
    const failed: Array<Exchange> = []
    for (const exchange of this.waiting) {
      if (failed.length === affected) break
      this.waiting.delete(exchange)
      exchange.holder = undefined
      failed.push(exchange)
    }
    if (failsAll) this.cancelSpareAttempts(0)
    this.advance()
    for (const exchange of failed) {
      if (this.isFallback && exchange.route === "http1Preferred") {
        exchange.route = "http1Missing"
        this.giveBack(exchange)
      } else exchange.onError(error)
    }
  }

  private adopt(dialled: Dialled): void {
    const { socket } = dialled
    // A server with only HTTP/2 may finish the handshake all the same, and name no protocol.
    if (this.isFallback && (socket as TLSSocket).alpnProtocol !== "http/1.1") {
      socket.destroy()
      return this.onFailedAttempt(
        coded("ERR_HTTP2_REFUSED_STREAM", "the server asks for HTTP/1.1, and does not offer it")
      )
    }
    this.lastAttemptFailed = false
    this.mayMultiplex = (socket as TLSSocket).alpnProtocol === "h2"
    const connection = this.mayMultiplex ? new Http2(socket, this, dialled.tls) : new Http1(socket, this)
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

  drop(exchange: Exchange): void {
    this.waiting.delete(exchange)
    this.cancelSpareAttempts(this.waiting.size)
    if (this.waiting.size === 0) this.advance()
  }

  destroy(error: Error): void {
    for (const exchange of this.waiting) exchange.onError(error)
    for (const cancel of this.attempts) cancel()
    for (const connection of this.connections) connection.destroy(error)
  }
}
