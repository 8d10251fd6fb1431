import { execFile } from "node:child_process"
import { promisify } from "node:util"
import { expect, it } from "vitest"

it("the download example draws a bar that never goes back, across a cut connection", async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ["--import", "tsx", "examples/download/main.ts"])
  const percents = [...stdout.matchAll(/\] (\d+)%/g)].map(([, percent]) => Number(percent))
  expect(percents.length).toBeGreaterThan(2)
  expect(percents).toEqual(percents.toSorted((a, b) => a - b))
  expect(stdout).toContain(`[${"#".repeat(40)}] 100%\nSaved 8000000 bytes`)
}, 120_000)
