// Compiles generated code under strict options, with each schema held to the interface that is written beside it.
import * as fs from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { root, run } from "../package/run.js"
import { callDocument } from "./callCases.js"
import { withCheckedTypes } from "./checkedTypes.js"
import { echoing, object, scratchProjects, string } from "./harness.js"
import { hostile } from "./hostile.js"

const { project } = scratchProjects()
const oneWay = echoing({
  ...object({ id: { type: "number", format: "int64", readOnly: true }, key: { ...string, writeOnly: true } }),
  additionalProperties: string
})

it("writes code that compiles, and whose types say what the decoders give", { timeout: 300_000 }, async () => {
  const shelter = fs.readFileSync(join(root, "test/openapi/fixtures/shelter.yaml"), "utf8")
  const documents = { hostile, oneWay, styles: callDocument, shelter, lenient: shelter }
  const compilerOptions = { declaration: true, noUnusedLocals: true, noPropertyAccessFromIndexSignature: true }
  const { command, cwd, write } = project({
    ...documents,
    "package.json": { type: "module" },
    "tsconfig.json": { extends: join(root, "tsconfig.json"), compilerOptions, include: ["out"] }
  })
  fs.symlinkSync(join(root, "node_modules"), join(cwd, "node_modules"), "junction")
  for (const name of Object.keys(documents)) {
    expect(
      (await command("openapi", name, "--out", `out/${name}`, ...(name === "lenient" ? ["--lenient"] : []))).status
    ).toBe(0)
    const support = fs.readFileSync(join(cwd, "out", name, "support.ts"), "utf8")
    expect(withCheckedTypes(support) !== support).toBe(support.includes("const named"))
    write(`out/${name}/support.ts`, withCheckedTypes(support))
  }
  // The guide's example needs generated code, so the test of the manual cannot compile it.
  write("out/guide.ts", /```tsx\n([^]*?)```/.exec(fs.readFileSync(join(root, "docs/openapi.md"), "utf8"))[1])
  expect(await run(cwd, process.execPath, "node_modules/typescript/bin/tsc", "--pretty", "false")).toBe("")
})
