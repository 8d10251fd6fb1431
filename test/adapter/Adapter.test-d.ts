import type { HttpClient } from "@effect/platform"
import { Effect, Layer } from "effect"
import { Adapter, ApiClient, FetchTransport } from "effect-networking"
import { expectTypeOf } from "vitest"

class Movies extends ApiClient.Tag("Movies")<Movies>() {}
class Other extends ApiClient.Tag("Other")<Other>() {}
declare const service: ApiClient.ApiClient

expectTypeOf(Adapter.httpClient(Movies)).toEqualTypeOf<Effect.Effect<HttpClient.HttpClient, never, Movies>>()
expectTypeOf(Adapter.fetch(service)).toEqualTypeOf<Effect.Effect<Adapter.Fetch>>()
expectTypeOf<Adapter.Fetch>().toExtend<typeof fetch>()

const { run } = Adapter.promises(Layer.provide(Movies.layer({ baseUrl: "/" }), FetchTransport.layer()))
expectTypeOf(run(Effect.as(Movies, 1))).toEqualTypeOf<Promise<number>>()
// @ts-expect-error The Layer does not provide it.
void run(Other)
