import type { Client } from "./clients/client.js"
import { check, inFlight, type Work } from "./workload.js"

/** Keeps `inFlight` calls going while `more` holds, checks each result, and reports each call's milliseconds. */
export const drive = async (
  client: Client,
  work: Work,
  more: () => boolean,
  took: (millis: number) => void = () => {}
): Promise<void> => {
  const lane = (): Promise<void> => {
    let started = 0
    return client(work, {
      next: () => {
        started = performance.now()
        return more()
      },
      done: (result) => {
        check(result, work)
        took(performance.now() - started)
      }
    })
  }
  await Promise.all(Array.from({ length: inFlight }, lane))
}
