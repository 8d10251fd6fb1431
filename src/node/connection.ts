import type { Exchange } from "./exchange.js"
import type { Proxy } from "./proxy.js"

export interface Connection {
  /** Whether it can start an exchange now. */
  readonly hasRoom: boolean
  /** Whether it is yet to learn how many exchanges it can carry. */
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
  /** Hears that a connection may have room again. */
  offer(connection: Connection): void
  /** Takes back an exchange that the server is known not to have acted on. */
  giveBack(exchange: Exchange): void
}
