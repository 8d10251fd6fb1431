/** The storage of a fleet's processes on a cluster or behind a sentinel, from options that fit in JSON. */
import { RedisStorage } from "effect-networking/redis"
import { Cluster, Redis } from "ioredis"

export const FleetStorage = {
  layer: ({ prefix, seeds, sentinel }) =>
    RedisStorage.layer({
      connect: () => (seeds ? new Cluster(seeds, { slotsRefreshTimeout: 30_000 }) : new Redis(sentinel)),
      prefix,
      lease: "4 seconds",
      commandTimeout: "30 seconds"
    })
}
