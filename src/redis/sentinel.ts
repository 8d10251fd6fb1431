/** Makes a user's Sentinel client safe for locks: it leaves a replaced primary at once, and skips a silent sentinel. */
import type { Redis } from "ioredis"
import { close } from "./factory.js"

/** A private part of ioredis, which is only used to keep it from printing. If it changes, nothing else breaks. */
interface Internals {
  readonly connector?: { readonly failoverDetector?: { readonly sentinels?: Array<{ readonly client?: Redis }> } }
}

/** ioredis listens for no errors on the detector's connections, and so prints one for each sentinel that is down. */
const quietenDetector = (client: Redis): Redis =>
  client.on("connect", () => {
    const sentinels = (client as unknown as Internals).connector?.failoverDetector?.sentinels
    sentinels?.forEach((sentinel) => sentinel.client?.on("error", () => {}))
  })

/** Gives the client to use. One that has begun to connect cannot take new options, so a copy replaces it. */
export const prepareSentinel = (client: Redis, commandTimeout: number): Redis => {
  const { options } = client
  // Each new client asks the sentinels in the same order, so a silent one must leave time for the others.
  const share = Math.ceil(commandTimeout / ((options.sentinels?.length ?? 0) + 1))
  options.sentinelCommandTimeout = Math.min(options.sentinelCommandTimeout ?? Infinity, share)
  // After a planned failover, the old primary accepts writes for about ten seconds, and then discards them.
  options.failoverDetector = true
  if (client.status === "wait") return quietenDetector(client)
  const copy = client.duplicate({ lazyConnect: true })
  for (const event of client.eventNames()) {
    for (const listener of client.rawListeners(event)) copy.on(event, listener as () => void)
  }
  close(client.removeAllListeners())
  return quietenDetector(copy)
}
