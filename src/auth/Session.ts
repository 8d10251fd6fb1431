import * as Clock from "effect/Clock"
import type * as ConfigError from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { LoadingError } from "../core/errors.js"
import { checkOptions } from "../core/options.js"
import { uuid } from "../core/uuid.js"
import { Invalid } from "../protocol/invalid.js"
import type { Change } from "./changes.js"
import { makeRenew, type Options, type Renew } from "./renew.js"
import { type Session, type SignInOptions, State } from "./sessionService.js"
import { SessionState } from "./sessionState.js"
import { type Tokens, toLogin } from "./tokens.js"

export type { Change } from "./changes.js"
export type { Options } from "./renew.js"
export type { Session, SignInOptions } from "./sessionService.js"
export type { Tokens } from "./tokens.js"

const make = <E, R>(options: Options<E, R>): Effect.Effect<Session, ConfigError.ConfigError, R | Scope.Scope> =>
  Effect.gen(function* () {
    // The runtime carries the services that `renew` needs.
    const renew = (yield* checkOptions(() => makeRenew(options))) as Renew
    const runtime = (yield* Effect.runtime<R>()) as Runtime.Runtime<never>
    const state = new SessionState(renew, runtime, yield* Clock.clockWith(Effect.succeed))
    yield* Effect.addFinalizer(() => state.close)
    let signIns = 0
    return {
      [State]: state,
      signIn: (tokens, { identity } = {}) =>
        Effect.flatMap(uuid, (id) =>
          Effect.try({
            try: () => {
              if (identity === "") throw new Invalid("must not be empty", ["identity"])
              return toLogin(identity ?? `${id}-${++signIns}`, tokens, state.clock.unsafeCurrentTimeMillis())
            },
            catch: (cause) => new LoadingError({ reason: "InvalidRequest", cause })
          })
        ).pipe(
          Effect.flatMap((login) => state.signIn(login)),
          Effect.uninterruptible
        ),
      signOut: Effect.uninterruptible(Effect.suspend(() => state.signOut())),
      changes: state.changes.stream
    }
  })

/** The class that `Session.Tag` gives. Its members are those of the service, with the service as a requirement. */
export interface TagClass<Self, Id extends string> extends Context.TagClass<Self, Id, Session> {
  /** A session that keeps its tokens in memory. It starts signed out. */
  readonly layer: <E, R>(options: Options<E, R>) => Layer.Layer<Self, ConfigError.ConfigError, Exclude<R, Scope.Scope>>
  /** Starts a session with these tokens, in place of any other. */
  readonly signIn: (tokens: Tokens, options?: SignInOptions) => Effect.Effect<void, LoadingError, Self>
  /** Forgets the tokens. Calls that wait for a refresh fail with `UnauthorizedError`. */
  readonly signOut: Effect.Effect<void, LoadingError, Self>
  /** The present state, then each change. */
  readonly changes: Stream.Stream<Change, never, Self>
}

/** Names a session: `class User extends Session.Tag("User")<User>() {}`. */
export const Tag =
  <const Id extends string>(id: Id) =>
  <Self>(): TagClass<Self, Id> => {
    const tag = Context.Tag(id)<Self, Session>()
    const members: Omit<TagClass<Self, Id>, keyof typeof tag> = {
      layer: (options) => Layer.scoped(tag, make(options)),
      signIn: (tokens, options) => Effect.flatMap(tag, (session) => session.signIn(tokens, options)),
      signOut: Effect.flatMap(tag, (session) => session.signOut),
      changes: Stream.unwrap(Effect.map(tag, (session) => session.changes))
    }
    return Object.assign(tag, members)
  }
