import type { Spent, Workload } from "../../measured/growthCassette.js"
import { start } from "../../processes.js"
import { format, median, table, verdict } from "../../report.js"
import type { Section } from "../../section.js"

const limit = 15

const cases: ReadonlyArray<readonly [name: string, size: number, workload: (size: number) => Workload]> = [
  ["items with a `key`", 2000, (items) => ({ exchanges: 1, items, field: "key" })],
  ["items with a `token`", 2000, (items) => ({ exchanges: 1, items, field: "token" })],
  ["exchanges", 100, (exchanges) => ({ exchanges, items: 1, field: "token" })]
]

/** The CPU time to record and to replay a cassette, and one of ten times its size. Each item has a secret of its own. */
export const cassetteGrowth: Section = async (folder, options) => {
  const ask = await start<Workload, Spent>(folder, "growthCassette")
  const rounds = Math.min(options.rounds, 3)
  const rows: Array<Record<string, string>> = []
  for (const [name, size, workload] of cases) {
    // The warm-up.
    await ask(workload(size * 3))
    const taken: Array<readonly [small: Spent, large: Spent]> = []
    for (let round = 0; round < rounds; round++) taken.push([await ask(workload(size)), await ask(workload(size * 10))])
    for (const step of ["record", "replay"] as const) {
      const small = median(taken.map(([spent]) => spent[step]))
      const large = median(taken.map(([, spent]) => spent[step]))
      rows.push({
        Work: `${step} ${format(size)} ${name}`,
        "CPU, ms": format(small),
        "Ten times as many, ms": format(large),
        Ratio: format(large / small, 1),
        Target: verdict(`≤ ${limit}`, large / small <= limit)
      })
    }
  }
  table(`Cassettes, median of ${rounds} rounds`, rows)
}
