import type { Answer, Question } from "../../measured/growthOutbox.js"
import { start } from "../../processes.js"
import { format, table, verdict } from "../../report.js"
import type { Section } from "../../section.js"

/** Each scenario, and its share of the counts, which keeps the slow ones short. */
const scenarios = [
  ["plain", 1],
  ["burst", 0.4],
  ["refused", 0.4],
  ["watched", 0.4],
  ["users", 0.4],
  ["shared", 0.4],
  ["upgrade", 0.6],
  ["disk", 0.3]
] as const

/** The CPU time of an outbox's operations with few writes and with many, and its heap against what it stores. */
export const outboxGrowth: Section = async (folder, { counts = [100, 1_000] }) => {
  const ask = await start<Question, Answer>(folder, "growthOutbox")
  const rows: Array<Record<string, string>> = []
  let worst = 0
  for (const [scenario, share] of scenarios) {
    const [few, many] = [Math.ceil(counts[0]! * share), Math.ceil(counts.at(-1)! * share)]
    // The first run warms the code up, and is not counted. The short run comes last, when the code is warmest.
    await ask({ scenario, count: Math.ceil(few / 2) })
    const long = await ask({ scenario, count: many })
    const short = await ask({ scenario, count: few })
    for (const [step, millis] of Object.entries(long)) {
      const base = short[step]!
      worst = Math.max(worst, millis / base)
      rows.push({
        Step: step,
        Writes: `${format(few)} and ${format(many)}`,
        "Few, ms": format(base),
        "Many, ms": format(millis),
        Times: format(millis / base, 1)
      })
    }
  }
  const most = (1.5 * counts.at(-1)!) / counts[0]!
  table(`Outbox: CPU time in all (${verdict(`at most ${format(most)} times`, worst <= most)})`, rows)

  const heaps: Array<{ readonly count: number; readonly heap: number; readonly stored: number }> = []
  for (const count of [400, 800]) {
    const { heap, stored } = await ask({ scenario: "heap", count })
    heaps.push({ count, heap: heap!, stored: stored! })
  }
  const small = heaps.every(({ heap, stored }) => heap <= 4 * stored)
  table(
    `Outbox: heap with writes of 3,500 characters (${verdict("at most 4 times what is stored", small)})`,
    heaps.map(({ count, heap, stored }) => ({
      Writes: format(count),
      "Stored MB": format(stored / 1e6, 2),
      "Heap MB": format(heap / 1e6, 2),
      Times: format(heap / stored, 1)
    }))
  )
}
