import type { Work } from "../workload.js"

/** What one of the calls in flight does between its requests. */
export interface Lane {
  /** Whether to send another request. */
  readonly next: () => boolean
  readonly done: (result: unknown) => void
}

/** Makes the call, one request after another, for as long as the lane says. */
export type Client = (work: Work, lane: Lane) => Promise<void>
