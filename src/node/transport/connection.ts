/** What a pool and its connections, HTTP/1.1 or HTTP/2, need of each other. */
import type { Proxy } from "./proxy.js"
import type { HttpTransaction } from "./transaction.js"

export interface HttpConnection {
  /** Whether it can start a transaction now. One that has been quiet for too long finds that out here. */
  hasRoom(): boolean
  /** Whether it will soon know if it has room, so that it is too early to open another. */
  readonly settling?: boolean
  start(transaction: HttpTransaction): void
  /** Fails its transactions and closes its socket. */
  destroy(error: Error): void
}

/** A pool, as its connections see it. */
export interface ConnectionPool {
  readonly origin: URL
  readonly proxy: Proxy | undefined
  readonly idleTimeout: number
  /** Whether all its connections are HTTP/2, with no falling back. */
  readonly onlyHttp2: boolean
  /** Whether `maxConnections` allows one more. */
  readonly canGrow: boolean
  /** False once the server has ended a connection over its PINGs. */
  readonly mayPing: boolean
  stopPings(): void
  /** Hears that a connection may have room again. */
  offer(connection: HttpConnection): void
  /** Takes back a transaction that the server is known not to have acted on. */
  giveBack(transaction: HttpTransaction): void
}
