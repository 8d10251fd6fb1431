/**
 * Tells listeners when a session signs in, refreshes or signs out. It is behind a session's `state` and `changes`.
 */
import * as Effect from "effect/Effect"
import * as Queue from "effect/Queue"
import type * as Redacted from "effect/Redacted"
import * as Stream from "effect/Stream"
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

export interface Changes {
  /** Never waits, so a listener that makes a call cannot hold up the refresh that the call needs. */
  readonly publish: (change: Change) => void
  readonly state: Effect.Effect<Change>
  readonly stream: Stream.Stream<Change>
}

/** Each listener gets the present state and then every change. One that falls 64 behind loses the oldest. */
export const makeChanges = (): Changes => {
  const listeners = new Set<Queue.Queue<Change>>()
  let present: Change = { _tag: "SignedOut", reason: "NotSignedIn" }
  const listen = Effect.acquireRelease(
    Effect.map(Queue.dropping<Change>(64), (queue) => {
      queue.unsafeOffer(present)
      listeners.add(queue)
      return queue
    }),
    (queue) => Effect.sync(() => listeners.delete(queue))
  )
  return {
    publish: (change) => {
      present = change._tag === "Refreshed" ? { ...change, _tag: "SignedIn" } : change
      for (const queue of listeners) while (!queue.unsafeOffer(change)) Effect.runSync(Queue.poll(queue))
    },
    state: Effect.sync(() => present),
    stream: Stream.unwrapScoped(Effect.map(listen, (queue) => Stream.repeatEffect(queue.take)))
  }
}
