/**
 * Opens a TCP connection to a name that may have several addresses, as RFC 8305 describes: the next address is tried
 * after a short wait or a failure, and the first to answer wins. Node's own `autoSelectFamily` gives each address up
 * when it starts the next, so a slow address that works loses to one that does not.
 */
import dns from "node:dns"
import * as net from "node:net"
import { coded } from "./transaction.js"

const headStart = 250

/** Takes the two families in turn, starting with the one that the system prefers. */
const interleave = (found: ReadonlyArray<dns.LookupAddress>): Array<string> => {
  const preferred = found.filter(({ family }) => family === found[0]!.family)
  const others = found.filter(({ family }) => family !== found[0]!.family)
  const pairs = found.flatMap((_, index) => [preferred[index], others[index]])
  return [...new Set(pairs.flatMap((entry) => entry?.address ?? []))]
}

const resolveName = (host: string, lookup: net.LookupFunction): Promise<Array<string>> =>
  new Promise((resolve, reject) => {
    const hints = process.platform === "win32" ? 0 : dns.ADDRCONFIG
    const returned: unknown = lookup(host, { all: true, hints }, (error, found) => {
      if (error) return reject(error)
      // A user's function may ignore `all`, and give one address.
      const addresses = [found ?? []].flat().map((entry) => (typeof entry === "string" ? entry : entry?.address))
      const entries = addresses.map((address) => ({ address, family: net.isIP(address) }))
      // Node would hand anything but an address to the system's resolver.
      if (entries.length > 0 && entries.every(({ family }) => family !== 0)) resolve(interleave(entries))
      else reject(coded("ENOTFOUND", `lookup did not give IP addresses for ${host}`))
    })
    if (returned instanceof Promise) returned.catch(reject)
  })

const race = (addresses: ReadonlyArray<string>, port: number, signal: AbortSignal): Promise<net.Socket> =>
  new Promise((resolve, reject) => {
    const pending = new Set<net.Socket>()
    const errors: Array<Error> = []
    let started = 0
    let timer: NodeJS.Timeout | undefined
    const stop = (): void => {
      clearTimeout(timer)
      for (const socket of pending) socket.destroy()
      pending.clear()
    }
    const tryNext = (): void => {
      clearTimeout(timer)
      const host = addresses[started++]
      if (host === undefined) {
        if (pending.size === 0) reject(new AggregateError(errors, "no address answered"))
        return
      }
      const socket = net.connect({ host, port, noDelay: true })
      pending.add(socket)
      socket.on("error", (error) => pending.delete(socket) && (errors.push(error), tryNext()))
      socket.once("connect", () => pending.delete(socket) && (stop(), resolve(socket)))
      if (started < addresses.length) timer = setTimeout(tryNext, headStart)
    }
    signal.throwIfAborted()
    signal.addEventListener("abort", () => (stop(), reject(signal.reason)))
    tryNext()
  })

/** `onResolved` is called when a name has been looked up. `signal` stops the attempts, but not a socket once given. */
export const connectTcp = async (
  host: string,
  port: number,
  signal: AbortSignal,
  onResolved: () => void,
  lookup: net.LookupFunction = dns.lookup
): Promise<net.Socket> => {
  if (net.isIP(host) !== 0) return race([host], port, signal)
  const addresses = await resolveName(host, lookup)
  onResolved()
  return race(addresses, port, signal)
}
