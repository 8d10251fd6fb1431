import * as Effect from "effect/Effect"
import type { LoadingError } from "../core/errors.js"
import type { Stored } from "./record.js"
import type { Renew } from "./renew.js"
import type { Held, SessionState } from "./sessionState.js"
import type { Login } from "./tokens.js"

/** Where a session's tokens are kept, and so how a refresh has to go about it. */
export interface Keeper {
  /** Renews the login and settles the outcome on the session. */
  readonly refresh: (held: Held) => Effect.Effect<void>
  /** Keeps a sign-in or sign-out. Gives the login that it replaced, where the session had not heard of that one. */
  readonly save: (stored: Stored) => Effect.Effect<Login | undefined, LoadingError>
  /** Catches up with what others have stored. */
  readonly sync: Effect.Effect<void, LoadingError>
}

export const inMemory = (session: SessionState, renew: Renew): Keeper => ({
  refresh: (held) => Effect.flatMap(renew(held.login), (outcome) => session.settle(held, outcome)),
  save: () => Effect.succeed(undefined),
  sync: Effect.void
})
