// Every ```ts block of README.md and docs/*.md is compiled, strictly, as a module of its own.
//
// - A block whose first line is `// api.ts` (any name) can be imported by the other blocks of its page as "./api.js".
// - The README's named blocks can be imported in the same way from every page that has no block of that name.
// - The README's blocks are also run, by docs.integration.test.ts.
import { afterAll, describe, expect, it } from "vitest"
import { makeProject, readManual } from "./blocks.js"

const timeout = 300_000

describe("the manual", { timeout }, () => {
  const project = makeProject(readManual())
  afterAll(project.remove)

  it("has code in its README", () => expect(project.readme).not.toEqual([]))

  it("compiles", async () => expect(await project.compile()).toBe(""))
})
