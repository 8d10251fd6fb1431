/**
 * What a session does for each try of a call. It waits for a running refresh, or starts one if the token is about to
 * expire, and then attaches the token. After a 401 it refreshes and sends the request again. A call stays bound to the
 * user that it started as, and fails rather than go out as another.
 */
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { type Authenticator, type CallState, stateOf } from "../../pipeline/callState.js"
import { LoadingError, namingRequest, UnauthorizedError } from "../../core/errors.js"
import { type Failure, isReplayable, type Next, type Request, type Response, withHeader } from "../../core/request.js"
import { isOnOrigin } from "../../protocol/url.js"
import { type Refresh, type ActiveLogin, onSignOutOf, type SessionState } from "./state.js"

const maxReplays = 3
const maxIneffectiveRefreshes = 5
const ineffectiveWindow = 30_000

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
  const signedOut = (request: Request | undefined, active?: ActiveLogin): Effect.Effect<never, Failure> => {
    if (active?.ended !== "RefreshRefused")
      return Effect.fail(new UnauthorizedError<never>({ reason: "SignedOut", request }))
    // A session that obtains its own tokens does not end: the next call asks again.
    const detail = session.issuer.obtains ? "the server refused to give a token" : undefined
    return Effect.fail(
      new UnauthorizedError<never>({ reason: "RefreshRefused", request, detail, cause: active.refusal })
    )
  }

  /** The present login, unless it is another user's than the one that the call started with. */
  const loginFor = (call: CallState): ActiveLogin | undefined => {
    const active = session.current
    return active !== undefined && (call.boundTo ??= active.login.identity) === active.login.identity
      ? active
      : undefined
  }

  /** With nobody signed in, reads the store again: another process may have signed in, or the store was down before. */
  const withLogin = <A>(
    call: CallState,
    use: (active: ActiveLogin) => Effect.Effect<A, Failure>
  ): Effect.Effect<A, Failure> => {
    const active = loginFor(call)
    if (active !== undefined) return use(active)
    if (session.active !== undefined) return signedOut(call.request)
    const sync = Effect.mapError(session.tokenStore.sync, (error) => namingRequest(call.request, error))
    return Effect.flatMap(sync, () => {
      const restored = loginFor(call)
      return restored === undefined ? signedOut(call.request) : use(restored)
    })
  }

  const mayRefresh = (call: CallState, active: ActiveLogin): boolean =>
    !call.causedRefresh && session.canRenew(active.login)

  const hasRefreshesLeft = (): boolean => {
    const since = session.clock.unsafeCurrentTimeMillis() - ineffectiveWindow
    for (const refresh of session.ineffectiveRefreshes)
      if (refresh.startedAt <= since) session.ineffectiveRefreshes.delete(refresh)
    return session.ineffectiveRefreshes.size < maxIneffectiveRefreshes
  }

  const waitThenSend = (
    request: Request,
    next: Next,
    active: ActiveLogin,
    refresh: Refresh,
    startedIt: boolean
  ): Effect.Effect<Response, Failure> =>
    Effect.flatMap(Deferred.await(refresh.done), (outcome) => {
      const call = stateOf(request)
      const present = loginFor(call)
      if (present === undefined || active.ended !== undefined) return signedOut(request, active)
      // The token came from the store and may have expired too, so the call may still cause a refresh of its own.
      if (startedIt && outcome === undefined && present.issuedBy === refresh) call.causedRefresh = false
      if (outcome?._tag === "Failed" && present === active) {
        const stillValid = !refresh.rejected && session.clock.unsafeCurrentTimeMillis() < active.login.expiresAt
        if (!stillValid || Cause.isDie(outcome.cause)) return refreshFailed(request, outcome.cause)
      }
      return send(request, next, present)
    })

  const send = (request: Request, next: Next, active: ActiveLogin): Effect.Effect<Response, Failure> => {
    const call = stateOf(request)
    if (active.placeholder) return signedOut(request)
    const token = Redacted.value(active.login.accessToken)
    const failureBefore = active.failure
    call.noteCredential(token)
    return Effect.flatMap(next(withHeader(request, "authorization", `Bearer ${token}`)), (response) => {
      // Another origin never saw the token, so its 401 says nothing about it.
      if (!call.rules.isUnauthorized(response) || !isOnOrigin(response.url, call.owner.origin)) {
        if (call.replays > 0 && active.issuedBy !== undefined) session.ineffectiveRefreshes.delete(active.issuedBy)
        return Effect.succeed(response)
      }
      const present = loginFor(call)
      if (present === undefined || present.placeholder) return signedOut(request, active)
      if (call.replays >= maxReplays) return Effect.succeed(response)
      let refresh = session.refresh
      const starts = present === active && refresh === undefined
      if (starts) {
        // A refresh failed while this request was under way. Share its error, or each late 401 would start another.
        if (active.failure !== failureBefore) return refreshFailed(request, active.failure!)
        if (!mayRefresh(call, active) || !hasRefreshesLeft()) {
          return active.failure ? refreshFailed(request, active.failure) : Effect.succeed(response)
        }
        call.causedRefresh = true
        refresh = session.startRefresh(active)
        session.ineffectiveRefreshes.add(refresh)
      }
      if (present === active) refresh!.rejected = true
      if (!isReplayable(request.body) || (call.actedOn && !call.resendable)) return Effect.succeed(response)
      call.replays++
      return refresh === undefined
        ? send(request, next, present)
        : waitThenSend(request, next, present, refresh, starts)
    })
  }

  return {
    name: "authorization",
    inHeader: true,
    onSignOut: onSignOutOf(session.signOutListeners),
    begin: (call) => void loginFor(call),
    identity: (call) => Effect.suspend(() => withLogin(call, () => Effect.succeed(call.boundTo!))),
    handler: (request, next) =>
      withLogin(stateOf(request), (active) => {
        const call = stateOf(request)
        let refresh = session.refresh
        const due =
          Math.max(active.login.refreshAt, active.noEarlyRefreshUntil ?? 0) <= session.clock.unsafeCurrentTimeMillis()
        const starts = refresh === undefined && due && mayRefresh(call, active)
        if (starts) {
          call.causedRefresh = true
          refresh = session.startRefresh(active)
        }
        return refresh === undefined
          ? send(request, next, active)
          : waitThenSend(request, next, active, refresh, starts)
      })
  }
}
