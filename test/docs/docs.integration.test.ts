// Every ```ts block of README.md, docs/*.md and the source's `@example`s is compiled, strictly, as a module of its own.
//
// - A block whose first line is `// api.ts` (any name) can be imported by the other blocks of its page as "./api.js".
// - The README's named blocks can be imported in the same way from every page that has no block of that name.
//
// The README's blocks are also run: one named `*.test.ts` under vitest, any other as a program, which must end by
// itself and succeed. So are the tutorial's steps and tests. Where a ```text block comes next, the program must print
// exactly that. They may connect to loopback only.
import * as fs from "node:fs"
import { join } from "node:path"
import { afterAll, describe, expect, it, onTestFinished } from "vitest"
import { root } from "../package/run.js"
import { makeProject, readExamples, readManual } from "./blocks.js"

const timeout = 300_000

describe("the manual", { timeout }, () => {
  const project = makeProject({ ...readManual(), ...readExamples() })
  afterAll(project.remove)

  it("has code in its README", () => expect(project.readme).not.toEqual([]))

  it("compiles", async () => expect(await project.compile()).toBe(""))

  it.each(project.readme)("runs the block at README.md line $line", async (block) => {
    const printed = project.run(block)
    await expect(printed).resolves.toBeTypeOf("string")
    if (block.output !== undefined) expect(await printed).toBe(block.output)
  })

  const tutorial = project.blocks.filter(({ page }) => page === "docs/tutorial.md")

  it.each(tutorial.filter(({ name }) => name.startsWith("step")))("runs the tutorial's $name", async (block) => {
    expect(await project.run(block)).toBe(block.output)
  })

  it("runs the tutorial's test", async () => {
    expect(await project.run(tutorial.find(({ name }) => name.endsWith(".test.ts")))).toContain("1 passed")
  })
})

describe("the check of the manual", { timeout }, () => {
  const page = (...blocks) => blocks.map((code) => `\`\`\`ts\n${code}\n\`\`\`\n`).join("")
  const projectOf = (pages) => {
    const project = makeProject(pages)
    onTestFinished(project.remove)
    return project
  }

  it("shares named blocks, and reports an error with its page and line", async () => {
    const project = projectOf({
      "README.md": page("// api.ts\nexport const id = 1"),
      "docs/a.md": page(`// own.ts\nexport { id } from "./api.js"`, `import { id } from "./own.js"\nid.length`)
    })
    expect((await project.compile()).match(/^\S+: error TS\d+/gm)).toEqual(["docs/a.md:7: error TS2339"])
  })

  it("lets a block call a server on loopback", async () => {
    const project = projectOf({
      "README.md": page(fs.readFileSync(join(root, "test/package/consumer/main.ts"), "utf8"))
    })
    expect(JSON.parse(await project.run(project.readme[0]))).toEqual({ id: 550, title: "/movie/550" })
  })

  it("runs blocks against the source, and fails where a program or a test fails", async () => {
    const source = `import { Endpoint } from "effect-networking"\n`
    const project = projectOf({
      "README.md": page(
        `${source}Promise.reject(new Error("get is a " + typeof Endpoint.get))`,
        `// a.test.ts\n${source}import { expect, it } from "vitest"\nit("fails", () => expect(typeof Endpoint.get).toBe("x"))`
      )
    })
    await expect(project.run(project.readme[0])).rejects.toThrow("get is a function")
    await expect(project.run(project.readme[1])).rejects.toThrow("expected 'function' to be 'x'")
  })
})
