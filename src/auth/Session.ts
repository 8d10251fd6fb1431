/**
 * A session holds one user's tokens and refreshes them. This file is the public tag. The parts are in `session/`:
 *
 * - `open.ts` puts a session together, and implements `signIn` and `signOut`.
 * - `state.ts` holds the present login and the one refresh that may be running.
 * - `authenticator.ts` attaches the token to each call, and decides when to refresh and replay.
 * - `issuer.ts` runs the user's `refresh`, `renew`, `obtain` and `revoke`, and `verdict.ts` tells whether a failure ends the
 *   session.
 * - `tokenStore.ts` and `sharedTokenStore.ts` keep the tokens in memory or in a store, in the format of `record.ts`.
 * - `changes.ts` tells listeners of each change.
 */
import type { KeyValueStore } from "@effect/platform/KeyValueStore"
import type * as ConfigError from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { LoadingError } from "../core/errors.js"
import { checkOptions, nonEmpty } from "../internal/options.js"
import type { Lock } from "../storage/Lock.js"
import { makeStorage } from "../storage/storage.js"
import type { Change } from "./session/changes.js"
import type { Options } from "./session/issuer.js"
import { makeOpen } from "./session/open.js"
import type { Session, SignInOptions } from "./session/service.js"
import type { CookieLogin, Tokens } from "./tokens.js"

export type { Change } from "./session/changes.js"
export type { ObtainOptions, Options, RefreshOptions, RenewOptions } from "./session/issuer.js"
export type { Session, SignInOptions } from "./session/service.js"
export type { CookieLogin, Tokens } from "./tokens.js"

/** The class that `Session.Tag` gives. Its members are those of the service, with the service as a requirement. */
export interface TagClass<Self, Id extends string> extends Context.TagClass<Self, Id, Session> {
  /**
   * A session that keeps its tokens in memory. It starts signed out.
   *
   * @example
   * ```ts
   * import { Layer, Schema } from "effect"
   * import { ApiClient, Endpoint, Session } from "effect-networking"
   *
   * class User extends Session.Tag("User")<User>() {}
   * class Accounts extends ApiClient.Tag("Accounts")<Accounts>() {}
   * const renew = Endpoint.post("/refresh", {
   *   body: Schema.Struct({ refreshToken: Schema.Redacted(Schema.String) }),
   *   success: Schema.Struct({ accessToken: Schema.String, refreshToken: Schema.String })
   * })
   *
   * // The refresh goes through a client with no `auth`, so that it never waits behind itself.
   * const UserLive = User.layer({
   *   refresh: (refreshToken) => Accounts.call(renew, { body: { refreshToken } })
   * }).pipe(Layer.provide(Accounts.layer({ baseUrl: "https://api.example.com" })))
   * ```
   */
  readonly layer: <E, R>(options: Options<E, R>) => Layer.Layer<Self, ConfigError.ConfigError, Exclude<R, Scope.Scope>>
  /** A session that is stored, and shared with every process or tab on the same store. */
  readonly layerPersisted: <E, R>(
    options: Options<E, R> & {
      /** Its key in the store. Default: `effect-networking/session/<the tag's name>`. */
      readonly key?: string | undefined
    }
  ) => Layer.Layer<Self, ConfigError.ConfigError, Exclude<R, Scope.Scope> | KeyValueStore | Lock>
  /**
   * Starts a session with these tokens, in place of any other.
   *
   * @example
   * ```ts
   * import { Session } from "effect-networking"
   *
   * class User extends Session.Tag("User")<User>() {}
   *
   * // The identity keeps this user's cache and cookies apart from those of others.
   * const signIn = User.signIn(
   *   { accessToken: "a1", refreshToken: "r1", expiresInSeconds: 3600 },
   *   { identity: "user-42" }
   * )
   * ```
   */
  readonly signIn: (tokens: Tokens | CookieLogin, options?: SignInOptions) => Effect.Effect<void, LoadingError, Self>
  /** Forgets the tokens. Calls that wait for a refresh fail with `UnauthorizedError`. */
  readonly signOut: Effect.Effect<void, LoadingError, Self>
  /** Treats the present access token as rejected, so that the next call refreshes before it leaves. */
  readonly invalidate: Effect.Effect<void, never, Self>
  /** Whether somebody is signed in just now, and who. */
  readonly state: Effect.Effect<Change, never, Self>
  /** The present state, then each change. */
  readonly changes: Stream.Stream<Change, never, Self>
}

/**
 * Names a session, which holds one user's tokens and refreshes them.
 *
 * @example
 * ```ts
 * import { ApiClient, Auth, Session } from "effect-networking"
 *
 * class User extends Session.Tag("User")<User>() {}
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * // The client sends the user's token. User.layer says how to refresh it.
 * const MoviesLive = Movies.layer({ baseUrl: "https://api.example.com", auth: Auth.session(User) })
 *
 * // Until this has run, calls fail with SignedOut.
 * const signIn = User.signIn({ accessToken: "a1", refreshToken: "r1" })
 * ```
 */
export const Tag =
  <const Id extends string>(id: Id) =>
  <Self>(): TagClass<Self, Id> => {
    const tag = Context.Tag(id)<Self, Session>()
    const name = `effect-networking/session/${id}`
    const members: Omit<TagClass<Self, Id>, keyof typeof tag> = {
      layer: (options) =>
        Layer.scoped(
          tag,
          Effect.flatMap(makeOpen(options), (open) => open(name))
        ),
      layerPersisted: (options) =>
        Layer.scoped(
          tag,
          Effect.flatMap(
            Effect.all([makeOpen(options), checkOptions(() => nonEmpty("key", options.key ?? name)), makeStorage]),
            ([open, key, storage]) => open(key, storage)
          )
        ),
      signIn: (tokens, options) => Effect.flatMap(tag, (session) => session.signIn(tokens, options)),
      signOut: Effect.flatMap(tag, (session) => session.signOut),
      invalidate: Effect.flatMap(tag, (session) => session.invalidate),
      state: Effect.flatMap(tag, (session) => session.state),
      changes: Stream.unwrap(Effect.map(tag, (session) => session.changes))
    }
    return Object.assign(tag, members)
  }
