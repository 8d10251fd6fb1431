import type { TLSSocket } from "node:tls"
import type { Connection, Owner } from "./connection.js"
import type { Dial, Dialled } from "./dial.js"
import type { Exchange, Holder } from "./exchange.js"
import { Http1 } from "./http1.js"
import { Http2 } from "./http2.js"
import type { Settings } from "./options.js"
import type { Proxy } from "./proxy.js"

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

  constructor(
    readonly origin: URL,
    private readonly settings: Settings,
    private readonly dial: Dial,
    private readonly onEmpty: () => void,
    readonly giveBack: (exchange: Exchange) => void
  ) {
    this.proxy = settings.proxyFor(origin)
    this.idleTimeout = settings.idleTimeout
    this.mayMultiplex = settings.http2 && origin.protocol === "https:"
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
    while (ready.length > 0 && !ready[ready.length - 1]!.hasRoom) ready.pop()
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
      this.mayMultiplex ? 1 : Infinity,
      this.settings.maxConnections - connections.size
    )
    const settling = this.mayMultiplex && [...connections].some((connection) => connection.settling)
    if (!settling) while (attempts.size < wanted) this.connect()
    if (connections.size + attempts.size === 0) this.onEmpty()
  }

  private connect(): void {
    const cancel: () => void = this.dial(
      this.origin,
      this.proxy,
      (dialled) => (this.attempts.delete(cancel), this.adopt(dialled)),
      (error) => {
        this.attempts.delete(cancel)
        // All were waiting for a lone attempt. Otherwise it stood for one of them, unless that one has been served.
        const affected = this.mayMultiplex ? this.waiting.size : this.waiting.size > this.attempts.size ? 1 : 0
        const failed: Array<Exchange> = []
        for (const exchange of this.waiting) {
          if (failed.length === affected) break
          this.waiting.delete(exchange)
          exchange.holder = undefined
          failed.push(exchange)
        }
        this.advance()
        for (const exchange of failed) exchange.onError(error)
      }
    )
    this.attempts.add(cancel)
  }

  private adopt(dialled: Dialled): void {
    const { socket } = dialled
    this.mayMultiplex = (socket as TLSSocket).alpnProtocol === "h2"
    const connection = this.mayMultiplex ? new Http2(socket, this) : new Http1(socket, this)
    this.connections.add(connection)
    this.fresh.set(connection, dialled)
    socket.once("close", () => {
      this.connections.delete(connection)
      this.fresh.delete(connection)
      this.ready = this.ready.filter((other) => other !== connection)
      this.advance()
    })
    this.offer(connection)
  }

  resume(): void {}

  drop(exchange: Exchange): void {
    this.waiting.delete(exchange)
    for (const cancel of this.attempts) {
      if (this.attempts.size <= this.waiting.size) break
      this.attempts.delete(cancel)
      cancel()
    }
    if (this.waiting.size === 0) this.advance()
  }

  destroy(error: Error): void {
    for (const exchange of this.waiting) exchange.onError(error)
    for (const cancel of this.attempts) cancel()
    for (const connection of this.connections) connection.destroy(error)
  }
}
