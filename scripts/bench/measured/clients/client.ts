import type { Page } from "../workload.js"

/** What one of the calls in flight does between its requests. */
export interface Lane {
  /** Whether to send another request. */
  readonly next: () => boolean
  readonly done: (page: Page) => void
}

/** Requests `count` items, one request after another, for as long as the lane says. */
export type Client = (count: number, lane: Lane) => Promise<void>

/** A client of a library that gives promises. */
export const fromPromise =
  (get: (count: number) => Promise<Page>): Client =>
  async (count, lane) => {
    while (lane.next()) lane.done(await get(count))
  }
