/**
 * Opens a socket that is ready for a request: TCP or a Unix socket, any proxy tunnel, TLS and the check of pins, under
 * one timeout. It keeps TLS sessions to resume them.
 */
import * as net from "node:net"
import * as tls from "node:tls"
import { hostOf, nameOf, portOf } from "./address.js"
import { connectTcp } from "./connectTcp.js"
import type { TransportSettings } from "./options.js"
import type { Proxy } from "./proxy.js"
import { coded } from "./transaction.js"
import { pinOf } from "./trust.js"

/** A socket that is ready for a request, and how long each step to it took. */
export interface Dialled {
  readonly socket: net.Socket
  readonly dns: number
  readonly connect: number
  readonly tls: number
}

/** Opens a connection, and gives the means to cancel that. It never calls back at once, nor after a cancel. */
export type Dial = (
  origin: URL,
  proxy: Proxy | undefined,
  offerHttp2: boolean,
  onOpen: (dialled: Dialled) => void,
  onError: (error: Error) => void
) => () => void

const maxSessions = 100

const identify = (url: URL): tls.ConnectionOptions =>
  net.isIP(hostOf(url)) === 0 ? { host: hostOf(url), servername: nameOf(url) } : { host: hostOf(url) }

const tunnel = async (socket: net.Socket, origin: URL, { authorization }: Proxy): Promise<void> => {
  // From Node 22 on, importing this module loads all of Node's own fetch, so only those who need a tunnel pay for it.
  const http = await import("node:http")
  return new Promise((resolve, reject) => {
    const path = `${origin.hostname}:${portOf(origin)}`
    const headers = {
      host: path,
      connection: "keep-alive",
      ...(authorization && { "proxy-authorization": authorization })
    }
    http
      .request({ method: "CONNECT", path, headers, createConnection: () => socket })
      .on("error", reject)
      .on("connect", ({ statusCode = 0 }) =>
        statusCode >= 200 && statusCode < 300
          ? resolve()
          : reject(coded("ERR_PROXY_TUNNEL", `the proxy answered ${statusCode} when asked for a tunnel to ${path}`))
      )
      .end()
  })
}

export const makeDial = (
  { connectTimeout, lookup, socketPathFor, trust }: TransportSettings,
  { alwaysTunnel = false }: { readonly alwaysTunnel?: boolean } = {}
): Dial => {
  const sessions = new Map<string, Buffer>()
  const remember = (origin: string, session: Buffer): void => {
    sessions.delete(origin)
    if (sessions.set(origin, session).size > maxSessions) sessions.delete(sessions.keys().next().value!)
  }

  return (origin, proxy, offerHttp2, onOpen, onError) => {
    const layers: Array<net.Socket> = []
    const connecting = new AbortController()
    let settled = false
    const cancel = (): void => {
      settled = true
      clearTimeout(timer)
      connecting.abort()
      for (const socket of layers.reverse()) socket.destroy()
    }
    const fail = (cause: Error): void => {
      if (settled) return
      cancel()
      sessions.delete(origin.origin)
      // `syscall` tells the retry policy that the server cannot have seen the request.
      onError(Object.assign(new Error(`cannot connect to ${origin.host}`, { cause }), { syscall: "connect" }))
    }
    const timer = setTimeout(() => fail(coded("ETIMEDOUT", `no connection in ${connectTimeout} ms`)), connectTimeout)
    const reach = <S extends net.Socket>(socket: S, event: string): Promise<S> => {
      layers.push(socket.on("error", fail))
      return new Promise((resolve) => socket.once(event, () => resolve(socket)))
    }

    const open = async (): Promise<Dialled> => {
      const secure = origin.protocol === "https:"
      const pins = trust.pinsFor(origin)
      if (pins && !secure) throw coded("ERR_TLS_PIN", `${origin.hostname} is pinned, so it needs https`)
      const started = performance.now()
      let resolved = started
      const first = proxy?.url ?? origin
      const path = socketPathFor(origin)
      let socket = await (path === undefined
        ? connectTcp(hostOf(first), portOf(first), connecting.signal, () => (resolved = performance.now()), lookup)
        : reach(net.connect({ path }), "connect"))
      if (settled) socket.destroy()
      connecting.signal.throwIfAborted()
      layers.push(socket.setKeepAlive(true, 60_000).on("error", fail))
      if (proxy?.url.protocol === "https:") {
        const options = { ...identify(proxy.url), socket, secureContext: trust.proxyContext() }
        socket = await reach(tls.connect(options), "secureConnect")
      }
      // A proxy forwards HTTP/1.1 only, so HTTP/2 needs a tunnel even in cleartext.
      if (proxy && (secure || alwaysTunnel || offerHttp2)) await tunnel(socket, origin, proxy)
      const connected = performance.now()
      const steps = { dns: resolved - started, connect: connected - resolved }
      if (!secure) return { ...steps, socket, tls: 0 }

      const secured = tls.connect({
        ...identify(origin),
        socket,
        secureContext: trust.context(),
        ALPNProtocols: offerHttp2 ? ["h2", "http/1.1"] : ["http/1.1"],
        session: sessions.get(origin.origin)
      })
      // A resumed handshake shows no certificate, so a pinned host gets a full one each time.
      if (!pins) secured.on("session", (session: Buffer) => remember(origin.origin, session))
      await reach(secured, "secureConnect")
      const pin = pins && pinOf(secured)
      if (pins && !pins.includes(pin ?? "")) {
        throw coded("ERR_TLS_PIN", `the public key of ${origin.hostname}, ${pin}, matches none of its pins`)
      }
      return { ...steps, socket: secured, tls: performance.now() - connected }
    }

    open().then((dialled) => {
      if (settled) return
      settled = true
      clearTimeout(timer)
      onOpen(dialled)
    }, fail)
    return cancel
  }
}
