/** Sends a queued write once, and decides from the result whether it is done, refused or to be tried again. */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Random from "effect/Random"
import type { Finish, InnerClient } from "../../client/innerClient.js"
import { type CallError, LoadingError } from "../../core/errors.js"
import { askedWait, type Faults, isTransient, isTransientStatus, unavailable } from "../../core/transient.js"
import { longestAskedWait } from "../../internal/backoff.js"
import { shorten } from "../../protocol/redaction.js"
import type { Readable, Stored } from "./records.js"
import type { Users } from "./users.js"

/** What became of a try: the write was applied, or these fields of its record change. */
export type SendOutcome = "applied" | Partial<Stored>

const longestBackoff = 60_000

/** A write is never given up for a fault on the client's side, nor for an expired login. */
const transient: Faults = {
  reasons: [...unavailable.reasons, "Tls", "Storage", "Cancelled"],
  statuses: [408, 425, 429]
}

const isKept = (error: CallError): boolean => {
  if (error._tag === "UnauthorizedError") return true
  if (error._tag === "DecodingError") return isTransientStatus(error.status, transient)
  // A server answers 409 while an earlier try under the same key is still running.
  const busy = error._tag === "ApiError" && error.status === 409 && Option.isSome(error.retryAfter)
  return busy || isTransient(error, transient)
}

/** Nobody reads the value, so a success that does not decode is a success. An envelope may still report a failure. */
const finish: Finish<unknown> = (reader, request, response) =>
  Effect.catchTag(reader.decode(request, response), "DecodingError", () => Effect.void)

const outcomeOf = ({ stored }: Readable, error: CallError): Effect.Effect<SendOutcome> =>
  Effect.gen(function* () {
    if (error._tag === "DecodingError" && error.status >= 200 && error.status < 300) return "applied"
    const tries = stored.tries + 1
    const failure = { status: "status" in error ? error.status : undefined, message: shorten(error.message, 600) }
    if (!isKept(error)) return { tries, failure, refused: true, backoff: undefined }
    const asked = Math.ceil(Math.min(askedWait(error), longestAskedWait))
    // From the stored count and not from a Schedule, since another process may make the next try.
    const own = Math.min(1_000 * 2 ** stored.tries, longestBackoff) * (yield* Random.nextRange(0.8, 1))
    const backoff = { from: yield* Clock.currentTimeMillis, wait: Math.max(asked, Math.ceil(own)), asked }
    return { tries, failure, backoff }
  })

/** Makes one try. The outbox has its own backoff, which outlasts the process, so the client's retry is off. */
export const sendOnce = (client: InnerClient, users: Users, write: Readable): Effect.Effect<SendOutcome> =>
  client.call(write.endpoint, write.input, { idempotencyKey: write.id, retry: false }, finish, users.bind(write)).pipe(
    Effect.catchAllDefect((defect) =>
      Effect.zipRight(
        Effect.logError("Outbox keeps a write whose call died", Cause.die(defect)),
        new LoadingError({
          reason: "Transport",
          request: { method: write.endpoint.method, url: write.endpoint.path },
          detail: "the call died",
          cause: defect
        })
      )
    ),
    Effect.matchEffect({
      onSuccess: () => Effect.succeed<SendOutcome>("applied"),
      onFailure: (e) => outcomeOf(write, e)
    })
  )
