/** Turns the browser's storage exceptions into `SystemError`s, by their names. */
import type { SystemError, SystemErrorReason } from "@effect/platform/Error"
import { systemError } from "../storage/errors.js"

const known = new Map<string, readonly [SystemErrorReason, string]>([
  ["QuotaExceededError", ["WriteZero", "the origin's storage quota is used up"]],
  ["SecurityError", ["PermissionDenied", "the browser denies storage to this page"]],
  ["VersionError", ["InvalidData", "the database has a newer layout than this release can open"]],
  ["NotFoundError", ["InvalidData", "the database is damaged, or was not made by BrowserStorage"]],
  ["InvalidStateError", ["BadResource", "the page or its connection to storage is closing"]]
])

/** What the browser threw or reported, as a typed error. */
export const fromThrown = (method: string, thrown: unknown): SystemError => {
  const [reason, meaning] = known.get(thrown instanceof Error ? thrown.name : "") ?? ["Unknown", "the browser failed"]
  return systemError(method, reason, `${meaning} (${String(thrown)})`, thrown)
}
