/**
 * Decides whether and when to reconnect. After a close code that rejects the credential, it tries once with a fresh
 * one.
 */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { CallError } from "../../core/errors.js"
import { askedWait, isTransient, unavailable } from "../../core/transient.js"
import { Backoff, longestAskedWait } from "../../internal/backoff.js"
import type { Close } from "./close.js"
import { type Accepted, handshake, type HandshakeContext } from "./handshake.js"

/** On an open connection `Overloaded` means that messages were dropped, which the reader must learn. */
const droppedMessages = (error: CallError): boolean => error._tag === "LoadingError" && error.reason === "Overloaded"

/** Connects and runs `serve`, over and over, until a normal close or an error that is not transient. */
export const keepConnected = (
  context: HandshakeContext,
  serve: (accepted: Accepted) => Effect.Effect<Close | undefined, CallError, Scope.Scope>,
  onDisconnect: (error: CallError) => Effect.Effect<void>
): Effect.Effect<Close | undefined, CallError> =>
  Effect.gen(function* () {
    const { healthyAfter, reconnect } = context.settings
    let backoff = new Backoff(reconnect)
    let rejected: string | undefined
    let justRejected = false
    for (let first = true; ; first = false) {
      let open = undefined as { readonly since: number; readonly credential: string } | undefined
      const result = yield* Effect.gen(function* () {
        const accepted = yield* handshake(context, rejected)
        rejected = undefined
        open = { since: yield* Clock.currentTimeMillis, credential: accepted.credential }
        return yield* serve(accepted)
      }).pipe(Effect.scoped, Effect.either)
      if (result._tag === "Right") return result.right
      const error = result.left
      const now = yield* Clock.currentTimeMillis
      if (open === undefined && first) return yield* error
      if (open !== undefined && now - open.since >= healthyAfter) {
        backoff = new Backoff(reconnect)
        justRejected = false
      }
      if (open !== undefined && error._tag === "UnauthorizedError" && !justRejected) {
        rejected = open.credential
        justRejected = true
      } else if (!isTransient(error, unavailable) || (open !== undefined && droppedMessages(error))) return yield* error
      const delay = yield* backoff.next(error, Math.min(askedWait(error), longestAskedWait))
      if (delay === undefined) return yield* error
      yield* onDisconnect(error)
      yield* Effect.sleep(delay)
      yield* context.incoming.awaitRoom
    }
  })
