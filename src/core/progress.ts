/** How far an upload or a download has come, and the listener that hears of it. */
import * as Effect from "effect/Effect"
import type { HeaderRecord } from "../protocol/headers.js"

/** How far a transfer has come. */
export interface Progress {
  readonly bytes: number
  /** The size of the whole, where it is known. It is never less than `bytes`. */
  readonly total: number | undefined
  /** On the last element of `Download.toFile`: the response's headers, by lower-case name. Not printed or spread. */
  readonly headers?: HeaderRecord | undefined
  /** On that element too: the name in `Content-Disposition`, if any, with no path and no reserved name. */
  readonly fileName?: string | undefined
}

/** Hears of progress. Where it gives an Effect, the transfer waits for that. */
export type OnProgress = (progress: Progress) => Effect.Effect<unknown> | void

export const report = (
  listener: OnProgress | undefined,
  bytes: number,
  total: number | undefined
): Effect.Effect<unknown> =>
  Effect.suspend(() => {
    // A browser hides `Content-Encoding` from another origin, and then the length is that of the compressed body.
    const result = listener?.({ bytes, total: total !== undefined && total >= bytes ? total : undefined })
    return Effect.isEffect(result) ? result : Effect.void
  })
