import { describe, it } from "@effect/vitest"
import { Effect } from "effect"
import { fleet } from "../storage/fleet.js"
import { startRedis } from "../support/redis.js"

describe("a fleet on one Redis", () => {
  for (const { name, run } of fleet) {
    it.scopedLive(name, () =>
      Effect.flatMap(startRedis(), ({ url }) =>
        run({
          from: "effect-networking/redis",
          name: "RedisStorage",
          options: { url, lease: "4 seconds", commandTimeout: "30 seconds" }
        })
      )
    )
  }
})
