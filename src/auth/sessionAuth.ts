import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { type Authenticator, type CallState, stateOf } from "../core/callState.js"
import { LoadingError, namingRequest, UnauthorizedError } from "../core/errors.js"
import { type Failure, isReplayable, type Next, type Request, type Response, withHeader } from "../core/exchange.js"
import { isOnOrigin } from "../protocol/url.js"
import { type Flight, type Held, onSignOutOf, type SessionState } from "./sessionState.js"

const maxReplays = 3
const maxUncured = 5
const uncuredWindow = 30_000

const refreshFailed = (request: Request, cause: Cause.Cause<LoadingError>): Effect.Effect<never, Failure> =>
  Effect.failCause(
    Cause.map(cause, (error) =>
      error.reason === "RefreshFailed"
        ? new LoadingError({ reason: error.reason, request, cause: error.cause ?? error })
        : namingRequest(request, error)
    )
  )

/** The auth stage for a session: attaches the token, queues behind a refresh, and replays what was rejected. */
export const sessionAuthenticator = (session: SessionState): Authenticator => {
  const signedOut = (request: Request | undefined, held?: Held): Effect.Effect<never, Failure> => {
    if (held?.ended !== "RefreshRefused")
      return Effect.fail(new UnauthorizedError<never>({ reason: "SignedOut", request }))
    // A session that obtains its own tokens does not end: the next call asks again.
    const detail = session.issuer.obtains ? "the server refused to give a token" : undefined
    return Effect.fail(new UnauthorizedError<never>({ reason: "RefreshRefused", request, detail, cause: held.refusal }))
  }

  /** The present login, unless it is another user's than the one that the call started with. */
  const heldFor = (call: CallState): Held | undefined => {
    const held = session.current
    return held !== undefined && (call.boundTo ??= held.login.identity) === held.login.identity ? held : undefined
  }

  /** A call that finds nobody signed in asks the store, which another process may have signed in to, or which was down. */
  const withLogin = <A>(call: CallState, use: (held: Held) => Effect.Effect<A, Failure>): Effect.Effect<A, Failure> => {
    const held = heldFor(call)
    if (held !== undefined) return use(held)
    if (session.held !== undefined) return signedOut(call.request)
    const sync = Effect.mapError(session.keeper.sync, (error) => namingRequest(call.request, error))
    return Effect.flatMap(sync, () => {
      const restored = heldFor(call)
      return restored === undefined ? signedOut(call.request) : use(restored)
    })
  }

  const mayRefresh = (call: CallState, held: Held): boolean => !call.causedRefresh && session.canRenew(held.login)

  const hasRefreshesLeft = (): boolean => {
    const since = session.clock.unsafeCurrentTimeMillis() - uncuredWindow
    for (const flight of session.uncured) if (flight.startedAt <= since) session.uncured.delete(flight)
    return session.uncured.size < maxUncured
  }

  const waitThenSend = (
    request: Request,
    next: Next,
    held: Held,
    flight: Flight,
    startedIt: boolean
  ): Effect.Effect<Response, Failure> =>
    Effect.flatMap(Deferred.await(flight.done), (outcome) => {
      const call = stateOf(request)
      const present = heldFor(call)
      if (present === undefined || held.ended !== undefined) return signedOut(request, held)
      // Adopting a stored token is no refresh, and that token may be long dead too.
      if (startedIt && outcome === undefined && present.madeBy === flight) call.causedRefresh = false
      if (outcome?._tag === "Failed" && present === held) {
        const stillValid = !flight.rejected && session.clock.unsafeCurrentTimeMillis() < held.login.expiresAt
        if (!stillValid || Cause.isDie(outcome.cause)) return refreshFailed(request, outcome.cause)
      }
      return send(request, next, present)
    })

  const send = (request: Request, next: Next, held: Held): Effect.Effect<Response, Failure> => {
    const call = stateOf(request)
    if (held.blank) return signedOut(request)
    const token = Redacted.value(held.login.accessToken)
    const failureBefore = held.failure
    call.noteCredential(token)
    return Effect.flatMap(next(withHeader(request, "authorization", `Bearer ${token}`)), (response) => {
      // Another origin never saw the token, so its 401 says nothing about it.
      if (!call.rules.isUnauthorized(response) || !isOnOrigin(response.url, call.owner.origin)) {
        if (call.replays > 0 && held.madeBy !== undefined) session.uncured.delete(held.madeBy)
        return Effect.succeed(response)
      }
      const present = heldFor(call)
      if (present === undefined || present.blank) return signedOut(request, held)
      if (call.replays >= maxReplays) return Effect.succeed(response)
      let flight = session.flight
      const starts = present === held && flight === undefined
      if (starts) {
        // A refresh failed while this request was under way. Starting one for each late 401 would be a storm.
        if (held.failure !== failureBefore) return refreshFailed(request, held.failure!)
        if (!mayRefresh(call, held) || !hasRefreshesLeft()) {
          return held.failure ? refreshFailed(request, held.failure) : Effect.succeed(response)
        }
        call.causedRefresh = true
        flight = session.startRefresh(held)
        session.uncured.add(flight)
      }
      if (present === held) flight!.rejected = true
      if (!isReplayable(request.body) || (call.actedOn && !call.resendable)) return Effect.succeed(response)
      call.replays++
      return flight === undefined ? send(request, next, present) : waitThenSend(request, next, present, flight, starts)
    })
  }

  return {
    name: "authorization",
    inHeader: true,
    onSignOut: onSignOutOf(session.forgetters),
    begin: (call) => void heldFor(call),
    identity: (call) => Effect.suspend(() => withLogin(call, () => Effect.succeed(call.boundTo!))),
    handler: (request, next) =>
      withLogin(stateOf(request), (held) => {
        const call = stateOf(request)
        let flight = session.flight
        const due = Math.max(held.login.refreshAt, held.restUntil ?? 0) <= session.clock.unsafeCurrentTimeMillis()
        const starts = flight === undefined && due && mayRefresh(call, held)
        if (starts) {
          call.causedRefresh = true
          flight = session.startRefresh(held)
        }
        return flight === undefined ? send(request, next, held) : waitThenSend(request, next, held, flight, starts)
      })
  }
}
