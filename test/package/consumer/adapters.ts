// The entry points of the platforms. Without declarations these would be `any`, and the wrong calls would compile.
// The compiler can write the type of a storage Layer only where `Lock` is in scope.
import type { Lock } from "effect-networking"
import { BrowserStorage, BrowserTransport } from "effect-networking/browser"
import { NodeStorage, NodeTransport } from "effect-networking/node"
import { RedisStorage } from "effect-networking/redis"

export const Files = NodeStorage.layer({ directory: ".state" })
export const Pool = NodeTransport.layer({ maxConnections: 16 })
export const Tabs = BrowserStorage.layer()
export type Locks = Lock.Lock
export const Uploads = BrowserTransport.layer
export const Shared = RedisStorage.layer({ url: "redis://127.0.0.1" })

// @ts-expect-error the directory is text
NodeStorage.layer({ directory: 1 })
// @ts-expect-error a Layer is no number
BrowserStorage.layer() satisfies number
// @ts-expect-error the URL is no number
RedisStorage.layer({ url: 1 })
