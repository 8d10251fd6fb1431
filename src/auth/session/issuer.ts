/**
 * A session's options, and the `Issuer` that runs them. It calls the user's `refresh`, `renew`, `obtain` or `revoke`
 * under a timeout, and turns whatever happens into an `Outcome`, with the tokens hidden in any error.
 */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { isCallError, LoadingError } from "../../core/errors.js"
import { deadline } from "../../internal/deadline.js"
import { millis } from "../../internal/options.js"
import { Invalid } from "../../protocol/invalid.js"
import { makeRedactor } from "../../protocol/redaction.js"
import {
  type CookieLogin,
  inCookies,
  type Login,
  makeLifeWarning,
  orInCookies,
  refreshTokenOf,
  type Tokens,
  toLogin,
  Unusable
} from "../tokens.js"
import { isRefusalByDefault } from "./verdict.js"

/** What every session takes. */
export interface CommonOptions<E, R> {
  /** The time for one refresh, and for one revocation. Default: 30 s. */
  readonly refreshTimeout?: Duration.DurationInput | undefined
  /**
   * Whether a failed refresh ends the session. Default: the server says that the refresh token is dead, or it answers
   * 400 or 401 and nothing points to the client's own credentials, an outage or a proxy.
   */
  readonly isRefusal?: ((error: E) => boolean) | undefined
  /** Tells the server of a sign-out. A failure is logged as a warning, and the sign-out stands. */
  readonly revoke?:
    | ((tokens: {
        readonly accessToken: Redacted.Redacted<string>
        readonly refreshToken: Redacted.Redacted<string> | undefined
      }) => Effect.Effect<unknown, unknown, R>)
    | undefined
}

/** A session that a user signs in to. */
export interface RefreshOptions<E, R> extends CommonOptions<E, R> {
  /** Trades the refresh token for new tokens. Call through another client than the one that the session guards. */
  readonly refresh: (refreshToken: Redacted.Redacted<string>) => Effect.Effect<Tokens, E, R>
  readonly obtain?: never
  readonly renew?: never
}

/** A session that a user signs in to, and whose refresh token is out of the program's sight, in an HttpOnly cookie. */
export interface RenewOptions<E, R> extends CommonOptions<E, R> {
  /** Gets new tokens. After a sign-in with no access token, it need not give one either. */
  readonly renew: Effect.Effect<Tokens | CookieLogin | void, E, R>
  readonly refresh?: never
  readonly obtain?: never
}

/** A session that needs no sign-in, such as a service's own. */
export interface ObtainOptions<E, R> extends CommonOptions<E, R> {
  /** Gets a token: for the first call, and whenever the one before is due or rejected. */
  readonly obtain: Effect.Effect<Tokens, E, R>
  readonly refresh?: never
  readonly renew?: never
}

/** How a session gets new tokens. */
export type Options<E, R> = RefreshOptions<E, R> | RenewOptions<E, R> | ObtainOptions<E, R>

/** How a refresh ended. A failure may still have brought a rotated refresh token, which `login` then holds. */
export type Outcome =
  | { readonly _tag: "Renewed"; readonly login: Login }
  | { readonly _tag: "Refused"; readonly cause: Error | undefined }
  | { readonly _tag: "Failed"; readonly cause: Cause.Cause<LoadingError>; readonly login?: Login }

export type Renew = (login: Login) => Effect.Effect<Outcome>

/** A session's checked options. Its Effects never fail: `renew` gives an `Outcome`, and `revoke` logs a warning. */
export interface Issuer {
  readonly renew: Renew
  readonly revoke: (login: Login) => Effect.Effect<void>
  /** Whether it gives tokens without a sign-in. */
  readonly obtains: boolean
  /** Whether it has the option `renew`, and so needs no refresh token. */
  readonly usesCookie: boolean
  readonly warnOfShortLife: ReturnType<typeof makeLifeWarning>
  readonly timeout: number
}

export const failed = (error: LoadingError): Outcome & { readonly _tag: "Failed" } => ({
  _tag: "Failed",
  cause: Cause.fail(error)
})

