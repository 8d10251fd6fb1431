import { buildSync } from "esbuild"
import { rmSync } from "node:fs"
import { join } from "node:path"
import type { Job } from "../measured/transfer.js"
import { start } from "../processes.js"
import { format, table, verdict } from "../report.js"
import type { Section } from "../section.js"

type Measured = Record<"before" | "peak" | "seconds", number>

/** Peak resident memory and speed of large files on NodeTransport, each in a new process. */
const measure = async (folder: string, app: string, title: string, counts: ReadonlyArray<number>): Promise<void> => {
  const url = await (await start<{}, string>(folder, "fileServer"))({})
  const path = join(folder, "transfer.bin")
  const rows: Array<Record<string, string>> = []
  let highest = 0
  for (const megabytes of counts) {
    // The uploads send the file that the download made.
    for (const way of ["download", "upload", "multipart"] as const) {
      const ask = await start<Job, Measured>(folder, app, [url])
      const { before, peak, seconds } = await ask({ way, path, bytes: megabytes * 1e6 })
      highest = Math.max(highest, peak)
      rows.push({
        Transfer: way,
        MB: format(megabytes),
        "MB/s": format(megabytes / seconds),
        "Resident MB before": format(before / 1e6),
        "Peak resident MB": format(peak / 1e6)
      })
    }
    rmSync(path)
  }
  table(`Large files, ${title} (${verdict("under 150 MB resident", highest < 150e6)})`, rows)
}

/** An app that is not bundled loads all of Effect's modules that the package names, before it transfers anything. */
export const transfer: Section = async (folder, { counts = [200, 2000] }) => {
  await measure(folder, "transfer", "not bundled", counts)
  const [entry, outfile] = [join(folder, "measured/transfer.js"), join(folder, "measured/bundled.js")]
  buildSync({ entryPoints: [entry], outfile, bundle: true, format: "esm", platform: "node", external: ["undici"] })
  await measure(folder, "bundled", "bundled", counts)
}
