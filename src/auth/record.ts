import * as Either from "effect/Either"
import * as Redacted from "effect/Redacted"
import type { LoadingError } from "../core/errors.js"
import { storageError } from "../core/storage.js"
import { checkCredential, type Login } from "./tokens.js"

/** Why a session ended. It is stored, since a missing record may also mean that the store has lost its data. */
export type Ending = "SignOut" | "RefreshRefused"

export type Stored = Login | Ending

const version = 1

export const writeRecord = (stored: Stored): string =>
  JSON.stringify(
    typeof stored === "string"
      ? { version, ended: stored }
      : {
          version,
          identity: stored.identity,
          accessToken: Redacted.value(stored.accessToken),
          refreshToken: stored.refreshToken === undefined ? null : Redacted.value(stored.refreshToken),
          // JSON writes `Infinity` as null.
          expiresAt: stored.expiresAt,
          refreshAt: stored.refreshAt
        }
  )

const isTime = (value: unknown): value is number | null => value === null || typeof value === "number"

/** The error never quotes the record, which holds tokens. */
export const readRecord = (key: string, text: string): Either.Either<Stored, LoadingError> => {
  let problem = "is damaged"
  try {
    const record: Record<string, unknown> = JSON.parse(text.replace(/^\ufeff/, ""))
    const { accessToken, ended, expiresAt, identity, refreshAt, refreshToken } = record
    if (record["version"] !== version) {
      if (Number(record["version"]) > version) problem = `has format ${Number(record["version"])}, from a newer release`
    } else if (ended === "SignOut" || ended === "RefreshRefused") {
      return Either.right(ended)
    } else if (typeof identity === "string" && isTime(expiresAt) && isTime(refreshAt)) {
      if (refreshToken === null || typeof refreshToken === "string") {
        return Either.right({
          identity,
          accessToken: Redacted.make(checkCredential("accessToken", accessToken as string)),
          refreshToken: refreshToken ? Redacted.make(refreshToken) : undefined,
          expiresAt: expiresAt ?? Infinity,
          refreshAt: refreshAt ?? Infinity
        })
      }
    }
  } catch {
    // It is damaged.
  }
  return Either.left(storageError(`the record ${key} ${problem}; only a sign-in replaces it`))
}
