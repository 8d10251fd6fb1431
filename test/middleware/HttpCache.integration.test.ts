import { FetchHttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Decoder, Endpoint, HttpCache } from "effect-networking"
import { RedisStorage } from "effect-networking/redis"
import { Movies } from "../support/movies.js"
import { startRedis } from "../support/redis.js"
import { reply, serve } from "../support/server.js"

it.scopedLive("clients on their own connections to Redis share entries and invalidations", () =>
  Effect.gen(function* () {
    const redis = yield* startRedis()
    const server = yield* serve((request, response) =>
      reply(200, `answer ${request.index}`, { "cache-control": "max-age=3600" })(request, response)
    )
    const client = Movies.layer({ baseUrl: server.url, middleware: [HttpCache.persisted()] }).pipe(
      Layer.provide([FetchHttpClient.layer, RedisStorage.layer({ url: redis.url })])
    )
    const [one, two] = yield* Effect.replicateEffect(Layer.build(client), 2)
    const read = Movies.call(Endpoint.get("/page", { success: Decoder.text }))
    const steps = [
      Effect.provide(read, one),
      Effect.provide(read, two),
      Effect.provide(Movies.call(Endpoint.put("/page")), two),
      Effect.provide(read, one),
      Effect.provide(read, two)
    ]
    expect(yield* Effect.all(steps)).toEqual(["answer 0", "answer 0", undefined, "answer 2", "answer 2"])
  })
)
