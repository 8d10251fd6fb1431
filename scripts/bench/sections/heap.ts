import { start, startServer } from "../processes.js"
import { format, table } from "../report.js"
import type { Section } from "../section.js"

/** The heap of one client as its calls add up. */
export const heap: Section = async (folder, { counts = [20_000, 200_000] }) => {
  const ask = await start<{ calls: number }, number>(folder, "heap", [await startServer(folder)])
  const taken: Array<{ readonly calls: number; readonly bytes: number }> = []
  for (const calls of counts) taken.push({ calls, bytes: await ask({ calls }) })
  const first = taken[0]!
  table(
    "Heap after garbage collection (target: flat)",
    taken.map(({ bytes, calls }) => ({
      Calls: format(calls),
      "Heap MB": format(bytes / 1e6, 2),
      "Growth, B a call": calls === first.calls ? "" : format((bytes - first.bytes) / (calls - first.calls), 2)
    }))
  )
}
