import { makeDial } from "./dial.js"
import { coded, Exchange } from "./exchange.js"
import type { Settings } from "./options.js"
import { Pool } from "./pool.js"
import type { Send } from "./wire.js"

/** Sends each exchange through the pool of its origin. A pool lasts only as long as it has a connection. */
export const makeSender = (settings: Settings): { readonly send: Send; readonly close: () => void } => {
  const dial = makeDial(settings)
  const pools = new Map<string, Pool>()
  /** HTTP/1.1 pools for origins that have HTTP/2 as well. */
  const fallbacks = new Map<string, Pool>()
  /** Those that a server has asked for. All requests to its origin use such a pool for as long as it lasts. */
  const required = new WeakSet<Pool>()
  let closed: Error | undefined

  const open = (origin: string, home: Map<string, Pool>): Pool => {
    const url = new URL(origin)
    if (!/^https?:$/.test(url.protocol)) throw coded("ERR_INVALID_PROTOCOL", "the URL is neither http nor https")
    const forget = (): void => void (home.get(origin) === pool && home.delete(origin))
    const pool: Pool = new Pool(url, home === fallbacks, settings, dial, forget, route)
    home.set(origin, pool)
    return pool
  }

  const poolFor = ({ origin, route }: Exchange): Pool => {
    const fallback = fallbacks.size === 0 ? undefined : fallbacks.get(origin)
    if (route === "http1Preferred") return fallback ?? open(origin, fallbacks)
    if (route === "http1Required") {
      const pool = fallback ?? open(origin, fallbacks)
      required.add(pool)
      return pool
    }
    return fallback !== undefined && required.has(fallback) ? fallback : (pools.get(origin) ?? open(origin, pools))
  }

  const route = (exchange: Exchange): void => {
    try {
      if (closed !== undefined) throw closed
      poolFor(exchange).submit(exchange)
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
    for (const pool of [...pools.values(), ...fallbacks.values()]) pool.destroy(closed)
    pools.clear()
    fallbacks.clear()
  }
  return { send, close }
}
