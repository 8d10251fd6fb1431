/**
 * A client of one OAuth2 or OpenID Connect server, which gets the tokens that a session holds. This file is the public
 * tag. The parts are in `oauth2/`:
 *
 * - `options.ts` checks the options.
 * - `server.ts` discovers the server's URLs, and posts forms with the client's authentication.
 * - `endpoints.ts` declares those requests.
 * - `grants.ts` has client credentials, refresh and revocation, and reads token replies.
 * - `codeFlow.ts` and `deviceFlow.ts` sign a user in, and `idToken.ts` checks who that is.
 * - `issuer.ts` says which names the server may give itself.
 * - `assertion.ts` signs a JWT in place of a client secret, with the key that `privateKey.ts` reads.
 */
import type { HttpClient } from "@effect/platform/HttpClient"
import type * as ConfigError from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { RefreshOptions } from "../auth/session/issuer.js"
import { saysGrantIsDead as isRefusal } from "../auth/session/verdict.js"
import type { CallError, LoadingError } from "../core/errors.js"
import type { Middleware } from "../core/Middleware.js"
import { type Configured, readConfig } from "../internal/options.js"
import {
  type Authorization,
  authorize,
  type AuthorizeOptions,
  type Callback,
  callback,
  type Pending
} from "./oauth2/codeFlow.js"
import { authorizeDevice, type DeviceAuthorization } from "./oauth2/deviceFlow.js"
import type { ErrorBody } from "./oauth2/endpoints.js"
import { clientCredentials, refresh, revoke, type Tokens } from "./oauth2/grants.js"
import type { SignedIn } from "./oauth2/idToken.js"
import type { GrantOptions, Options } from "./oauth2/options.js"
import { makeServer, type Server } from "./oauth2/server.js"

export type { Authorization, AuthorizeOptions, Pending } from "./oauth2/codeFlow.js"
export type { DeviceAuthorization } from "./oauth2/deviceFlow.js"
export type { ErrorBody, TokenReply } from "./oauth2/endpoints.js"
export type { Tokens } from "./oauth2/grants.js"
export type { SignedIn } from "./oauth2/idToken.js"
export type { GrantOptions, Options } from "./oauth2/options.js"

export {
  /** For `Stub.on`: where the device flow begins, whatever its URL. */
  deviceAuthorization as deviceAuthorizationEndpoint,
  /** For `Stub.on`: the server's metadata, under either well-known path. */
  discovery as discoveryEndpoint,
  /** For `Stub.on`: the revocation endpoint, whatever its URL. */
  revocation as revocationEndpoint,
  /** For `Stub.on`: the token endpoint, whatever its URL, for every grant. */
  token as tokenEndpoint
} from "./oauth2/endpoints.js"

/** A client of one authorization server. On its tag `Needs` is the tag itself, and on the service it is `never`. */
export interface OAuth2<out Needs = never> {
  /** The options of a `Session` or `SessionPool` that refreshes at this server, and revokes on sign-out. */
  readonly session: RefreshOptions<CallError<ErrorBody>, Needs>
  /**
   * Gets a token for the client itself. It fits a session's `obtain`.
   *
   * @example
   * ```ts
   * import { OAuth2, Session } from "effect-networking"
   *
   * class Accounts extends OAuth2.Tag("Accounts")<Accounts>() {}
   * class Service extends Session.Tag("Service")<Service>() {}
   *
   * const ServiceLive = Service.layer({ obtain: Accounts.clientCredentials({ scope: "invoices:read" }) })
   * ```
   */
  readonly clientCredentials: (options?: GrantOptions) => Effect.Effect<Tokens, CallError<ErrorBody>, Needs>
  /**
   * Begins a sign-in by authorization code with PKCE.
   *
   * @example
   * ```ts
   * import { Effect } from "effect"
   * import { OAuth2 } from "effect-networking"
   *
   * class Accounts extends OAuth2.Tag("Accounts")<Accounts>() {}
   *
   * const begin = Effect.gen(function* () {
   *   const { pending, url } = yield* Accounts.authorize({
   *     redirectUri: "https://app.example.com/callback",
   *     scope: ["openid", "offline_access"]
   *   })
   *   // Accounts.callback needs `pending` when the user comes back.
   *   sessionStorage.setItem("sign-in", JSON.stringify(pending))
   *   location.assign(url)
   * })
   * ```
   */
  readonly authorize: (options: AuthorizeOptions) => Effect.Effect<Authorization, LoadingError, Needs>
  /** Checks the URL that the user came back to, or the form that they posted, and trades its code for tokens. */
  readonly callback: (from: Callback, pending: Pending) => Effect.Effect<SignedIn, CallError<ErrorBody>, Needs>
  /** As on the tag. A service that you write by hand, as for a test, may leave it out. */
  authorizeDevice?(options?: GrantOptions): Effect.Effect<DeviceAuthorization, CallError<ErrorBody>, Needs>
}

