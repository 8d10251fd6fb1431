/**
 * What a session does for each try of a call. It waits for a running refresh, or starts one if the token is about to
 * expire, and then attaches the token. After a 401 it refreshes and sends the request again. A call stays bound to the
 * user that it started as, and fails rather than go out as another.
 */
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { type Failure, LoadingError, namingRequest, UnauthorizedError } from "../../core/errors.js"
import { isReplayable } from "../../core/payload.js"
import { type Next, type Request, withHeader } from "../../core/request.js"
import type { Response } from "../../core/response.js"
import type { Authenticator, AuthState } from "../authenticator.js"
import { inCookies } from "../tokens.js"
import { type ActiveLogin, onSignOutOf, type Refresh, type SessionState } from "./state.js"

/** Where a session's access token goes: in this header, by its lower-case name, or nowhere. */
export interface Placement {
  readonly header: string | false
  readonly prefix: string
}

export const asBearer: Placement = { header: "authorization", prefix: "Bearer " }

/** The part of an `Authenticator` that says where the token goes. */
export const placesOf = ({ header, prefix }: Placement): Pick<Authenticator, "headers" | "query" | "prefix"> => ({
  headers: header === false ? [] : [header],
  query: [],
  prefix
})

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
export const sessionAuthenticator = (session: SessionState, placement: Placement): Authenticator => {
  const { header, prefix } = placement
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
  const loginFor = (state: AuthState): ActiveLogin | undefined => {
    const active = session.current
    return active !== undefined && (state.identity ??= active.login.identity) === active.login.identity
      ? active
      : undefined
  }

  /** With nobody signed in, reads the store again: another process may have signed in, or the store was down before. */
  const withLogin = <A>(
    state: AuthState,
    use: (active: ActiveLogin) => Effect.Effect<A, Failure>
  ): Effect.Effect<A, Failure> => {
    const active = loginFor(state)
    if (active !== undefined) return use(active)
    if (session.active !== undefined) return signedOut(state.call.request)
    const sync = Effect.mapError(session.tokenStore.sync, (error) => namingRequest(state.call.request, error))
    return Effect.flatMap(sync, () => {
      const restored = loginFor(state)
      return restored === undefined ? signedOut(state.call.request) : use(restored)
    })
  }

  const mayRefresh = (state: AuthState, active: ActiveLogin): boolean =>
    !state.causedRefresh && session.canRenew(active.login)

  const hasRefreshesLeft = (): boolean => {
    const since = session.clock.unsafeCurrentTimeMillis() - ineffectiveWindow
    for (const refresh of session.ineffectiveRefreshes)
      if (refresh.startedAt <= since) session.ineffectiveRefreshes.delete(refresh)
    return session.ineffectiveRefreshes.size < maxIneffectiveRefreshes
  }

  const waitThenSend = (
    state: AuthState,
    request: Request,
    next: Next,
    active: ActiveLogin,
    refresh: Refresh,
    startedIt: boolean
  ): Effect.Effect<Response, Failure> =>
    Effect.flatMap(Deferred.await(refresh.done), (outcome) => {
      const present = loginFor(state)
      if (present === undefined || active.ended !== undefined) return signedOut(request, active)
      // The token came from the store and may have expired too, so the call may still cause a refresh of its own.
      if (startedIt && outcome === undefined && present.issuedBy === refresh) state.causedRefresh = false
      if (outcome?._tag === "Failed" && present === active) {
        const stillValid =
          !refresh.rejected && !active.invalidated && session.clock.unsafeCurrentTimeMillis() < active.login.expiresAt
        if (!stillValid || Cause.isDie(outcome.cause)) return refreshFailed(request, outcome.cause)
      }
      return send(state, request, next, present)
    })

  const send = (
    state: AuthState,
    request: Request,
    next: Next,
    active: ActiveLogin
  ): Effect.Effect<Response, Failure> => {
    const { call } = request
    if (active.placeholder) return signedOut(request)
    const token = Redacted.value(active.login.accessToken)
    const failureBefore = active.failure
    state.call.invalidateToken = () => session.canRenew(active.login) && (active.invalidated = true)
    if (header !== false) {
      if (token === inCookies) {
        const detail = "the session has no access token: sign in with one, or give Auth.session `header: false`"
        return Effect.fail(new LoadingError({ reason: "InvalidRequest", request, detail }))
      }
      state.call.addCredential(token)
    }
    return Effect.flatMap(
      next(header === false ? request : withHeader(request, header, prefix + token)),
      (response) => {
        // A server that never saw the token says nothing about it with a 401.
        if (!call.isUnauthorized(response) || response.credentialsWithheld || !call.trusts(response.url)) {
          if (state.replays > 0 && active.issuedBy !== undefined) session.ineffectiveRefreshes.delete(active.issuedBy)
          return Effect.succeed(response)
        }
        const present = loginFor(state)
        if (present === undefined || present.placeholder) return signedOut(request, active)
        if (state.replays >= maxReplays) return Effect.succeed(response)
        let refresh = session.refresh
        const starts = present === active && refresh === undefined
        if (starts) {
          // A refresh failed while this request was under way. Share its error, or each late 401 would start another.
          if (active.failure !== failureBefore) return refreshFailed(request, active.failure!)
          if (!mayRefresh(state, active) || !hasRefreshesLeft()) {
            return active.failure ? refreshFailed(request, active.failure) : Effect.succeed(response)
          }
          state.causedRefresh = true
          refresh = session.startRefresh(active)
          session.ineffectiveRefreshes.add(refresh)
        }
        if (present === active) refresh!.rejected = true
        // Only a 307 or a 308 says that the first server did not act on the request.
        const actedOn = response.redirects?.some((status) => status < 307)
        if (!(actedOn ? call.mayResend(request) : isReplayable(request.body))) return Effect.succeed(response)
        state.replays++
        const replay = (): Effect.Effect<Response, Failure> =>
          refresh === undefined
            ? send(state, request, next, present)
            : waitThenSend(state, request, next, present, refresh, starts)
        return response.stream === undefined ? replay() : Effect.flatMap(response.stream.release, replay)
      }
    )
  }

  return {
    source: "session",
    ...placesOf(placement),
    onSignOut: onSignOutOf(session.signOutListeners),
    begin: (state) => void loginFor(state),
    identity: (state) => Effect.suspend(() => withLogin(state, () => Effect.succeed(state.identity!))),
    send: (state, request, next) =>
      withLogin(state, (active) => {
        let refresh = session.refresh
        const due =
          active.invalidated === true ||
          Math.max(active.login.refreshAt, active.noEarlyRefreshUntil ?? 0) <= session.clock.unsafeCurrentTimeMillis()
        const starts = refresh === undefined && due && mayRefresh(state, active)
        if (starts) {
          state.causedRefresh = true
          refresh = session.startRefresh(active)
        }
        return refresh === undefined
          ? send(state, request, next, active)
          : waitThenSend(state, request, next, active, refresh, starts)
      })
  }
}
