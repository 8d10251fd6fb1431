/** Takes the lock `name`, and tries every kind of write once a line arrives on its standard input. */
import { KeyValueStore } from "@effect/platform/KeyValueStore"
import { Effect } from "effect"
import { Lock } from "effect-networking"
import { RedisStorage } from "effect-networking/redis"
import { once } from "node:events"

const main = Effect.gen(function* () {
  const store = yield* KeyValueStore
  const writes = [store.set("key", "stale"), store.modify("key", () => "stale"), store.remove("key"), store.clear]
  const holding = Effect.gen(function* () {
    console.log("held")
    yield* Effect.promise(() => once(process.stdin, "data"))
    const results = yield* Effect.forEach(writes, Effect.either)
    console.log(results.map((result) => (result._tag === "Left" ? result.left.reason : "written")).join())
  })
  yield* (yield* Lock.Lock).withLock("name", holding)
})

await Effect.runPromise(
  Effect.provide(main, RedisStorage.layer({ url: process.argv[2], lease: 500, commandTimeout: "30 seconds" }))
)
