import { execFile } from "node:child_process"
import { fileURLToPath } from "node:url"
import { promisify } from "node:util"
import { beforeAll, describe, expect, it } from "vitest"

describe("the movies example, run against json-server", () => {
  let output, steps

  beforeAll(async () => {
    const cwd = fileURLToPath(new URL("../..", import.meta.url))
    const args = ["--import", "tsx", "examples/movies/main.ts"]
    output = (await promisify(execFile)(process.execPath, args, { cwd, timeout: 100_000 })).stdout
    steps = output.split("\n\n")
  }, 120_000)

  it("joins three endpoints, one of them after a retried 503", () => {
    expect(steps[1]).toMatch(/503 GET \/genres +\d+ ms\n[^]*200 GET \/genres +\d+ ms +try 2/)
    expect(steps[1]).toMatch(/Marmalade in Low Orbit +Science fiction, on the watchlist\n/)
    expect(steps[1]).toMatch(/Fog at Platform Zero +Mystery\n/)
  })

  it("loads details in order, and a retry does not let a later one pass", () => {
    const exchanges = [...steps[2].matchAll(/(\d+) GET \/movies\/(\d+)/g)].map(([, status, id]) => `${id}:${status}`)
    expect(exchanges).toEqual(["1:200", "2:200", "3:503", "3:200", "5:200", "6:200"])
    expect(steps[2]).toMatch(/A Surplus of Ladders +1998, 89 min/)
  })

  it("queues six calls behind one refresh, and each then succeeds", () => {
    expect(steps[3]).toMatch(/200 POST \/auth\/refresh +\d+ ms\n[^]*\*\* 6 calls queued behind this refresh/)
    expect(output.match(/session: \w+/g)).toEqual(["session: SignedIn", "session: Refreshed"])
    expect(steps[3].match(/200 GET \/movies\/\d\/ratings/g)).toHaveLength(6)
    expect(steps[3]).toMatch(/The Ninth Tide Table +4\.5 stars/)
  })

  it("prints a 404 with its decoded body", () => {
    expect(steps[4]).toContain('ApiError 404, code "not_found": There is nothing at /movies/999')
  })

  it("prints the same traffic that the gate counted", () => {
    const rejected = output.match(/<- 401/g).length
    expect(output.match(/<- 503/g)).toHaveLength(2)
    expect(steps[5]).toContain(`15 passed, 2 failed (503), ${rejected} rejected (401), 1 refresh`)
  })

  it("prints no token", () => {
    expect(output).not.toMatch(/[0-9a-f]{8}-[0-9a-f]{4}-/)
  })
})
