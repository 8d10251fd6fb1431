/** Helpers for file system errors: ignoring the expected ones, and turning the rest into `SystemError`s. */
import type { PlatformError, SystemErrorReason } from "@effect/platform/Error"
import * as Effect from "effect/Effect"
import { describe } from "../../protocol/invalid.js"
import { markLockLost, systemError } from "../../storage/errors.js"

const reasons: Record<string, SystemErrorReason> = {
  EACCES: "PermissionDenied",
  EBUSY: "Busy",
  EISDIR: "BadResource",
  ENOENT: "NotFound",
  ENOTDIR: "BadResource",
  EPERM: "PermissionDenied",
  EROFS: "PermissionDenied"
}

/** Thrown by a write that finds its lock's claim gone. */
export class LockLost extends Error {}

export const codeOf = (thrown: unknown): string => (thrown as NodeJS.ErrnoException | undefined)?.code ?? ""

/** A `catch` handler that gives `undefined` for these error codes. */
export const tolerate =
  (...codes: ReadonlyArray<string>) =>
  (thrown: unknown): undefined => {
    if (!codes.includes(codeOf(thrown))) throw thrown
    return undefined
  }

export const ignore = (): void => {}

/** Runs file operations on behalf of the store's `method`. */
export const attempt = <A>(method: string, run: (signal: AbortSignal) => Promise<A>): Effect.Effect<A, PlatformError> =>
  Effect.tryPromise({
    try: run,
    catch: (cause) => {
      const error = systemError(method, reasons[codeOf(cause)] ?? "Unknown", describe(cause), cause)
      return cause instanceof LockLost ? markLockLost(error) : error
    }
  })