const errorOf = (login: Login, cause: unknown): LoadingError => {
  const secrets = [login.accessToken, login.refreshToken].flatMap((token) => (token ? [Redacted.value(token)] : []))
  // The refresh's own call cannot hide a token that it was given as a plain string. A copy of its error can.
  const printed = isCallError(cause) ? `${cause.message} ${"text" in cause ? cause.text : ""}` : ""
  const showsToken = secrets.some((secret) => secret.length >= 8 && printed.includes(secret))
  return new LoadingError({
    reason: "RefreshFailed",
    cause: showsToken ? { name: (cause as Error).name, message: (cause as Error).message } : cause,
    redact: makeRedactor(new Set(), () => secrets)
  })
}

const accept = (login: Login, given: Tokens | CookieLogin | void, now: number, usesCookie: boolean): Outcome => {
  const tokens = Redacted.value(login.accessToken) === inCookies ? orInCookies(given) : (given as Tokens)
  try {
    const next = toLogin(login.identity, tokens, now, login)
    return { _tag: "Renewed", login: usesCookie ? { ...next, renewals: (login.renewals ?? 0) + 1 } : next }
  } catch (thrown) {
    const refreshToken = refreshTokenOf(tokens)
    const cause: unknown = Object(tokens)[Unusable] ?? thrown
    return { ...failed(errorOf(login, cause)), ...(refreshToken && { login: { ...login, refreshToken } }) }
  }
}

/** Throws `Invalid` for a bad option. */
export const makeIssuer = <E>(options: Options<E, never>): Issuer => {
  const { isRefusal = isRefusalByDefault, obtain, refresh, refreshTimeout = 30_000, renew, revoke } = options
  const usesCookie = renew !== undefined
  if (usesCookie) {
    if (!Effect.isEffect(renew) || (refresh ?? obtain) !== undefined) {
      throw new Invalid("must be an Effect, and stands instead of `refresh` and `obtain`", ["renew"])
    }
  } else if (obtain === undefined ? typeof refresh !== "function" : refresh !== undefined || !Effect.isEffect(obtain)) {
    throw new Invalid("must be a function, unless `obtain` is an Effect instead", ["refresh"])
  }
  const warnOfShortLife = makeLifeWarning()
  const ask = (login: Login): RenewOptions<E, never>["renew"] =>
    renew ?? obtain ?? Effect.suspend(() => refresh!(login.refreshToken!))
  const timeout = millis("refreshTimeout", refreshTimeout)
  const inTime = <A, E2>(effect: Effect.Effect<A, E2>): Effect.Effect<A, E2 | LoadingError> =>
    deadline(effect, timeout, () => new LoadingError({ reason: "Timeout", detail: `no answer within ${timeout} ms` }))

  return {
    obtains: obtain !== undefined,
    usesCookie,
    warnOfShortLife,
    timeout,
    renew: (login) =>
      Effect.matchEffect(Effect.tap(ask(login), warnOfShortLife), {
        onSuccess: (tokens) => Effect.map(Clock.currentTimeMillis, (now) => accept(login, tokens, now, usesCookie)),
        onFailure: (error) =>
          Effect.sync((): Outcome => {
            const failure = errorOf(login, error)
            return isRefusal(error) ? { _tag: "Refused", cause: failure.cause } : failed(failure)
          })
      }).pipe(
        inTime,
        Effect.catchAllCause((cause) =>
          // A defect is a bug, such as a missing stub, and reaches the waiting calls as one.
          Effect.succeed<Outcome>(
            Cause.isDie(cause) ? { _tag: "Failed", cause } : failed(errorOf(login, Cause.squash(cause)))
          )
        )
      ),
    revoke: (login) =>
      revoke === undefined
        ? Effect.void
        : Effect.suspend(() => revoke({ accessToken: login.accessToken, refreshToken: login.refreshToken })).pipe(
            inTime,
            Effect.asVoid,
            Effect.catchAllCause((cause) =>
              Effect.logWarning(`A token was not revoked: ${errorOf(login, Cause.squash(cause)).cause?.message}`)
            )
          )
  }
}
