import { FetchHttpClient } from "@effect/platform"
import { NodeHttpClient } from "@effect/platform-node"
import { Cause, Effect } from "effect"
import { FetchTransport } from "effect-networking"
import { NodeTransport } from "effect-networking/node"

export const transports = [
  ["fetch", FetchHttpClient.layer],
  ["FetchTransport", FetchTransport.layer()],
  ["NodeTransport", NodeTransport.layer()],
  ["NodeHttpClient", NodeHttpClient.layer]
]

export const death = (effect) => Effect.map(Effect.exit(effect), (exit) => Cause.dieOption(exit.cause).value.message)
