import { Effect, type Scope } from "effect"
import * as net from "node:net"

/** One connection through a relay. */
export interface Link {
  /** Drops all that either side sends from now on, and tells neither, as a firewall that has forgotten it does. */
  readonly forget: () => void
  /** Holds all back until the function that it gives is called. */
  readonly stall: () => () => void
  /** Sends both sides a TCP reset. */
  readonly reset: () => void
  /** Closes both sides in good order, without a word from the protocol on top. */
  readonly close: () => void
  /** Waits until the server has sent all that it will, and has ended its side. */
  readonly serverEnded: Effect.Effect<void>
}

export interface Relay {
  readonly url: string
  /** Every connection so far, in order. */
  readonly links: ReadonlyArray<Link>
  /** Runs for each new connection, before any byte is passed on. */
  onLink: (link: Link) => unknown
}

const join = (near: net.Socket, far: net.Socket): Link => {
  const pairs = [
    [near, far],
    [far, near]
  ] as const
  let forgotten = false
  const connect = () => pairs.forEach(([from, to]) => from.pipe(to))
  const disconnect = () => pairs.forEach(([from]) => from.unpipe())
  for (const [from, to] of pairs) from.on("error", () => forgotten || to.destroy())
  connect()
  const discard = () => ((forgotten = true), disconnect(), pairs.forEach(([from]) => from.resume()))
  const ended = new Promise<void>((resolve) => far.once("end", resolve))
  return {
    serverEnded: Effect.promise(() => ended),
    forget: discard,
    stall: () => (disconnect(), () => void (forgotten || (disconnect(), connect()))),
    reset: () => {
      discard()
      for (const [from] of pairs) from[from.readyState === "open" ? "resetAndDestroy" : "destroy"]()
    },
    close: () => (discard(), pairs.forEach(([from]) => from.end()))
  }
}

/** Passes TCP connections on to an https server on loopback, until the scope closes. */
export const startRelay = (port: number): Effect.Effect<Relay, never, Scope.Scope> =>
  Effect.gen(function* () {
    const sockets: Array<net.Socket> = []
    const relay = { url: "", links: [] as Array<Link>, onLink: (_: Link): unknown => undefined }
    const options = { allowHalfOpen: true, noDelay: true }
    const server = net.createServer(options, (near) => {
      const far = net.connect({ ...options, host: "127.0.0.1", port })
      const link = join(near, far)
      sockets.push(near, far)
      relay.links.push(link)
      relay.onLink(link)
    })
    yield* Effect.acquireRelease(
      Effect.async<void>((resume) => void server.listen(0, "127.0.0.1", () => resume(Effect.void))),
      () => Effect.sync(() => (server.close(), sockets.forEach((socket) => socket.destroy())))
    )
    relay.url = `https://127.0.0.1:${(server.address() as net.AddressInfo).port}`
    return relay
  })
