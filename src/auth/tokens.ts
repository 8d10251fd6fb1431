/**
 * `Tokens` are what a user's code hands to a session. `toLogin` checks them and makes a `Login`, which adds whose they
 * are and when they expire.
 */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { millis } from "../internal/options.js"
import { reveal, type Secret } from "../internal/secrets.js"
import { Invalid } from "../protocol/invalid.js"

/** What a sign-in or a refresh gives. */
export interface Tokens {
  readonly accessToken: Secret
  /** Where a refresh leaves it out, the old one is kept. */
  readonly refreshToken?: Secret | undefined
  /** The life of the access token as servers send it: `expiresInSeconds: reply.expires_in`. Some send digits in a string. */
  readonly expiresInSeconds?: number | string | null | undefined
  /** The life as a Duration, which wins over `expiresInSeconds`. A bare number is milliseconds. */
  readonly expiresIn?: Duration.DurationInput | undefined
  /** Write `refreshToken`. Under this name a rotated token would go unread, and be lost. */
  readonly refresh_token?: never
  /** Write `expiresInSeconds`. */
  readonly expires_in?: never
}

/** A login that lives in cookies alone, so that only its life can be known. For a session with `renew`. */
export interface CookieLogin extends Omit<Tokens, "accessToken" | "refreshToken"> {
  readonly accessToken?: never
  readonly refreshToken?: never
  /** Write `accessToken`. */
  readonly access_token?: never
}

/** What a `CookieLogin` has for an access token, since the stored format needs one. It is never sent. */
export const inCookies = "(in cookies)"

/** Under this key, tokens that came with no usable access token say what was wrong with it. */
export const Unusable: unique symbol = Symbol.for("effect-networking/Tokens/Unusable")

/** One pair of tokens of one user. Times are on the Clock, and `Infinity` where the life is unknown. */
export interface Login {
  readonly identity: string
  readonly accessToken: Redacted.Redacted<string>
  readonly refreshToken: Redacted.Redacted<string> | undefined
  readonly expiresAt: number
  /** From when a call refreshes before it leaves. */
  readonly refreshAt: number
  /** How often `renew` has run. It shows other tabs that it has, even where it gave the same tokens as before. */
  readonly renewals?: number | undefined
}

/** Checks a credential that goes into a header. */
export const checkCredential = (name: string, secret: Secret): string => {
  const text = reveal(secret)
  if (text === undefined) throw new Invalid("is missing", [name])
  if (typeof text === "string" && /^[!-~]([ -~]*[!-~])?$/.test(text)) return text
  throw new Invalid("must be printable ASCII, not empty, and without spaces or line breaks around it", [name])
}

/** A refresh token, where the value is one. Servers write "none" as null and as "" too. */
export const refreshTokenOf = (tokens: Tokens | undefined): Redacted.Redacted<string> | undefined => {
  const text = reveal(tokens?.refreshToken ?? "")
  return typeof text === "string" && text !== "" ? Redacted.make(text) : undefined
}

/** Fills in the access token of a `CookieLogin`. */
export const orInCookies = (given: Tokens | CookieLogin | void): Tokens => ({
  ...given!,
  accessToken: given?.accessToken ?? inCookies
})

const lifeOf = ({ expiresIn, expiresInSeconds: given }: Tokens): number => {
  if (expiresIn != null || given == null) return millis("expiresIn", expiresIn ?? Infinity, "allowed")
  const seconds = typeof given === "string" && /^\d+(\.\d+)?$/.test(given) ? Number(given) : given
  if (typeof seconds === "number" && seconds >= 0) return seconds * 1000
  throw new Invalid("must be a number of seconds, 0 or more", ["expiresInSeconds"])
}

/** Gives a check that warns, once, of an `expiresIn` that looks like seconds. Zero is the same in any unit. */
export const makeLifeWarning = (): ((tokens: Tokens | CookieLogin | void) => Effect.Effect<void>) => {
  let warned = false
  return (tokens) => {
    const life = tokens?.expiresIn
    if (warned || typeof life !== "number" || !(life > 0 && life < 10_000)) return Effect.void
    warned = true
    return Effect.logWarning(
      `A token's expiresIn is ${life}, which means ${life} milliseconds. For seconds, write expiresInSeconds.`
    )
  }
}

export const toLogin = (identity: string, tokens: Tokens, now: number, previous?: Login): Login => {
  const accessToken = Redacted.make(checkCredential("accessToken", tokens?.accessToken))
  const life = lifeOf(tokens)
  return {
    identity,
    accessToken,
    refreshToken: refreshTokenOf(tokens) ?? previous?.refreshToken,
    expiresAt: now + life,
    refreshAt: now + life - Math.min(30_000, life / 2)
  }
}
