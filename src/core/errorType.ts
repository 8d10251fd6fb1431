/** Names a failure for spans, metrics and logs, so that all three agree. */
import * as Cause from "effect/Cause"
import * as Option from "effect/Option"
import type { CallError } from "./errors.js"

/**
 * OpenTelemetry's `error.type`: the status where one caused the failure, and otherwise a short fixed name.
 * A caller that loses interest is no error.
 */
export const errorType = (cause: Cause.Cause<CallError>, status: number | undefined): string | undefined =>
  Option.match(Cause.failureOption(cause), {
    onNone: () => (Cause.isInterruptedOnly(cause) ? undefined : "Defect"),
    onSome: (error) =>
      error._tag === "LoadingError" ? error.reason : status !== undefined && status >= 300 ? String(status) : error._tag
  })
