import { execFile } from "node:child_process"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { promisify } from "node:util"
import { importingModules } from "../../entryPoints.js"
import { query, token } from "../measured/workload.js"
import { environmentOfChildren, startServer } from "../processes.js"
import { format, median, table, verdict } from "../report.js"
import type { Section } from "../section.js"

/** How much one call through the modules' own entry points may add to the first row. */
const limit = 0.5

/** The CPU of whole processes that make one call, against one that only imports Effect's HttpClient and Schema. */
export const startup: Section = async (folder, { rounds }) => {
  const cwd = join(folder, "measured", "startup")
  writeFileSync(join(cwd, "modules.js"), importingModules(readFileSync(join(cwd, "call.js"), "utf8")))
  const plain = { baseUrl: await startServer(folder), query, token }
  const baseUrl = await startServer(folder, true)
  const secure = { ...plain, baseUrl, ca: readFileSync(join(folder, "measured", "cert.pem"), "utf8") }
  const programs = [
    { label: "Import HttpClient and Schema", file: "base.js", input: {} },
    { label: "One call, by module", file: "modules.js", input: plain },
    { label: "One call, by module, HTTP/2 over TLS", file: "modules.js", input: secure },
    { label: 'One call, by the indexes, "effect" too', file: "call.js", input: plain }
  ].map((program) => ({ ...program, times: [] as Array<number> }))

  // A process is short, so a round has three of each. They take turns, so that a busy moment slows all of them.
  for (let turn = 0; turn < rounds * 3; turn++) {
    for (const { file, input, times } of programs) {
      const args = ["--import", "./report.js", file, JSON.stringify(input)]
      const { stdout } = await promisify(execFile)(process.execPath, args, { cwd, env: environmentOfChildren })
      times.push(Number(stdout))
    }
  }

  const base = median(programs[0]!.times)
  table(
    "Start-up: CPU of a whole process, on all its threads",
    programs.map(({ file, label, times }) => {
      const added = median(times) / base - 1
      return {
        Program: label,
        "CPU ms": format(median(times)),
        Range: `${format(Math.min(...times))}–${format(Math.max(...times))}`,
        Added: file === "base.js" ? "" : `${format(added * 100)}%`,
        Target: file === "modules.js" ? verdict(`≤ ${limit * 100}%`, added <= limit) : ""
      }
    })
  )
}
