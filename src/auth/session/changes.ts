/** What a session's `state` and `changes` tell: whether it is signed in, and what led to that. */
import type * as Redacted from "effect/Redacted"
import type { Login } from "../tokens.js"

/** The state of a session, and what led to it. */
export type Change =
  | {
      readonly _tag: "SignedIn" | "Refreshed"
      /** The `identity` given to `signIn`, or one that was made up for that sign-in. */
      readonly identity: string
      readonly accessToken: Redacted.Redacted<string>
      readonly refreshToken: Redacted.Redacted<string> | undefined
    }
  | {
      readonly _tag: "SignedOut"
      /** `Unreadable`: the stored session could not be read when the Layer was built. */
      readonly reason: "NotSignedIn" | "SignOut" | "RefreshRefused" | "Unreadable"
    }

export const changeOf = (_tag: "SignedIn" | "Refreshed", { accessToken, identity, refreshToken }: Login): Change => ({
  _tag,
  identity,
  accessToken,
  refreshToken
})
