/**
 * The public interface of a session. It has a file of its own so that `Auth` can name it without importing the code
 * that builds one.
 */
import type * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { LoadingError } from "../../core/errors.js"
import type { CookieLogin, Tokens } from "../tokens.js"
import type { Change } from "./changes.js"

/** The key under which a session keeps what `Auth.session` works on. */
export const State: unique symbol = Symbol.for("effect-networking/Session/State")

export interface SignInOptions {
  /**
   * A stable name for the user, such as an account id. What is keyed by identity then outlasts one sign-in.
   * Default: a new identity for each sign-in.
   */
  readonly identity?: string | undefined
}

/** One user's tokens, and their refresh. */
export interface Session {
  readonly [State]: unknown
  /** Starts a session with these tokens, in place of any other. */
  readonly signIn: (tokens: Tokens | CookieLogin, options?: SignInOptions) => Effect.Effect<void, LoadingError>
  /** Forgets the tokens. Calls that wait for a refresh fail with `UnauthorizedError`. */
  readonly signOut: Effect.Effect<void, LoadingError>
  /** Treats the present access token as rejected, so that the next call refreshes before it leaves. */
  readonly invalidate: Effect.Effect<void>
  /** Whether somebody is signed in just now, and who. */
  readonly state: Effect.Effect<Change>
  /** The present state, then each change. */
  readonly changes: Stream.Stream<Change>
}
