/**
 * Opens a connection with a client from the user's `connect` function. The user's options say where Redis is and how to
 * log in. Those that would send a command twice, send it late or read from a replica are overridden here.
 */
import { type Cluster, type ClusterOptions, Command, type Redis, type RedisOptions } from "ioredis"
import type { Dial, Lifetime } from "./dial.js"
import { type Client, close, isCluster, takeClient } from "./factory.js"
import { clusterLayoutOf, layoutOf } from "./layout.js"
import type { Connect } from "./options.js"
import { prepareSentinel } from "./sentinel.js"

/** The layout applies `keyPrefix` instead of ioredis, which would leave it out of channels and hash tags. */
const forEveryClient = { keyPrefix: "", enableAutoPipelining: false }

const forServer = {
  ...forEveryClient,
  retryStrategy: null,
  disconnectTimeout: 0,
  sentinelRetryStrategy: () => null
} satisfies RedisOptions

/** A cluster client still follows MOVED, ASK, TRYAGAIN and CLUSTERDOWN, which all say that the command did not run. */
const forCluster = {
  ...forEveryClient,
  clusterRetryStrategy: () => null,
  retryDelayOnFailover: 0,
  scaleReads: "master",
  // The check would only close the connection to a cluster that is down, where a command's reply says so.
  enableReadyCheck: false,
  // Nodes connect on first use. Without the queue, commands would be refused meanwhile.
  enableOfflineQueue: true
} satisfies ClusterOptions

const prepareCluster = (cluster: Cluster): Cluster => {
  Object.assign(cluster.options, forCluster)
  const prepareNode = (node: Redis): void => void Object.assign(node.options, forServer)
  cluster.nodes().forEach(prepareNode)
  return cluster.on("+node", prepareNode)
}

const prepareServer = (client: Redis, commandTimeout: number): Redis => {
  Object.assign(client.options, forServer)
  return client.options.sentinels ? prepareSentinel(client, commandTimeout) : client
}

const reportLoss = (client: Client, lose: Lifetime["lose"]): void => {
  client.on("error", lose)
  for (const event of ["close", "end"]) client.on(event, () => lose("the connection was lost"))
}

/** Never settles for a client that fails, which `reportLoss` tells of. */
const whenReady = (client: Client): Promise<void> =>
  new Promise((resolve, reject) => {
    if (client.status === "ready") return resolve()
    client.once("ready", resolve)
    if (client.status === "wait" || client.status === "end") client.connect().catch(reject)
  })

/**
 * The node to subscribe on. A cluster client's own subscriber moves between nodes without a word, and misses messages
 * meanwhile. The primary of the values publishes them, and its loss is the very moment to tell the watchers.
 */
const primaryOf = (cluster: Cluster, key: string): Redis => {
  const address = cluster.slots[new Command("hlen", [key]).getSlot() ?? 0]?.[0]
  const primary = cluster.nodes("master").find(({ options }) => `${options.host}:${options.port}` === address)
  if (primary === undefined) throw new Error("no node of the cluster serves the store's slot")
  return primary
}

export const dialCustom =
  (connect: Connect, prefix: string, commandTimeout: number): Dial =>
  async ({ lose, onEnd, onMessage }) => {
    const given = await takeClient(connect)
    const fullPrefix = `${given.options.keyPrefix ?? ""}${prefix}`
    const client = isCluster(given) ? prepareCluster(given) : prepareServer(given, commandTimeout)
    reportLoss(client, lose)
    const ready = whenReady(client)
    ready.catch(lose)
    onEnd(() => close(client))
    const layout = isCluster(client) ? clusterLayoutOf(fullPrefix) : layoutOf(fullPrefix)
    await ready
    // ioredis can call itself ready before it learns that its `SELECT` was refused, and then works in database 0.
    if (!isCluster(client) && client.options.db) await client.select(client.options.db)
    if (onMessage === undefined) return { client, layout }
    const subscriber = isCluster(client) ? primaryOf(client, layout.values) : client
    if (subscriber !== client) reportLoss(subscriber, lose)
    subscriber.on("message", (channel) => onMessage(channel, layout))
    return { client: subscriber, layout }
  }
