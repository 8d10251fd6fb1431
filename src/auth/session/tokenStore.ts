/**
 * Where a session keeps its tokens. The store runs each refresh, since one that other processes share must lock and
 * read again first (see `sharedTokenStore.ts`). The one in memory has nothing to do but call the server.
 */
import * as Effect from "effect/Effect"
import type { LoadingError } from "../../core/errors.js"
import type { SessionRecord } from "./record.js"
import type { Renew } from "./issuer.js"
import type { ActiveLogin, SessionState } from "./state.js"
import type { Login } from "../tokens.js"

/** What a session needs of the place where its tokens are kept. */
export interface TokenStore {
  /** Gets new tokens for the login, and applies the outcome to the session. */
  readonly refresh: (active: ActiveLogin) => Effect.Effect<void>
  /** Stores a sign-in or sign-out. If that replaces a newer login from another process, gives it, to be revoked. */
  readonly save: (record: SessionRecord) => Effect.Effect<Login | undefined, LoadingError>
  /** Catches up with what others have stored. */
  readonly sync: Effect.Effect<void, LoadingError>
}

export const inMemory = (session: SessionState, renew: Renew): TokenStore => ({
  refresh: (active) => Effect.flatMap(renew(active.login), (outcome) => session.settle(active, outcome)),
  save: () => Effect.succeed(undefined),
  sync: Effect.void
})
