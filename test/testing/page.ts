import { FetchHttpClient } from "@effect/platform"
import { Effect, Layer } from "effect"
import { Cassette, Chaos } from "effect-networking/testing"
import { fetchMovie, Movies } from "../support/movies.js"

export const recordAndReplay = async (baseUrl) => {
  let har
  const run = (transport) =>
    Effect.runPromise(Effect.provide(fetchMovie, Layer.provide(Movies.layer({ baseUrl }), transport)))
  const recorder = Cassette.recordWith((saved) => Effect.sync(() => (har = saved)))
  const live = await run(Layer.provide(recorder, FetchHttpClient.layer))
  return [
    live,
    await run(Layer.provide(Chaos.layer({ seed: 1, rates: { delay: 1 }, maxDelay: 1 }), Cassette.fromHar(har)))
  ]
}
