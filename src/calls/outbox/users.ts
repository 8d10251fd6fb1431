import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { CallState, stateOf } from "../../pipeline/callState.js"
import { ownerOf } from "../../internal/digest.js"
import { LoadingError, UnauthorizedError } from "../../core/errors.js"
import type { Handler } from "../../core/Middleware.js"
import type { Readable, Stored } from "./records.js"

/** Whom a write belongs to. */
export type Owner = Pick<Stored, "owner" | "user">

export const anonymous = "anonymous"

export interface Users {
  /** Whether the sender can act as any user, rather than as the one who is signed in. */
  readonly pooled: boolean
  /** The caller's user, with the client's credentials that are known without a request. */
  readonly present: Effect.Effect<Owner & { readonly secrets: ReadonlyArray<string> }, PresentError>
  /** The caller's owner, if there is one. */
  readonly presentOwner: Effect.Effect<string | undefined>
  /** Lets a call go on only as the write's owner. */
  readonly bind: (write: Readable) => Handler
}

type PresentError = LoadingError | UnauthorizedError<never>

/** A public write that was queued with nobody signed in is everybody's. */
export const isEverybodys = ({ endpoint, stored }: Readable): boolean => stored.owner === anonymous && !endpoint.auth

export const belongsTo = (write: Readable, owner: string | undefined): boolean =>
  write.stored.owner === owner || isEverybodys(write)

/** Only a `SessionPool` reads each caller's user as a call begins. */
export const isPooled = ({ owner: { auth } }: CallState): boolean =>
  auth?.perCaller === true && auth.begin !== undefined

export const makeUsers = (sample: CallState, user: Effect.Effect<string | undefined> | undefined): Users => {
  const { clock, endpoint, owner: client, rules, settings } = sample
  const { auth } = client
  const pooled = isPooled(sample)
  const signedOut = Effect.suspend(() => Effect.fail(new UnauthorizedError<never>({ reason: "SignedOut" })))
  const named =
    user && Effect.flatMap(user, (name) => (name ? Effect.succeed(ownerOf(Redacted.make(name))) : signedOut))

  const present: Users["present"] = Effect.gen(function* () {
    const owner = named && (yield* named)
    // Only a fixed credential is sure to be at hand while offline.
    if (auth === undefined || (owner !== undefined && auth.runsEffects !== false)) {
      return { owner: owner ?? anonymous, secrets: client.secretValues }
    }
    const call = new CallState(client, { ...endpoint, auth: true }, rules, {}, undefined, settings, clock, undefined)
    auth.begin?.(call, yield* Effect.context<never>())
    // A pool's user is known by name, even while their session has ended.
    const name = pooled ? call.boundTo : undefined
    const identity = name ? Redacted.make(name) : yield* call.identity
    return { owner: owner ?? ownerOf(identity), user: name, secrets: call.secrets() }
  }).pipe(Effect.catchTag("DecodingError", (cause) => new LoadingError({ reason: "RefreshFailed", cause })))

  const bind: Users["bind"] = ({ endpoint, stored }) =>
    endpoint.auth
      ? (request, next) =>
          Effect.gen(function* () {
            const call = stateOf(request)
            if (pooled) call.boundTo = stored.user
            // Asking for the identity fixes the credential, so the user must be the same on both sides of it.
            const before = named && (yield* named)
            const identity = yield* call.identity
            const owner = before === undefined ? (auth ? ownerOf(identity) : anonymous) : yield* named!
            return yield* owner === stored.owner && (before ?? owner) === owner ? next(request) : signedOut
          })
      : (request, next) => next(request)

  const presentOwner = Effect.map(present, ({ owner }): string | undefined => owner).pipe(
    Effect.catchAll(() => Effect.succeed(undefined)),
    Effect.catchAllDefect((defect) => Effect.as(Effect.logError("Outbox cannot tell the user", defect), undefined))
  )
  return { pooled, present, presentOwner, bind }
}
