import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { RedisStorage } from "effect-networking/redis"
import { opening } from "../storage/contract.js"
import { startRedis } from "../support/redis.js"

it.scopedLive("RedisStorage tells a lost lock from a missing permission", () =>
  Effect.gen(function* () {
    const redis = yield* startRedis()
    const { lock, store } = yield* opening(RedisStorage.layer({ url: redis.url, commandTimeout: "30 seconds" }))
    const writeAfter = (...command) =>
      lock.withLock("name", Effect.zipRight(redis.cli(...command), Effect.flip(store.set("key", "value"))))
    const lost = yield* writeAfter("del", "effect-networking:v1:lock:name")
    expect([lost.reason, lock.isLost(lost)]).toEqual(["PermissionDenied", true])
    const denied = yield* writeAfter("acl", "setuser", "default", "-eval")
    expect([denied.reason, lock.isLost(denied)]).toEqual(["PermissionDenied", false])
  })
)
