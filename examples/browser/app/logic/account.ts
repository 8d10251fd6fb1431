import { Effect, Redacted, Stream } from "effect"
import { createSession } from "../endpoints.js"
import { Accounts, User } from "../services.js"

/** The account's name is the identity, so its queued edits are still its own after the next sign-in. */
export const signIn = (user: string, password: string) =>
  Accounts.call(createSession, { body: { user, password: Redacted.make(password) } }).pipe(
    Effect.flatMap((tokens) => User.signIn(tokens, { identity: tokens.user }))
  )

export const signOut = User.signOut

/** The session as any tab changes it, without its refreshes. */
export const session = Stream.filter(User.changes, (change) => change._tag !== "Refreshed")
