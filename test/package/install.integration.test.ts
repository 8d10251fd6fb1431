import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { afterAll, beforeAll, describe, expect, it } from "vitest"
import { root, run } from "./run.js"

const timeout = 600_000
const readJson = (...path) => JSON.parse(fs.readFileSync(join(...path), "utf8"))
const manifest = readJson(root, "package.json")
const entryPoints = Object.keys(manifest.exports)
  .filter((path) => manifest.exports[path].types)
  .map((path) => manifest.name + path.slice(1))
const companions = [...Object.keys(manifest.peerDependencies), "typescript", "@types/node"].map(
  (name) => `${name}@${readJson(root, "node_modules", name, "package.json").version}`
)

const temporary = fs.mkdtempSync(join(tmpdir(), "package-"))
const repository = join(temporary, "repository")
afterAll(() => fs.rmSync(temporary, { recursive: true }), timeout)

// A copy of the working tree, so that uncommitted changes are tested and no build touches the checkout.
beforeAll(async () => {
  const files = await run(root, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard")
  for (const file of files.split("\0")) {
    if (file !== "" && fs.existsSync(join(root, file))) fs.cpSync(join(root, file), join(repository, file))
  }
  const settings = ["user.name=test", "user.email=test@example.com", "commit.gpgsign=false"].flatMap((s) => ["-c", s])
  await run(repository, "git", "init")
  await run(repository, "git", "add", ".")
  await run(repository, "git", ...settings, "commit", "-m", "Snapshot")
})

const pack = async () => {
  fs.symlinkSync(join(root, "node_modules"), join(repository, "node_modules"), "junction")
  await run(repository, "npm", "pack", "--pack-destination", temporary)
  return join(temporary, `${manifest.name}-${manifest.version}.tgz`)
}

it("the lockfile names no registry host", () => {
  const { packages } = readJson(root, "package-lock.json")
  expect(Object.keys(packages).filter((path) => packages[path].resolved)).toEqual([])
})

describe.each([
  ["the packed tarball", pack],
  ["a git URL", async () => `git+${pathToFileURL(repository)}`]
])("installed in an empty project from %s", { timeout }, (_, source) => {
  const project = fs.mkdtempSync(join(temporary, "project-"))
  const tsc = (...args) =>
    run(project, "node", "node_modules/typescript/bin/tsc", "--strict", "--target", "es2022", "--skipLibCheck", ...args)

  beforeAll(async () => {
    fs.cpSync(join(root, "test/package/consumer"), project, { recursive: true })
    fs.writeFileSync(join(project, "package.json"), JSON.stringify({ private: true, type: "module" }))
    await run(project, "npm", "install", "--no-audit", "--no-fund", "--prefer-offline", await source(), ...companions)
  }, timeout)

  it("type-checks and runs a typed call", async () => {
    await tsc("--module", "nodenext", "main.ts")
    expect(JSON.parse(await run(project, "node", "main.js"))).toEqual({ id: 550, title: "/movie/550" })
  })

  it("has every entry point as an ES module with declarations", async () => {
    const lines = entryPoints.map(
      (name, i) => `import * as m${i} from "${name}"; console.log(Object.keys(m${i}).length > 0)`
    )
    fs.writeFileSync(join(project, "entries.ts"), lines.join("\n"))
    await tsc("--module", "preserve", "--moduleResolution", "bundler", "entries.ts")
    expect(await run(project, "node", "entries.js")).toBe("true\n".repeat(entryPoints.length))
  })

  it("lets a library export endpoints, tags and Layers with declarations", async () => {
    await tsc("--module", "nodenext", "--declaration", "library.ts")
    const declarations = fs.readFileSync(join(project, "library.d.ts"), "utf8")
    expect(declarations).toContain("export declare class Movies")
    expect(declarations).not.toMatch(/node_modules|\bany\b/)
  })
})
