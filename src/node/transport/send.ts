/** Keeps the pools, and picks one for each request by its origin and by whether it needs HTTP/1.1. */
import { RefusedRedirect } from "../../pipeline/transport/transportError.js"
import { originOf } from "../../protocol/url.js"
import type { Outgoing, StartRequest } from "./callbacks.js"
import { makeDial } from "./dial.js"
import type { TransportSettings } from "./options.js"
import { Pool } from "./pool.js"
import { coded, HttpTransaction } from "./transaction.js"

/** Whether a redirect or a page's link has led to an origin that neither the client nor the caller has named. */
const isChosenByStranger = ({ call, url }: Outgoing): boolean => {
  if (call === undefined || (call.redirects === 0 && !call.extras?.serverChoseUrl) || call.trusts(url)) return false
  return call.extras?.serverChoseUrl === true || originOf(url) !== originOf(call.request!.url)
}

/** Sends each transaction through the pool of its origin. A pool lasts only as long as it has a connection. */
export const makeSender = (
  settings: TransportSettings
): { readonly send: StartRequest; readonly close: () => void } => {
  const dial = makeDial(settings)
  const pools = new Map<string, Pool>()
  /** HTTP/1.1 pools for origins that have HTTP/2 as well. */
  const fallbacks = new Map<string, Pool>()
  /** The fallback pools that a server has asked for. While one lasts, all requests to its origin use it. */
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

  const poolFor = ({ origin, route }: HttpTransaction): Pool => {
    const fallback = fallbacks.size === 0 ? undefined : fallbacks.get(origin)
    if (route === "http1Preferred") return fallback ?? open(origin, fallbacks)
    if (route === "http1Required") {
      const pool = fallback ?? open(origin, fallbacks)
      required.add(pool)
      return pool
    }
    return fallback !== undefined && required.has(fallback) ? fallback : (pools.get(origin) ?? open(origin, pools))
  }

  const route = (transaction: HttpTransaction): void => {
    try {
      if (closed !== undefined) throw closed
      poolFor(transaction).submit(transaction)
    } catch (thrown) {
      transaction.onError(thrown)
    }
  }

  const send: StartRequest = (request, receiver) => {
    const transaction = new HttpTransaction(request, receiver)
    const { origin } = transaction
    if (isChosenByStranger(request) && settings.socketPathFor(new URL(origin)) !== undefined) {
      transaction.onError(new RefusedRedirect(`another server may not lead a call to the Unix socket of ${origin}`))
    } else route(transaction)
    return transaction
  }

  const close = (): void => {
    closed = coded("UND_ERR_CLOSED", "the transport's Layer is closed")
    for (const pool of [...pools.values(), ...fallbacks.values()]) pool.destroy(closed)
    pools.clear()
    fallbacks.clear()
  }
  return { send, close }
}
