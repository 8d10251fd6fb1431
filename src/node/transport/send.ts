/** Keeps the pools, and picks one for each request by its origin and by the protocol that it needs. */
import { RefusedRedirect } from "../../pipeline/transport/transportError.js"
import { originOf } from "../../protocol/url.js"
import { needsOf, type Outgoing, type StartRequest } from "./callbacks.js"
import { makeDial } from "./dial.js"
import type { TransportSettings } from "./options.js"
import { Pool, type PoolKind } from "./pool.js"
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
  const { cleartextHttp2 } = settings
  const dial = makeDial(settings)
  const pools = new Map<string, Pool>()
  /** HTTP/1.1 pools for origins that have HTTP/2 as well. */
  const fallbacks = new Map<string, Pool>()
  const http2Pools = new Map<string, Pool>()
  const homes = { negotiated: pools, fallback: fallbacks, http2: http2Pools }
  /** The fallback pools that a server has asked for. While one lasts, all requests to its origin use it. */
  const required = new WeakSet<Pool>()
  const pingless = new Set<string>()
  let closed: Error | undefined

  const open = (origin: string, kind: PoolKind): Pool => {
    const home = homes[kind]
    const url = new URL(origin)
    if (!/^https?:$/.test(url.protocol)) throw coded("ERR_INVALID_PROTOCOL", "the URL is neither http nor https")
    const forget = (): void => void (home.get(origin) === pool && home.delete(origin))
    const pool: Pool = new Pool(url, kind, settings, dial, pingless, forget, route)
    home.set(origin, pool)
    return pool
  }

  const poolFor = ({ origin, route }: HttpTransaction): Pool => {
    if (route === "http2Required") return http2Pools.get(origin) ?? open(origin, "http2")
    const fallback = fallbacks.size === 0 ? undefined : fallbacks.get(origin)
    if (route === "http1Preferred") return fallback ?? open(origin, "fallback")
    if (route === "http1Required") {
      const pool = fallback ?? open(origin, "fallback")
      required.add(pool)
      return pool
    }
    return fallback !== undefined && required.has(fallback)
      ? fallback
      : (pools.get(origin) ?? open(origin, "negotiated"))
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
    if (needsOf(request)?.http2 || (cleartextHttp2.size > 0 && cleartextHttp2.has(origin))) {
      transaction.route = "http2Required"
    }
    if (isChosenByStranger(request) && settings.socketPathFor(new URL(origin)) !== undefined) {
      transaction.onError(new RefusedRedirect(`another server may not lead a call to the Unix socket of ${origin}`))
    } else route(transaction)
    return transaction
  }

  const close = (): void => {
    closed = coded("UND_ERR_CLOSED", "the transport's Layer is closed")
    for (const pool of Object.values(homes).flatMap((home) => [...home.values()])) pool.destroy(closed)
    for (const home of Object.values(homes)) home.clear()
  }
  return { send, close }
}
