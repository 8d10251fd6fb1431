import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Random from "effect/Random"
import type { Finish, InnerClient } from "../../client/innerClient.js"
import { type CallError, LoadingError } from "../../core/errors.js"
import { shorten } from "../../protocol/redaction.js"
import type { Readable, Stored } from "./records.js"
import type { Users } from "./users.js"

/** What became of a try: the write was applied, or these fields of its record change. */
export type Outcome = "applied" | Partial<Stored>

const longestBackoff = 60_000
/** One wrong number from the server must not stop a queue for good. */
const longestAskedWait = 3_600_000

const isTransient = (error: CallError): boolean => {
  if (error._tag === "LoadingError") {
    return !["InvalidRequest", "Redirect", "TooLarge", "Protocol"].includes(error.reason)
  }
  if (error._tag === "UnauthorizedError") return true
  // A server answers 409 while an earlier try under the same key is still running.
  const busy = error.status === 409 && error._tag === "ApiError" && Option.isSome(error.retryAfter)
  return busy || error.status >= 500 || [408, 425, 429].includes(error.status)
}

/** Nobody reads the value, so a success that does not decode is a success. An envelope may still report a failure. */
const finish: Finish<unknown> = (reader, request, response) =>
  Effect.catchTag(reader.decode(request, response), "DecodingError", () => Effect.void)

const outcomeOf = ({ stored }: Readable, error: CallError): Effect.Effect<Outcome> =>
  Effect.gen(function* () {
    if (error._tag === "DecodingError" && error.status >= 200 && error.status < 300) return "applied"
    const tries = stored.tries + 1
    const failure = { status: "status" in error ? error.status : undefined, message: shorten(error.message, 600) }
    if (!isTransient(error)) return { tries, failure, refused: true, backoff: undefined }
    const retryAfter = error._tag === "ApiError" ? Option.getOrElse(error.retryAfter, () => 0) : 0
    const asked = Math.ceil(Math.min(Duration.toMillis(retryAfter), longestAskedWait))
    const own = Math.min(1_000 * 2 ** stored.tries, longestBackoff) * (yield* Random.nextRange(0.8, 1))
    const backoff = { from: yield* Clock.currentTimeMillis, wait: Math.max(asked, Math.ceil(own)), asked }
    return { tries, failure, backoff }
  })

/** Makes one try. The outbox has its own backoff, which outlasts the process, so the client's retry is off. */
export const sendOnce = (client: InnerClient, users: Users, write: Readable): Effect.Effect<Outcome> =>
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
    Effect.matchEffect({ onSuccess: () => Effect.succeed<Outcome>("applied"), onFailure: (e) => outcomeOf(write, e) })
  )
