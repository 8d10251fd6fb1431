import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { deadline } from "../core/deadline.js"
import { ApiError, LoadingError, UnauthorizedError } from "../core/errors.js"
import { millis } from "../core/options.js"
import { Invalid } from "../protocol/invalid.js"
import { makeRedactor } from "../protocol/redaction.js"
import { type Login, refreshTokenOf, type Tokens, toLogin } from "./tokens.js"

/** How a session gets new tokens. */
export interface Options<E, R> {
  /** Trades the refresh token for new tokens. Call through another client than the one that the session guards. */
  readonly refresh: (refreshToken: Redacted.Redacted<string>) => Effect.Effect<Tokens, E, R>
  /** The time for one refresh. Default: 30 s. */
  readonly refreshTimeout?: Duration.DurationInput | undefined
  /** Whether a failed refresh ends the session. Default: the server answered 400 or 401. */
  readonly isRefusal?: ((error: E) => boolean) | undefined
}

/** How a refresh ended. A failure may still have brought a rotated refresh token, which `login` then holds. */
export type Outcome =
  | { readonly _tag: "Renewed"; readonly login: Login }
  | { readonly _tag: "Refused" }
  | { readonly _tag: "Failed"; readonly cause: Cause.Cause<LoadingError>; readonly login?: Login }

export type Renew<R = never> = (login: Login) => Effect.Effect<Outcome, never, R>

const answered400or401 = (error: unknown): boolean =>
  (error instanceof ApiError && error.status === 400) ||
  (error instanceof UnauthorizedError && error.reason === "Rejected")

export const failed = (error: LoadingError): Outcome & { readonly _tag: "Failed" } => ({
  _tag: "Failed",
  cause: Cause.fail(error)
})

/** One run of the user's `refresh`, judged. Throws `Invalid` for a bad option. */
export const makeRenew = <E, R>(options: Options<E, R>): Renew<R> => {
  const { isRefusal = answered400or401, refresh, refreshTimeout = 30_000 } = options
  if (typeof refresh !== "function") throw new Invalid("must be a function", ["refresh"])
  const timeout = millis("refreshTimeout", refreshTimeout)

  return (login) => {
    const failure = (cause: unknown): Outcome & { readonly _tag: "Failed" } => {
      const secrets = [login.accessToken, login.refreshToken].flatMap((token) => (token ? [Redacted.value(token)] : []))
      return failed(
        new LoadingError({ reason: "RefreshFailed", cause, redact: makeRedactor(new Set(), () => secrets) })
      )
    }
    const accept = (tokens: Tokens, now: number): Outcome => {
      try {
        return { _tag: "Renewed", login: toLogin(login.identity, tokens, now, login) }
      } catch (thrown) {
        return { ...failure(thrown), login: { ...login, refreshToken: refreshTokenOf(tokens) ?? login.refreshToken } }
      }
    }
    const run = Effect.matchEffect(
      Effect.suspend(() => refresh(login.refreshToken!)),
      {
        onSuccess: (tokens) => Effect.map(Clock.currentTimeMillis, (now) => accept(tokens, now)),
        onFailure: (error) => Effect.sync((): Outcome => (isRefusal(error) ? { _tag: "Refused" } : failure(error)))
      }
    )
    const timedOut = (): LoadingError =>
      new LoadingError({ reason: "Timeout", detail: `the refresh took ${timeout} ms` })
    return Effect.catchAllCause(deadline(run, timeout, timedOut), (cause) =>
      Effect.succeed(
        // A defect is a bug, such as a missing stub, and reaches the waiting calls as one.
        Cause.isDie(cause)
          ? { _tag: "Failed", cause }
          : failure(Cause.isFailure(cause) ? Cause.squash(cause) : "interrupted")
      )
    )
  }
}
