/** Tells which user a write belongs to, and makes sure that it is sent only as that user. */
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type { CallExtras, InnerClient } from "../../client/innerClient.js"
import { LoadingError, namingRequest, UnauthorizedError } from "../../core/errors.js"
import { ownerOf } from "../../internal/digest.js"
import type { Readable, Stored } from "./records.js"

/** Whom a write belongs to. */
export type WriteOwner = Pick<Stored, "owner" | "user">

export const anonymous = "anonymous"

export interface Users {
  /** Whether the sender can act as any user, rather than as the one who is signed in. */
  readonly pooled: boolean
  /** The caller's user, with the client's credentials that are known without a request. */
  readonly present: Effect.Effect<WriteOwner & { readonly secrets: ReadonlyArray<string> }, PresentError>
  /** The caller's owner, if there is one. */
  readonly presentOwner: Effect.Effect<string | undefined>
  /** Lets a call go on only as the write's owner. */
  readonly bind: (write: Readable) => CallExtras
}

type PresentError = LoadingError | UnauthorizedError<never>

/** A public write that was queued with nobody signed in is everybody's. */
export const isEverybodys = ({ endpoint, stored }: Readable): boolean => stored.owner === anonymous && !endpoint.auth

export const belongsTo = (write: Readable, owner: string | undefined): boolean =>
  write.stored.owner === owner || isEverybodys(write)

export const makeUsers = (client: InnerClient, user: Effect.Effect<string | undefined> | undefined): Users => {
  const { auth } = client
  const pooled = auth?.source === "pool"
  const signedOut = Effect.suspend(() => Effect.fail(new UnauthorizedError<never>({ reason: "SignedOut" })))
  const named =
    user && Effect.flatMap(user, (name) => (name ? Effect.succeed(ownerOf(Redacted.make(name))) : signedOut))

  const present: Users["present"] = Effect.gen(function* () {
    const owner = named && (yield* named)
    // Only a fixed credential is sure to be at hand while offline.
    if (auth === undefined || (owner !== undefined && auth.source !== "fixed")) {
      return { owner: owner ?? anonymous, secrets: client.credentials }
    }
    const { credentials, identity } = yield* client.currentUser
    return {
      owner: owner ?? ownerOf(Redacted.make(identity)),
      user: pooled ? identity : undefined,
      secrets: [...client.credentials, ...credentials]
    }
  }).pipe(Effect.catchTag("DecodingError", (cause) => new LoadingError({ reason: "RefreshFailed", cause })))

  const bind: Users["bind"] = ({ endpoint, stored }) => {
    const checkUser: CallExtras["checkUser"] = (request) =>
      Effect.gen(function* () {
        // Asking for the identity fixes the credential, so the user must be the same on both sides of it.
        const before = named && (yield* named)
        const identity = yield* request.call.identity
        const owner = before === undefined ? (auth ? ownerOf(identity) : anonymous) : yield* named!
        if (owner !== stored.owner || (before ?? owner) !== owner) yield* signedOut
      }).pipe(Effect.mapError((error) => namingRequest(request, error)))
    return endpoint.auth ? { user: stored.user, checkUser } : {}
  }

  const presentOwner = Effect.map(present, ({ owner }): string | undefined => owner).pipe(
    Effect.catchAll(() => Effect.succeed(undefined)),
    Effect.catchAllDefect((defect) => Effect.as(Effect.logError("Outbox cannot tell the user", defect), undefined))
  )
  return { pooled, present, presentOwner, bind }
}
