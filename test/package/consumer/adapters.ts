// The entry points of the platforms. Without declarations these would be `any`, and the wrong calls would compile.
// The compiler can write the type of a storage Layer only where `Lock` is in scope.
import type { Lock } from "effect-networking"
import { BrowserStorage, BrowserTransport } from "effect-networking/browser"
import { NodeStorage, NodeTransport } from "effect-networking/node"
import { RedisStorage } from "effect-networking/redis"
import { Cluster, Redis } from "ioredis"

export const Files = NodeStorage.layer({ directory: ".state" })
export const Pool = NodeTransport.layer({ maxConnections: 16 })
export const Tabs = BrowserStorage.layer()
export type Locks = Lock.Lock
export const Uploads = BrowserTransport.layer
export const Shared = RedisStorage.layer({ url: "redis://127.0.0.1" })
export const Clustered = RedisStorage.layer({ connect: () => new Cluster([{ host: "127.0.0.1", port: 7000 }]) })
export const Awaited = RedisStorage.layer({ connect: async () => new Redis({ lazyConnect: true }), lease: 5000 })
export interface Extended extends RedisStorage.Options {
  readonly label: string
}

// @ts-expect-error the directory is text
NodeStorage.layer({ directory: 1 })
// @ts-expect-error a Layer is no number
BrowserStorage.layer() satisfies number
// @ts-expect-error the URL is no number
RedisStorage.layer({ url: 1 })
// @ts-expect-error it takes a function, and no client
RedisStorage.layer({ connect: new Redis() })
// @ts-expect-error the function gives a client, and no options
RedisStorage.layer({ connect: () => ({ host: "127.0.0.1" }) })
// @ts-expect-error only one of the two may be given
RedisStorage.layer({ url: "redis://127.0.0.1", connect: () => new Redis() })
