/**
 * The sessions of many users in one process, as on a server. Each is an ordinary stored session under the key
 * `<key>/<user>`, opened on first use and closed when it is the least recently used. A call finds its user in the
 * fiber's context, where `as` put it, and then goes through that session's own authenticator.
 */
import type { KeyValueStore } from "@effect/platform/KeyValueStore"
import type * as ConfigError from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import { type Failure, LoadingError, UnauthorizedError } from "../core/errors.js"
import type { Request } from "../core/request.js"
import { checkOptions, count, nonEmpty } from "../internal/options.js"
import { makeLocalLocks } from "../storage/localLocks.js"
import type { Lock } from "../storage/Lock.js"
import { makeStorage } from "../storage/storage.js"
import type { Authenticator, AuthState } from "./authenticator.js"
import { type Auth, SetUp } from "./scheme.js"
import { asBearer, type Placement, placesOf, sessionAuthenticator } from "./session/authenticator.js"
import type { RefreshOptions } from "./session/issuer.js"
import { makeOpen } from "./session/open.js"
import { type Session, State } from "./session/service.js"
import { onSignOutOf, type SessionState, type SignOutListeners } from "./session/state.js"
import type { Tokens } from "./tokens.js"

/** The options of a session, which apply to each user's. */
export interface Options<E, R> extends RefreshOptions<E, R> {
  /** How many sessions stay in memory. The least recently used leaves first, and never while it is busy. Default: 1,000. */
  readonly capacity?: number | undefined
  /** What goes before each user's name in the store. Default: `effect-networking/sessions/<the tag's name>`. */
  readonly key?: string | undefined
}

/** The stored sessions of many users. */
export interface SessionPool {
  readonly [State]: unknown
  /** Starts a session for the user, in place of any other of theirs. */
  readonly signIn: (user: string, tokens: Tokens) => Effect.Effect<void, LoadingError>
  readonly signOut: (user: string) => Effect.Effect<void, LoadingError>
  /** Treats the user's present access token as rejected. */
  readonly invalidate: (user: string) => Effect.Effect<void, LoadingError>
}

interface Entry {
  readonly session: Session
  readonly scope: Scope.CloseableScope
  /** How many calls, sign-ins and sign-outs are using it now. */
  users: number
}

type CurrentUser = Context.Tag<never, string>

const make = <E, R>(
  id: string,
  current: CurrentUser,
  options: Options<E, R>
): Effect.Effect<SessionPool, ConfigError.ConfigError, R | KeyValueStore | Lock | Scope.Scope> =>
  Effect.gen(function* () {
    const { capacity = 1_000, key = `effect-networking/sessions/${id}` } = options
    yield* checkOptions(() => {
      count("capacity", capacity, 1)
      nonEmpty("key", key)
    })
    const signOutListeners: SignOutListeners = new Set()
    const open = yield* makeOpen(options, signOutListeners)
    const storage = yield* makeStorage
    const opening = makeLocalLocks()
    /** In the order of their last use. */
    const entries = new Map<string, Entry>()
    const close = (closing: ReadonlyArray<Entry>): Effect.Effect<void> =>
      Effect.forEach(closing, ({ scope }) => Scope.close(scope, Exit.void), { concurrency: "unbounded", discard: true })
    yield* Effect.addFinalizer(() => close([...entries.values()]))

    const take = (user: string, entry: Entry): Entry => {
      entry.users++
      entries.delete(user)
      entries.set(user, entry)
      return entry
    }
    const load = (user: string): Effect.Effect<Entry> =>
      Effect.gen(function* () {
        const present = entries.get(user)
        if (present !== undefined) return take(user, present)
        const scope = yield* Scope.make()
        const session = yield* Scope.extend(open(`${key}/${user}`, storage), scope)
        return take(user, { session, scope, users: 0 })
      })
    const release = (used: Entry): Effect.Effect<void> => {
      used.users--
      const leaving: Array<Entry> = []
      for (const [user, entry] of entries) {
        if (entries.size <= capacity) break
        // A busy session may hold the only copy of a rotated token.
        if (entry.users > 0 || (entry.session[State] as SessionState).busy) continue
        entries.delete(user)
        leaving.push(entry)
      }
      return leaving.length === 0 ? Effect.void : close(leaving)
    }
    const use = <A, E2>(
      user: string,
      run: (entry: Entry) => Effect.Effect<A, E2>,
      request?: Request
    ): Effect.Effect<A, E2 | LoadingError> =>
      typeof user !== "string" || user === ""
        ? Effect.fail(
            new LoadingError({ reason: "InvalidRequest", request, detail: "user: must be a string, and not empty" })
          )
        : Effect.acquireUseRelease(
            Effect.suspend(() =>
              entries.has(user) ? Effect.succeed(take(user, entries.get(user)!)) : opening(user, load(user))
            ),
            run,
            release
          )
    const asCaller = <A>(
      { call, identity }: AuthState,
      run: (session: SessionState) => Effect.Effect<A, Failure>
    ): Effect.Effect<A, Failure> =>
      identity === undefined
        ? Effect.fail(new UnauthorizedError<never>({ reason: "SignedOut", request: call.request }))
        : use(identity, ({ session }) => run(session[State] as SessionState), call.request)

    const authenticator = (placement: Placement): Authenticator => {
      const made = new WeakMap<SessionState, Authenticator>()
      const authOf = (session: SessionState): Authenticator =>
        made.get(session) ?? made.set(session, sessionAuthenticator(session, placement)).get(session)!
      return {
        source: "pool",
        ...placesOf(placement),
        onSignOut: onSignOutOf(signOutListeners),
        begin: (state, context, user) => {
          state.identity = user ?? Option.getOrUndefined(Context.getOption(context, current))
        },
        identity: (state) => asCaller(state, (session) => authOf(session).identity(state)),
        send: (state, request, next) => asCaller(state, (session) => authOf(session).send(state, request, next))
      }
    }
    return {
      [State]: authenticator,
      signIn: (user, tokens) => use(user, ({ session }) => session.signIn(tokens, { identity: user })),
      signOut: (user) => use(user, ({ session }) => session.signOut),
      invalidate: (user) => use(user, ({ session }) => session.invalidate)
    }
  })

