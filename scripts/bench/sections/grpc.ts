import { join } from "node:path"
import { root } from "../build.js"
import type { Round, Turn } from "../measured/grpc/cpu.js"
import { type ClientName, labels, type Work, works } from "../measured/grpc/workload.js"
import { type Ask, start, takeTurns } from "../processes.js"
import { format, median, table, verdict } from "../report.js"
import type { Section } from "../section.js"

const proto = join(root, "scripts/bench/measured/grpc/fixtures/movies.proto")

/** Client CPU for each reply of a gRPC call, from a grpc-js server in cleartext. */
export const grpc: Section = async (folder, { rounds, seconds, warmup }) => {
  const url = await (await start<{}, string>(folder, "grpc/server"))({})
  const runners: Array<{ readonly name: ClientName; readonly ask: Ask<Turn, Round> }> = []
  for (const name of Object.keys(labels) as Array<ClientName>) {
    runners.push({ name, ask: await start(folder, "grpc/cpu", [name, url, proto]) })
  }

  for (const work of Object.keys(works) as Array<Work>) {
    const { inFlight, label, replies } = works[work]
    // V8 optimizes after a number of calls, so a warm-up by time would leave the slower clients colder.
    for (const { ask } of runners) await ask({ work, calls: replies === 1 ? warmup : Math.ceil(warmup / 100) })
    const answers = await takeTurns(runners, { work, seconds }, rounds)
    const results = runners.map(({ name }, at) => ({ name, taken: answers[at]! }))
    const microsOf = (taken: ReadonlyArray<Round>): number => median(taken.map(({ cpuMicros }) => cpuMicros))
    const ours = microsOf(results.find(({ name }) => name === "ours")!.taken)
    const rows = results.map(({ name, taken }) => ({
      Client: labels[name],
      "CPU µs a reply": format(microsOf(taken), 1),
      "Replies/s": format(median(taken.map(({ perSecond }) => perSecond))),
      "Times ours": format(microsOf(taken) / ours, 2),
      Goal: name === "ours" ? "" : verdict(name === "connect" ? "target ≥ 1" : "aim ≥ 1", microsOf(taken) >= ours)
    }))
    table(`gRPC: ${label}, ${inFlight} in flight, median of ${rounds} rounds of ${seconds} s`, rows)
  }
}
