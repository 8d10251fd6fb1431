/** Small helpers for the steps that a persisted cache takes on its store. */
import * as Effect from "effect/Effect"
import type { LoadingError } from "../../../core/errors.js"

export type Work<A = void> = Effect.Effect<A, LoadingError>

/** How many independent steps run at a time. */
export const atOnce = 16

export const each = <A>(items: ReadonlyArray<A>, step: (item: A) => Work): Work =>
  Effect.forEach(items, step, { concurrency: items.length > 1 ? atOnce : 1, discard: true })

/** The whole numbers from `from` up to `to`, without `to`. */
export const range = (from: number, to: number): Array<number> => Array.from({ length: to - from }, (_, n) => from + n)
