/**
 * The stored form of a session: one line of JSON with a version, holding a login or the reason why it ended. Users
 * have such records on disk, so every later release must read version 1.
 */
import * as Either from "effect/Either"
import * as Redacted from "effect/Redacted"
import type { LoadingError } from "../../core/errors.js"
import { storageError } from "../../storage/storage.js"
import { checkCredential, type Login } from "../tokens.js"

/** Why a session ended. It is stored, since a missing record may also mean that the store has lost its data. */
export type Ending = "SignOut" | "RefreshRefused"

export type SessionRecord = Login | Ending

const version = 1

export const writeRecord = (record: SessionRecord): string =>
  JSON.stringify(
    typeof record === "string"
      ? { version, ended: record }
      : {
          version,
          identity: record.identity,
          accessToken: Redacted.value(record.accessToken),
          refreshToken: record.refreshToken === undefined ? null : Redacted.value(record.refreshToken),
          // JSON writes `Infinity` as null.
          expiresAt: record.expiresAt,
          refreshAt: record.refreshAt
        }
  )

const isTime = (value: unknown): value is number | null => value === null || typeof value === "number"

/** The error never quotes the record, which holds tokens. */
export const readRecord = (key: string, text: string): Either.Either<SessionRecord, LoadingError> => {
  let problem = "is damaged"
  try {
    const fields: Record<string, unknown> = JSON.parse(text.replace(/^\ufeff/, ""))
    const { accessToken, ended, expiresAt, identity, refreshAt, refreshToken } = fields
    if (fields["version"] !== version) {
      if (Number(fields["version"]) > version) problem = `has format ${Number(fields["version"])}, from a newer release`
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
