/**
 * Puts a session together from its state, its issuer and its token store, and gives the public service. The options
 * are checked once, so that a pool can open many sessions from them. A sign-in or sign-out takes effect in memory
 * first and is stored afterwards, so it holds in this process even while the store is down.
 */
import * as Clock from "effect/Clock"
import type * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import type * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import { LoadingError } from "../../core/errors.js"
import { checkOptions } from "../../internal/options.js"
import { uuid } from "../../internal/uuid.js"
import { Invalid } from "../../protocol/invalid.js"
import type { Storage } from "../../storage/storage.js"
import { orInCookies, type Tokens, toLogin } from "../tokens.js"
import { makeIssuer, type Options } from "./issuer.js"
import { inMemory } from "./memoryTokenStore.js"
import { type Session, State } from "./service.js"
import { SharedTokenStore } from "./sharedTokenStore.js"
import { SessionState, type SignOutListeners } from "./state.js"

/** Opens the session of one name, in memory or under that key of a store. */
export type Open = (name: string, storage?: Storage) => Effect.Effect<Session, never, Scope.Scope>

/** Added to `refreshTimeout` to give the lock's timeout, since a crashed process holds its lock until the lease ends. */
const leaseAllowance = 30_000

export const makeOpen = <E, R>(
  options: Options<E, R>,
  signOutListeners: SignOutListeners = new Set()
): Effect.Effect<Open, ConfigError.ConfigError, R> =>
  Effect.gen(function* () {
    const issuer = yield* checkOptions(() => makeIssuer(options as Options<E, never>))
    // The runtime carries the services that the options need, which is why their types can be dropped.
    const runtime = (yield* Effect.runtime<R>()) as Runtime.Runtime<never>
    const clock = yield* Clock.clockWith(Effect.succeed)
    let signIns = 0

    return (name, storage) =>
      Effect.gen(function* () {
        const state = new SessionState(name, issuer, runtime, clock, signOutListeners)
        const shared =
          storage && new SharedTokenStore(state, issuer.renew, storage, name, issuer.timeout + leaseAllowance)
        const tokenStore = (state.tokenStore = shared ?? inMemory(state, issuer.renew))
        yield* Effect.addFinalizer(() => state.close)
        if (shared !== undefined) {
          yield* storage!.watch(name, () => shared.onStoreChange())
          // A Layer that failed here could never sign in over a damaged record. Calls report the error instead.
          yield* Effect.catchAll(shared.sync, () =>
            Effect.sync(() => state.changes.publish({ _tag: "SignedOut", reason: "Unreadable" }))
          )
        }
        return {
          [State]: state,
          state: state.changes.get,
          changes: state.changes.changes,
          invalidate: Effect.sync(() => {
            if (state.active !== undefined) state.active.invalidated = true
          }),
          signIn: (given, { identity } = {}) =>
            Effect.flatMap(uuid, (id) =>
              Effect.try({
                try: () => {
                  if (identity === "" || typeof (identity ?? "") !== "string") {
                    throw new Invalid("must be a string, and not empty", ["identity"])
                  }
                  const tokens = issuer.usesCookie ? orInCookies(given) : (given as Tokens)
                  return toLogin(identity ?? `${id}-${++signIns}`, tokens, clock.unsafeCurrentTimeMillis())
                },
                catch: (cause) => new LoadingError({ reason: "InvalidRequest", cause })
              })
            ).pipe(
              Effect.tap(() => issuer.warnOfShortLife(given)),
              Effect.flatMap((login) => {
                const forget = state.signIn(login)
                return Effect.ensuring(Effect.asVoid(tokenStore.save(login)), forget)
              }),
              Effect.uninterruptible
            ),
          signOut: Effect.uninterruptibleMask((restore) => {
            const ours = state.active?.placeholder ? undefined : state.active?.login
            const forget = state.end("SignOut")
            return Effect.flatMap(Effect.either(tokenStore.save("SignOut")), (saved) => {
              const newest = (saved._tag === "Right" && saved.right) || ours
              const revoked = newest === undefined ? Effect.void : state.fork(issuer.revoke(newest)).await
              return Effect.all([forget, restore(revoked), saved], { discard: true })
            })
          })
        } satisfies Session
      })
  })
