import type { Queued } from "../measured/queue.js"
import { start, startServer } from "../processes.js"
import { format, median, table } from "../report.js"
import type { Section } from "../section.js"

/** The time and memory of calls that wait for one refresh, and then go to the server. */
export const queue: Section = async (folder, { counts = [1000, 10_000], rounds }) => {
  const ask = await start<{ calls: number }, Queued>(folder, "queue", [await startServer(folder)])
  // The warm-up.
  await ask({ calls: counts.at(-1)! })
  const results = counts.map((calls) => ({ calls, taken: [] as Array<Queued> }))
  for (let round = 0; round < rounds; round++) for (const { calls, taken } of results) taken.push(await ask({ calls }))
  table(
    `Calls queued behind one refresh, median of ${rounds} rounds (target: linear)`,
    results.map(({ calls, taken }) => {
      const bytes = median(taken.map((round) => round.bytes))
      return {
        Calls: format(calls),
        "To queue, ms": format(median(taken.map((round) => round.queueMillis))),
        "To finish, ms": format(median(taken.map((round) => round.drainMillis))),
        "µs a call": format((median(taken.map((round) => round.queueMillis + round.drainMillis)) * 1000) / calls),
        "Heap while queued, MB": format(bytes / 1e6, 1),
        "kB a call": format(bytes / 1000 / calls, 1)
      }
    })
  )
}
