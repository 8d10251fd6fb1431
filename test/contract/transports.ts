import { FetchHttpClient, type HttpClient } from "@effect/platform"
import { NodeHttpClient } from "@effect/platform-node"
import type { Layer } from "effect"

export type Transport = Layer.Layer<HttpClient.HttpClient, unknown>

/** Every transport that the contract holds on. */
export const transports: ReadonlyArray<readonly [name: string, layer: Transport]> = [
  ["FetchHttpClient.layer", FetchHttpClient.layer],
  ["NodeHttpClient.layerUndici", NodeHttpClient.layerUndici],
  ["NodeHttpClient.layer", NodeHttpClient.layer]
]
