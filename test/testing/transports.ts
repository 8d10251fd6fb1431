import { FetchHttpClient } from "@effect/platform"
import { NodeHttpClient } from "@effect/platform-node"
import { Cause, Effect } from "effect"
import { NodeTransport } from "effect-networking/node"

export const transports = [
  ["fetch", FetchHttpClient.layer],
  ["NodeTransport", NodeTransport.layer()],
  ["NodeHttpClient", NodeHttpClient.layer]
]

export const death = (effect) => Effect.map(Effect.exit(effect), (exit) => Cause.dieOption(exit.cause).value.message)
