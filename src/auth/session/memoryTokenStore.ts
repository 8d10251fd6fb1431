/** Keeps a session's tokens in memory, where a refresh is only a call to the server. */
import * as Effect from "effect/Effect"
import type { Renew } from "./issuer.js"
import type { SessionState, TokenStore } from "./state.js"

export const inMemory = (session: SessionState, renew: Renew): TokenStore => ({
  refresh: (active) => Effect.flatMap(renew(active.login), (outcome) => session.settle(active, outcome)),
  save: () => Effect.succeed(undefined),
  sync: Effect.void
})
