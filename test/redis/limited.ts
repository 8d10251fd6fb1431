/** Makes ten calls under a shared limit once its standard input ends, with a clock that is wrong by some hours. */
import { FetchHttpClient } from "@effect/platform"
import { Effect, Layer } from "effect"
import { ApiClient, Endpoint } from "effect-networking"
import { RedisLimit } from "effect-networking/redis"
import { once } from "node:events"

const [url, baseUrl, hours] = process.argv.slice(2)
const realNow = Date.now
Date.now = () => realNow() + Number(hours) * 3_600_000

class Api extends ApiClient.Tag("Api")<Api>() {}
const middleware = [RedisLimit.rate(20, "1 second", { url, commandTimeout: "30 seconds" })]

console.log("ready")
await once(process.stdin.resume(), "end")
await Effect.replicateEffect(Api.call(Endpoint.get(`/${hours}`)), 10, { concurrency: "unbounded" }).pipe(
  Effect.provide(Layer.provide(Api.layer({ baseUrl, middleware }), FetchHttpClient.layer)),
  Effect.runPromise
)
