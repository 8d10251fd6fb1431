/**
 * The stored form of a session: one line of JSON with a version, holding a login or the reason why it ended. Users
 * have such records on disk, so every later release must read version 1.
 */
import * as Either from "effect/Either"
import * as Redacted from "effect/Redacted"
import type { LoadingError } from "../../core/errors.js"
import { describeProblem, parseRecord, printRecord, type RecordFormat } from "../../storage/record.js"
import { storageError } from "../../storage/storage.js"
import { checkCredential, type Login } from "../tokens.js"

/** Why a session ended. It is stored, since a missing record may also mean that the store has lost its data. */
export type Ending = "SignOut" | "RefreshRefused"

export type SessionRecord = Login | Ending

export const writeRecord = (record: SessionRecord): string =>
  printRecord(
    1,
    typeof record === "string"
      ? { ended: record }
      : {
          identity: record.identity,
          accessToken: Redacted.value(record.accessToken),
          refreshToken: record.refreshToken === undefined ? null : Redacted.value(record.refreshToken),
          // JSON writes `Infinity` as null.
          expiresAt: record.expiresAt,
          refreshAt: record.refreshAt,
          renewals: record.renewals
        }
  )

const isTime = (value: unknown): value is number | null => value === null || typeof value === "number"

const format: RecordFormat<SessionRecord> = {
  versions: [1],
  decode: ({ accessToken, ended, expiresAt, identity, refreshAt, refreshToken, renewals }) => {
    if (ended === "SignOut" || ended === "RefreshRefused") return ended
    if (typeof identity !== "string" || !isTime(expiresAt) || !isTime(refreshAt)) return undefined
    if (refreshToken !== null && typeof refreshToken !== "string") return undefined
    return {
      identity,
      accessToken: Redacted.make(checkCredential("accessToken", accessToken as string)),
      refreshToken: refreshToken ? Redacted.make(refreshToken) : undefined,
      expiresAt: expiresAt ?? Infinity,
      refreshAt: refreshAt ?? Infinity,
      ...(typeof renewals === "number" && { renewals })
    }
  }
}

/** The error never quotes the record, which holds tokens. A byte order mark, which an editor may add, is skipped. */
export const readRecord = (key: string, text: string): Either.Either<SessionRecord, LoadingError> => {
  const found = parseRecord(text.replace(/^\ufeff/, ""), format)
  return found._tag === "Readable"
    ? Either.right(found.value)
    : Either.left(storageError(`the record ${key} ${describeProblem(found)}; only a sign-in replaces it`))
}
