/** The `PlatformError`s that the Node, browser and Redis stores fail with. */
import { BadArgument, type PlatformError, SystemError, type SystemErrorReason } from "@effect/platform/Error"

export const systemError = (
  method: string,
  reason: SystemErrorReason,
  description: string,
  cause?: unknown
): SystemError =>
  new SystemError({ module: "KeyValueStore", method, reason, description, ...(cause !== undefined && { cause }) })

export const badArgument = (method: string, description: string): BadArgument =>
  new BadArgument({ module: "KeyValueStore", method, description })

/** Marks the error of a write whose fiber has lost a lock. Its `reason` cannot say so: other faults have the same. */
export const markLockLost = (error: SystemError): SystemError => Object.assign(error, { lockLost: true })

/** `Lock.isLost` for the stores that use `markLockLost`. */
export const isLost = (error: PlatformError): boolean => "lockLost" in error && error.lockLost === true