/** Options whose middleware may each need other services. */
type OptionsWith<M> = Omit<Options, "middleware"> & {
  /** Within a stage, the first is outermost. */
  readonly middleware?: ReadonlyArray<M> | undefined
}

type ServerLayer<Self, M> = Layer.Layer<
  Self,
  ConfigError.ConfigError,
  HttpClient | (M extends Middleware<infer R> ? R : never)
>

/** The class that `OAuth2.Tag` gives. */
export interface TagClass<Self, Id extends string> extends Context.TagClass<Self, Id, OAuth2>, OAuth2<Self> {
  /** Begins a sign-in by the device flow. Show the user the code and the link, and then run `wait`. */
  readonly authorizeDevice: (options?: GrantOptions) => Effect.Effect<DeviceAuthorization, CallError<ErrorBody>, Self>
  /** The client on the `HttpClient` in scope. Building it sends nothing. A bad option is a `ConfigError` that names it. */
  readonly layer: <M extends Middleware<unknown> = never>(options: OptionsWith<M>) => ServerLayer<Self, M>
  /** As `layer`, where any option may be a `Config`. */
  readonly layerConfig: <M extends Middleware<unknown> = never>(
    options: Configured<OptionsWith<M>>
  ) => ServerLayer<Self, M>
}

const serviceOf = (server: Server): OAuth2 => ({
  session: { refresh: (token) => refresh(server, token), revoke: (tokens) => revoke(server, tokens), isRefusal },
  clientCredentials: (options) => clientCredentials(server, options),
  authorize: (options) => authorize(server, options),
  authorizeDevice: (options) => authorizeDevice(server, options),
  callback: (from, pending) => callback(server, from, pending)
})

/**
 * Names an authorization server. The class gets tokens from it, for a session to hold.
 *
 * @example
 * ```ts
 * import { Layer } from "effect"
 * import { OAuth2, Session } from "effect-networking"
 *
 * class Accounts extends OAuth2.Tag("Accounts")<Accounts>() {}
 * class User extends Session.Tag("User")<User>() {}
 *
 * // A session that refreshes its tokens at this server.
 * const UserLive = User.layer(Accounts.session).pipe(
 *   Layer.provideMerge(Accounts.layer({ issuer: "https://accounts.example.com", clientId: "web" }))
 * )
 * ```
 */
export const Tag =
  <const Id extends string>(id: Id) =>
  <Self>(): TagClass<Self, Id> => {
    const tag = Context.Tag(id)<Self, OAuth2>()
    // The public signatures carry what the middleware needs.
    const layer = (options: unknown): ServerLayer<Self, never> =>
      Layer.scoped(tag, Effect.map(makeServer(id, options as Options), serviceOf))
    const members: Omit<TagClass<Self, Id>, keyof typeof tag> = {
      layer,
      layerConfig: (options: object) => Layer.unwrapEffect(Effect.map(readConfig(options), layer)),
      session: {
        refresh: (token) => Effect.flatMap(tag, ({ session }) => session.refresh(token)),
        revoke: (tokens) => Effect.flatMap(tag, ({ session }) => session.revoke?.(tokens) ?? Effect.void),
        isRefusal
      },
      clientCredentials: (options) => Effect.flatMap(tag, (service) => service.clientCredentials(options)),
      authorize: (options) => Effect.flatMap(tag, (service) => service.authorize(options)),
      authorizeDevice: (options) =>
        Effect.flatMap(
          tag,
          (service) =>
            service.authorizeDevice?.(options) ?? Effect.dieMessage(`the service of ${id} has no authorizeDevice`)
        ),
      callback: (from, pending) => Effect.flatMap(tag, (service) => service.callback(from, pending))
    }
    return Object.assign(tag, members)
  }
