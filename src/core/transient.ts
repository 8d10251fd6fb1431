/**
 * Whether a failure may go away by itself, so that it is worth waiting and trying again. There is one test, and each part
 * of the package gives it the faults that it rides out.
 */
import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import type { ApiError, CallError, LoadingError } from "./errors.js"

export interface Faults {
  readonly reasons: ReadonlyArray<LoadingError["reason"]>
  /** The statuses that count beside all from 500. Left out, no status counts. */
  readonly statuses?: ReadonlyArray<number>
}

/** The connection broke or fell silent. */
export const cutOff: Faults = { reasons: ["Transport", "Timeout"] }

/** The server cannot be reached or is busy just now, or the client itself is holding back. */
export const unavailable: Faults = {
  reasons: ["Transport", "Timeout", "Offline", "CircuitOpen", "Overloaded", "RefreshFailed"],
  statuses: [408, 429]
}

export const isTransientStatus = (status: number, { statuses }: Faults): boolean =>
  statuses !== undefined && (status >= 500 || statuses.includes(status))

export const isTransient = <E extends CallError>(
  error: E,
  faults: Faults
): error is Extract<E, LoadingError | ApiError> =>
  error._tag === "LoadingError"
    ? faults.reasons.includes(error.reason)
    : error._tag === "ApiError" && isTransientStatus(error.status, faults)

/** The milliseconds that the server asked the client to wait, or 0. */
export const askedWait = (error: CallError | undefined): number =>
  error?._tag === "ApiError" && Option.isSome(error.retryAfter) ? Duration.toMillis(error.retryAfter.value) : 0
