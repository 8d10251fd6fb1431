/** What connection.ts asks of the two ways to reach Redis: dialUrl.ts, and dialCustom.ts for the user's own client. */
import type { Redis } from "ioredis"
import type { Layout } from "./layout.js"

/** The commands in use, which a client of one server and a client of a cluster both have. */
export type Commands = Pick<Redis, "call" | "eval" | "hexists" | "hgetBuffer" | "hlen" | "ping" | "set" | "unsubscribe">

/** One connection, from the first try to open it until it is lost or closed. */
export interface Lifetime {
  /** Reports that the connection is of no more use. */
  readonly lose: (fault: unknown) => void
  /** Runs `close` when the connection is given up, or now if it has been. */
  readonly onEnd: (close: () => void) => void
  /** Given for a subscriber. */
  readonly onMessage: ((channel: string, layout: Layout) => void) | undefined
}

/** A client that is ready, and the names to use on it. */
export interface Opened {
  readonly client: Commands
  readonly layout: Layout
}

/** Opens one connection, which never reconnects or sends a command again by itself. */
export type Dial = (lifetime: Lifetime) => Promise<Opened>