/** The class that `SessionPool.Tag` gives. */
export interface TagClass<Self, Id extends string> extends Context.TagClass<Self, Id, SessionPool> {
  /**
   * Sessions that are stored, and loaded as they are needed.
   *
   * @example
   * ```ts
   * import { Layer } from "effect"
   * import { OAuth2, SessionPool } from "effect-networking"
   * import { NodeStorage } from "effect-networking/node"
   *
   * class Users extends SessionPool.Tag("Users")<Users>() {}
   * class Accounts extends OAuth2.Tag("Accounts")<Accounts>() {}
   *
   * const UsersLive = Users.layer(Accounts.session).pipe(
   *   Layer.provide(Accounts.layer({ issuer: "https://accounts.example.com", clientId: "web" })),
   *   Layer.provide(NodeStorage.layer({ directory: ".state" }))
   * )
   * ```
   */
  readonly layer: <E, R>(
    options: Options<E, R>
  ) => Layer.Layer<Self, ConfigError.ConfigError, Exclude<R, Scope.Scope> | KeyValueStore | Lock>
  /** For a client's `auth`: each call goes out as the user that `as` names, and is `SignedOut` outside it. */
  readonly auth: Auth<Self>
  /** Makes the calls within an effect as one user. */
  readonly as: (user: string) => <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>
  /** Starts a session for the user, in place of any other of theirs. */
  readonly signIn: (user: string, tokens: Tokens) => Effect.Effect<void, LoadingError, Self>
  /** Ends the user's session. */
  readonly signOut: (user: string) => Effect.Effect<void, LoadingError, Self>
  /** Treats the user's present access token as rejected, so that their next call refreshes before it leaves. */
  readonly invalidate: (user: string) => Effect.Effect<void, LoadingError, Self>
}

/**
 * Names a pool, which holds the stored sessions of many users, as on a server.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { ApiClient, Endpoint, SessionPool } from "effect-networking"
 *
 * class Users extends SessionPool.Tag("Users")<Users>() {}
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * // One client serves all users. Users.layer says how to refresh their tokens.
 * const MoviesLive = Movies.layer({ baseUrl: "https://api.example.com", auth: Users.auth })
 *
 * const program = Effect.gen(function* () {
 *   yield* Users.signIn("user-42", { accessToken: "a1", refreshToken: "r1" })
 *   yield* Movies.call(Endpoint.post("/watchlist/clear")).pipe(Users.as("user-42"))
 * })
 * ```
 */
export const Tag =
  <const Id extends string>(id: Id) =>
  <Self>(): TagClass<Self, Id> => {
    const tag = Context.Tag(id)<Self, SessionPool>()
    const current: CurrentUser = Context.GenericTag<never, string>(`${id}/CurrentUser`)
    const members: Omit<TagClass<Self, Id>, keyof typeof tag> = {
      layer: (options) => Layer.scoped(tag, make(id, current, options)),
      auth: { [SetUp]: Effect.map(tag, (pool) => (pool[State] as (placement: Placement) => Authenticator)(asBearer)) },
      as: (user) => (effect) => Effect.provideService(effect, current, user),
      signIn: (user, tokens) => Effect.flatMap(tag, (pool) => pool.signIn(user, tokens)),
      signOut: (user) => Effect.flatMap(tag, (pool) => pool.signOut(user)),
      invalidate: (user) => Effect.flatMap(tag, (pool) => pool.invalidate(user))
    }
    return Object.assign(tag, members)
  }
