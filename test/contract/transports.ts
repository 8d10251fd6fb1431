import { FetchHttpClient, HttpClient } from "@effect/platform"
import { NodeHttpClient } from "@effect/platform-node"
import { Effect, Layer } from "effect"
import { FetchTransport } from "effect-networking"
import { NodeTransport } from "effect-networking/node"

export type Transport = Layer.Layer<HttpClient.HttpClient, unknown>

/** One test holds its answers until 1,000 requests have come. */
const node = NodeTransport.layer({ proxy: false, maxConnections: 1000 })
/** ApiClient takes no shortcut past a wrapper. */
export const wrapped = Layer.effect(
  HttpClient.HttpClient,
  Effect.map(
    HttpClient.HttpClient,
    HttpClient.mapRequest((request) => request)
  )
)

/** Every transport that the contract holds on. */
export const transports: ReadonlyArray<readonly [name: string, layer: Transport]> = [
  ["FetchHttpClient.layer", FetchHttpClient.layer],
  ["NodeHttpClient.layerUndici", NodeHttpClient.layerUndici],
  ["NodeHttpClient.layer", NodeHttpClient.layer],
  ["FetchTransport.layer", FetchTransport.layer()],
  ["FetchTransport.layer, wrapped", Layer.provide(wrapped, FetchTransport.layer())],
  ["NodeTransport.layer", node],
  ["NodeTransport.layer, wrapped", Layer.provide(wrapped, node)]
]
