import { execFileSync } from "node:child_process"
import { expect, it } from "vitest"

it("works where eval is forbidden", () => {
  const program = `
    import { Effect } from "effect"
    import { Stub } from "effect-networking/testing"
    import { fetchMovie, getMovie, movie, stubbed } from "./test/support/movies.ts"
    Effect.runPromise(stubbed([Stub.on(getMovie, Stub.ok(movie))])(fetchMovie)).then(({ title }) => console.log(title))`
  const input = execFileSync("npx", ["esbuild", "--bundle", "--format=esm"], { input: program, maxBuffer: 1e8 })
  const flags = ["--disallow-code-generation-from-strings", "--input-type=module"]
  expect(execFileSync(process.execPath, flags, { input, encoding: "utf8" })).toBe("Example\n")
})
