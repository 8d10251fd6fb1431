/** Queues the writes that its environment names while offline. Given none, it sends until the outbox has drained. */
import { FetchHttpClient } from "@effect/platform"
import { Effect, Layer, Schema } from "effect"
import { ApiClient, Connectivity, Endpoint, Outbox } from "effect-networking"
import { NodeStorage } from "effect-networking/node"
import { RedisStorage } from "effect-networking/redis"

const { directory, from, redis, to, url, writer } = JSON.parse(process.env["JOB"]!)
const write = Endpoint.post("/writes", { body: Schema.Struct({ writer: Schema.Int, number: Schema.Int }) })
class Api extends ApiClient.Tag("Api")<Api>() {}
class Edits extends Outbox.Tag("Edits", { write })<Edits>() {}

const Live = Edits.layer(Api).pipe(
  Layer.provide(Api.layer({ baseUrl: url })),
  Layer.provideMerge(
    Layer.mergeAll(
      FetchHttpClient.layer,
      redis ? RedisStorage.layer({ url: redis, lease: "2 seconds" }) : NodeStorage.layer({ directory }),
      Connectivity.layerManual({ online: from === to })
    )
  )
)

void Effect.gen(function* () {
  for (let number = from; number < to; number++) yield* Edits.enqueue("write", { body: { writer, number } })
  if (from === to) yield* Edits.drained
}).pipe(Effect.provide(Live), Effect.runPromise)
