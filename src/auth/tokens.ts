/**
 * `Tokens` are what a user's code hands to a session. `toLogin` checks them and makes a `Login`, which adds whose they
 * are and when they expire.
 */
import type * as Duration from "effect/Duration"
import * as Redacted from "effect/Redacted"
import { millis } from "../internal/options.js"
import { reveal, type Secret } from "../internal/secrets.js"
import { Invalid } from "../protocol/invalid.js"

/** What a sign-in or a refresh gives. */
export interface Tokens {
  readonly accessToken: Secret
  /** Where a refresh leaves it out, the old one is kept. */
  readonly refreshToken?: Secret | undefined
  /** The life of the access token. A bare number is milliseconds, so write `Duration.seconds(reply.expires_in)`. */
  readonly expiresIn?: Duration.DurationInput | undefined
  /** Write `refreshToken`. Under this name a rotated token would go unread, and be lost. */
  readonly refresh_token?: never
  /** Write `expiresIn`, as a Duration. */
  readonly expires_in?: never
}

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

export const toLogin = (identity: string, tokens: Tokens, now: number, previous?: Login): Login => {
  const accessToken = Redacted.make(checkCredential("accessToken", tokens?.accessToken))
  const life = millis("expiresIn", tokens.expiresIn ?? Infinity, "allowed")
  return {
    identity,
    accessToken,
    refreshToken: refreshTokenOf(tokens) ?? previous?.refreshToken,
    expiresAt: now + life,
    refreshAt: now + life - Math.min(30_000, life / 2)
  }
}
