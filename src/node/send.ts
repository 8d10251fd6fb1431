import { makeDial } from "./dial.js"
import { coded, Exchange } from "./exchange.js"
import type { Settings } from "./options.js"
import { Pool } from "./pool.js"
import type { Send } from "./wire.js"

/** Sends each exchange through the pool of its origin. A pool lasts only as long as it has a connection. */
export const makeSender = (settings: Settings): { readonly send: Send; readonly close: () => void } => {
  const dial = makeDial(settings)
  const pools = new Map<string, Pool>()
  let closed: Error | undefined

  const open = (origin: string): Pool => {
    const url = new URL(origin)
    if (!/^https?:$/.test(url.protocol)) throw coded("ERR_INVALID_PROTOCOL", "the URL is neither http nor https")
    const pool: Pool = new Pool(url, settings, dial, () => pools.get(origin) === pool && pools.delete(origin), route)
    pools.set(origin, pool)
    return pool
  }

  const route = (exchange: Exchange): void => {
    try {
      if (closed !== undefined) throw closed
      const pool = pools.get(exchange.origin) ?? open(exchange.origin)
      pool.submit(exchange)
    } catch (thrown) {
      exchange.onError(thrown)
    }
  }

  const send: Send = (request, receiver) => {
    const exchange = new Exchange(request, receiver)
    route(exchange)
    return exchange
  }

  const close = (): void => {
    closed = coded("UND_ERR_CLOSED", "the transport's Layer is closed")
    for (const pool of pools.values()) pool.destroy(closed)
    pools.clear()
  }
  return { send, close }
}
