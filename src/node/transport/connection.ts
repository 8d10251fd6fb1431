import type { Exchange } from "./exchange.js"
import type { Proxy } from "./proxy.js"

export interface Connection {
  /** Whether it can start an exchange now. One that has been quiet for too long finds that out here. */
  hasRoom(): boolean
  /** Whether it will soon know if it has room, so that it is too early to open another. */
  readonly settling?: boolean
  start(exchange: Exchange): void
  /** Fails its exchanges and closes its socket. */
  destroy(error: Error): void
}

/** A pool, as its connections see it. */
export interface Owner {
  readonly origin: URL
  readonly proxy: Proxy | undefined
  readonly idleTimeout: number
  /** Whether `maxConnections` allows one more. */
  readonly canGrow: boolean
  /** Hears that a connection may have room again. */
  offer(connection: Connection): void
  /** Takes back an exchange that the server is known not to have acted on. */
  giveBack(exchange: Exchange): void
}
