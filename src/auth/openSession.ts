import * as Clock from "effect/Clock"
import type * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import type * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import { LoadingError } from "../core/errors.js"
import { checkOptions } from "../core/options.js"
import type { Storage } from "../core/storage.js"
import { uuid } from "../core/uuid.js"
import { Invalid } from "../protocol/invalid.js"
import { inMemory } from "./keeper.js"
import { makeIssuer, type Options } from "./renew.js"
import { type Session, State } from "./sessionService.js"
import { type Forgetters, SessionState } from "./sessionState.js"
import { StoredKeeper } from "./storedKeeper.js"
import { toLogin } from "./tokens.js"

/** Opens the session of one name, in memory or under that key of a store. */
export type Open = (name: string, storage?: Storage) => Effect.Effect<Session, never, Scope.Scope>

/** The lock may be held for a whole refresh, and by a dead holder until its lease ends. */
const leaseAllowance = 30_000

export const makeOpen = <E, R>(
  options: Options<E, R>,
  forgetters: Forgetters = new Set()
): Effect.Effect<Open, ConfigError.ConfigError, R> =>
  Effect.gen(function* () {
    const issuer = yield* checkOptions(() => makeIssuer(options as Options<E, never>))
    // The runtime carries the services that the options need, which is why their types can be dropped.
    const runtime = (yield* Effect.runtime<R>()) as Runtime.Runtime<never>
    const clock = yield* Clock.clockWith(Effect.succeed)
    let signIns = 0

    return (name, storage) =>
      Effect.gen(function* () {
        const state = new SessionState(name, issuer, runtime, clock, forgetters)
        const stored = storage && new StoredKeeper(state, issuer.renew, storage, name, issuer.timeout + leaseAllowance)
        const keeper = (state.keeper = stored ?? inMemory(state, issuer.renew))
        yield* Effect.addFinalizer(() => state.close)
        if (stored !== undefined) {
          yield* storage!.watch(name, () => stored.notice())
          // A Layer that failed here could never sign in over a damaged record. Calls report the error instead.
          yield* Effect.catchAll(stored.sync, () =>
            Effect.sync(() => state.changes.publish({ _tag: "SignedOut", reason: "Unreadable" }))
          )
        }
        return {
          [State]: state,
          state: state.changes.state,
          changes: state.changes.stream,
          signIn: (tokens, { identity } = {}) =>
            Effect.flatMap(uuid, (id) =>
              Effect.try({
                try: () => {
                  if (identity === "" || typeof (identity ?? "") !== "string") {
                    throw new Invalid("must be a string, and not empty", ["identity"])
                  }
                  return toLogin(identity ?? `${id}-${++signIns}`, tokens, clock.unsafeCurrentTimeMillis())
                },
                catch: (cause) => new LoadingError({ reason: "InvalidRequest", cause })
              })
            ).pipe(
              Effect.flatMap((login) => {
                const forget = state.signIn(login)
                return Effect.ensuring(Effect.asVoid(keeper.save(login)), forget)
              }),
              Effect.uninterruptible
            ),
          signOut: Effect.uninterruptibleMask((restore) => {
            const ours = state.held?.blank ? undefined : state.held?.login
            const forget = state.end("SignOut")
            return Effect.flatMap(Effect.either(keeper.save("SignOut")), (saved) => {
              const newest = (saved._tag === "Right" && saved.right) || ours
              const revoked = newest === undefined ? Effect.void : state.fork(issuer.revoke(newest)).await
              return Effect.all([forget, restore(revoked), saved], { discard: true })
            })
          })
        } satisfies Session
      })
  })
