import { FetchHttpClient, HttpClient, HttpClientRequest } from "@effect/platform"
import { Effect, Layer } from "effect"
import { ApiClient, Decoder, Endpoint } from "effect-networking"

class Api extends ApiClient.Tag("Api")<Api>() {}

const wrappers = {
  none: (client) => client,
  key: HttpClient.mapRequest(HttpClientRequest.setHeader("x-api-key", "s3cret")),
  reader: HttpClient.tap((response) => response.text)
}

/** Runs in the page: makes one call on a wrapped HttpClient, and gives its text or its error's reason. */
export const call = ({ baseUrl, headers = {}, wrapper = "none" }) =>
  Api.call(Endpoint.get("/", { success: Decoder.text })).pipe(
    Effect.catchTag("LoadingError", ({ reason }) => Effect.succeed(reason)),
    Effect.provide(Api.layer({ baseUrl })),
    Effect.updateService(HttpClient.HttpClient, wrappers[wrapper]),
    Effect.provide(Layer.provide(FetchHttpClient.layer, Layer.succeed(FetchHttpClient.RequestInit, { headers }))),
    Effect.runPromise
  )
