/**
 * What the pipeline knows of a scheme of `Auth`. An `Authenticator` is set up once for each client. What it must remember
 * about one call is in that call's `AuthState`, which only authenticators write.
 */
import type * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type { Failure } from "../core/errors.js"
import type { Client } from "../core/Middleware.js"
import type { Next, Request } from "../core/request.js"
import type { HeaderRecord } from "../protocol/headers.js"

/** What an authenticator needs beyond the public `Call`. */
export interface AuthCall {
  /** The request for errors to name. Absent where only an identity is asked for. */
  readonly request: Request | undefined
  /** Hides a credential wherever it is echoed, and keeps it out of the query of another origin. */
  addCredential(value: string): void
  /** A session sets this on each try, for a stream that learns only later that its token was rejected. */
  invalidateToken?: (() => boolean) | undefined
}

/** How far one call has come with authenticating. */
export class AuthState {
  /** The identity that the call is bound to, once it is known. */
  identity: string | undefined = undefined
  /** True once a try has gone out with the credential of another identity. */
  credentialChanged = false
  /** A credential that was fetched to learn the identity, and that the first try will use. */
  unused: { readonly credential: unknown } | undefined = undefined
  /** The encoded query pairs that carry the credential. */
  query: string | undefined = undefined
  /** A call starts one refresh at most. */
  causedRefresh = false
  replays = 0

  constructor(
    readonly call: AuthCall,
    /** Whether the call must fail rather than go out with another credential than its first. */
    readonly pinned: boolean = false
  ) {}
}

/** A scheme of `Auth`, set up for one client. */
export interface Authenticator {
  /**
   * Where the credential comes from: a fixed value, an Effect that runs in the caller's fiber, one user's session, or
   * the session of the user whom each caller names.
   */
  readonly source: "fixed" | "effect" | "session" | "pool"
  /** The headers that carry the credential, in lower case. */
  readonly headers: ReadonlyArray<string>
  /** The query parameters that carry the credential, in lower case. */
  readonly query: ReadonlyArray<string>
  /** What stands before the token in the first of `headers`, where the user has a say in that. */
  readonly prefix?: string | undefined
  /** Whether a request with these headers needs nothing more. Default: it has all of `headers`, and there is one. */
  readonly isSetIn?: (headers: HeaderRecord) => boolean
  /** The identities of fixed credentials that `identity` leaves out. They tell this client from another. */
  readonly fixedIdentities?: ReadonlyArray<string>
  /** Notes who is signed in as a call starts, before it waits for anything. `user` overrules a pool's present user. */
  readonly begin?: (state: AuthState, context: Context.Context<never>, user: string | undefined) => void
  readonly identity: (state: AuthState) => Effect.Effect<string, Failure>
  /** Runs one try with the credential attached. */
  readonly send: (state: AuthState, request: Request, next: Next) => ReturnType<Next>
  readonly onSignOut?: Client["onSignOut"]
}

/** Whether a request carries the scheme's credential by itself, and so is left alone. */
export const isSetIn = (auth: Authenticator, headers: HeaderRecord): boolean =>
  auth.isSetIn?.(headers) ?? (auth.headers.length > 0 && auth.headers.every((name) => name in headers))
