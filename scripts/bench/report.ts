import { readFileSync } from "node:fs"
import * as os from "node:os"
import { join } from "node:path"
import { root } from "./build.js"

const packages = "effect @effect/platform @effect/platform-node undici ky got axios ofetch zod esbuild vite typescript"

/** The hardware and the versions. */
export const environment = (): string => {
  const versions = packages.split(" ").map((name) => {
    const { version } = JSON.parse(readFileSync(join(root, "node_modules", name, "package.json"), "utf8"))
    return `${name} ${version}`
  })
  return (
    `${os.cpus()[0]?.model}, ${os.availableParallelism()} cores, ${format(os.totalmem() / 2 ** 30)} GiB, ` +
    `${os.type()} ${os.arch()}, load ${format(os.loadavg()[0]!, 2)} at the start. ` +
    `Node ${process.versions.node}, ${versions.join(", ")}.\n`
  )
}

/** A number with separators and a fixed count of decimals. */
export const format = (value: number, decimals: number = 0): string =>
  value.toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals })

/** The value that the given share of the values does not exceed. */
export const percentile = (values: ReadonlyArray<number>, share: number): number =>
  values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1]!

/** The middle value, or the mean of the middle two. */
export const median = (values: ReadonlyArray<number>): number => {
  const sorted = values.toSorted((a, b) => a - b)
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2
}

/** A target, and whether it was reached. */
export const verdict = (target: string, met: boolean): string => `${target}: ${met ? "met" : "MISSED"}`

/** Prints a Markdown table under a heading. The keys of the rows name the columns. */
export const table = (title: string, rows: ReadonlyArray<Record<string, string>>): void => {
  if (rows.length === 0) return
  const names = Object.keys(rows[0]!)
  const widths = names.map((name) => Math.max(3, name.length, ...rows.map((row) => row[name]!.length)))
  const line = (cells: ReadonlyArray<string>) =>
    `| ${cells.map((cell, at) => (at === 0 ? cell.padEnd(widths[at]!) : cell.padStart(widths[at]!))).join(" | ")} |`
  const rule = widths.map((width, at) => "-".repeat(width - 1) + (at === 0 ? "-" : ":"))
  const body = rows.map((row) => names.map((name) => row[name]!))
  console.log(`### ${title}\n\n${[names, rule, ...body].map(line).join("\n")}\n`)
}
