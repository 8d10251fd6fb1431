import { Effect, Fiber, Redacted, Stream } from "effect"
import { createSession } from "../endpoints.js"
import { Accounts, User } from "../services.js"

// Signing in or out closes the page that asked for it, which must not cut the storing or the revoking short.
const toTheEnd = <A, E, R>(work: Effect.Effect<A, E, R>) => Effect.flatMap(Effect.forkDaemon(work), Fiber.join)

/** The account's name is the identity, so its queued edits are still its own after the next sign-in. */
export const signIn = (user: string, password: string) =>
  Accounts.call(createSession, { body: { user, password: Redacted.make(password) } }).pipe(
    Effect.flatMap((tokens) => toTheEnd(User.signIn(tokens, { identity: tokens.user })))
  )

export const signOut = toTheEnd(User.signOut)

/** The session as any tab changes it, without its refreshes. */
export const session = Stream.filter(User.changes, (change) => change._tag !== "Refreshed")
