/** Keeps work that takes several calls, such as a walk through pages or a socket that reconnects, to one user. */
import * as Effect from "effect/Effect"
import type { Call } from "../core/call.js"
import type { Failure } from "../core/errors.js"

export class SameUser {
  private first: Call | undefined = undefined

  /** Fails once the user of the first call has signed out, or another has signed in: that call's identity then does. */
  readonly check: Effect.Effect<void, Failure> = Effect.suspend(() =>
    this.first === undefined ? Effect.void : Effect.asVoid(this.first.identity)
  )

  /** Checks again as a call is answered, since it may have gone out just after a change. The first such call sets the user. */
  confirm(call: Call): Effect.Effect<void, Failure> {
    return Effect.map(this.check, () => {
      if (call.knownIdentity !== undefined) this.first ??= call
    })
  }
}
