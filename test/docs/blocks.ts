import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { basename, join, relative } from "node:path"
import { pathToFileURL } from "node:url"
import { root, run } from "../package/run.js"

const fence = /^( *)(`{3,})(\w*).*\n([^]*?)^ *\2 *$/gm
const guard = join(root, "test/docs/loopbackOnly.mjs")
const gitHub = pathToFileURL(join(root, "test/docs/recordedGitHub.mjs")).href

const blocksOf = (page, markdown) =>
  [...markdown.matchAll(fence)].flatMap((match, at, all) => {
    if (match[3] !== "ts" && match[3] !== "typescript") return []
    const output = all[at + 1]?.[3] === "text" ? all[at + 1][4] : undefined
    const line = markdown.slice(0, match.index).split("\n").length
    const code = match[4].replace(new RegExp(`^${match[1]}`, "gm"), "")
    const name = /^\/\/ ([\w.-]+\.ts)\n/.exec(code)?.[1]
    // The padding gives each line the number that it has on its page.
    return { page, line, name, output, file: `${page}/${name ?? `line-${line}.ts`}`, code: "\n".repeat(line) + code }
  })

/** The Markdown of README.md and docs/*.md, by path. */
export const readManual = () => {
  const pages = ["README.md", ...fs.readdirSync(join(root, "docs")).map((name) => `docs/${name}`)].filter(
    (page) => page.endsWith(".md") && fs.existsSync(join(root, page))
  )
  return Object.fromEntries(pages.map((page) => [page, fs.readFileSync(join(root, page), "utf8")]))
}

/** The doc comments of the source files that have an `@example`, as Markdown on the same lines, by path. */
export const readExamples = () =>
  Object.fromEntries(
    fs.readdirSync(join(root, "src"), { recursive: true }).flatMap((name) => {
      const source = name.endsWith(".ts") ? fs.readFileSync(join(root, "src", name), "utf8") : ""
      return source.includes("@example") ? [[`src/${name}`, source.replace(/^ *\* ?(?!\/)(.*)|.+/gm, "$1")]] : []
    })
  )

/** Writes the blocks of the pages (Markdown, by path) as a project in a temporary folder. */
export const makeProject = (pages: Record<string, string>) => {
  const blocks = Object.entries(pages).flatMap(([page, markdown]) => blocksOf(page, markdown.replaceAll("\r\n", "\n")))
  const readme = blocks.filter(({ page }) => page === "README.md")
  const directory = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "docs-")))
  const write = (file, text) => fs.writeFileSync(join(directory, file), text)
  const exists = (file) => fs.existsSync(join(directory, file))
  const node = (...args) => run(directory, process.execPath, ...args)

  for (const { code, file, line, name, page } of blocks) {
    if (exists(file)) throw new Error(`${page}:${line}: the page already has a block named ${name}`)
    fs.mkdirSync(join(directory, page), { recursive: true })
    write(file, code)
  }
  for (const page of new Set(blocks.map((block) => block.page))) {
    for (const { name } of readme.filter(({ name }) => name && !exists(`${page}/${name}`))) {
      write(`${page}/${name}`, `export * from "${relative(page, "README.md")}/${basename(name, ".ts")}.js"`)
    }
  }
  // The guide to gRPC and its example import generated code.
  for (const page of ["docs/grpc.md", "src/grpc/Grpc.ts"].filter(exists)) {
    write(`${page}/notes_pb.ts`, fs.readFileSync(join(root, "test/grpc/fixtures/notes_pb.ts")))
  }
  fs.symlinkSync(join(root, "node_modules"), join(directory, "node_modules"), "junction")
  write("package.json", JSON.stringify({ type: "module" }))
  write(
    "tsconfig.json",
    JSON.stringify({ extends: join(root, "tsconfig.json"), include: [], files: blocks.map(({ file }) => file) })
  )
  fs.copyFileSync(guard, join(directory, "guard.mjs"))
  write(
    "vitest.config.mjs",
    `import base from ${JSON.stringify(relative(directory, join(root, "vitest.config.ts")))}
     const test = { setupFiles: "guard.mjs", testTimeout: 30000 }
     export default { resolve: base.resolve, cacheDir: ".cache", test }`
  )

  return {
    readme,
    blocks,
    /** The compiler's errors, each starting with its page and line. */
    compile: () =>
      node("node_modules/typescript/bin/tsc", "--pretty", "false").then(
        () => "",
        (error) => error.message.replace(/^(.*\.(?:md|ts))\/[^/(]+\((\d+),\d+\)/gm, "$1:$2")
      ),
    /** Runs a block in a process of its own, and gives what it printed. */
    run: ({ file }) =>
      file.endsWith(".test.ts")
        ? node("node_modules/vitest/vitest.mjs", "run", file)
        : node("--import", "tsx", "--import", "./guard.mjs", "--import", gitHub, file),
    remove: () => fs.rmSync(directory, { recursive: true })
  }
}
