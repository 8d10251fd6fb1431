// A scratch project that has this package installed, and ways to run tools in it and to count their CPU time.
import { transformSync } from "esbuild"
import { spawnSync } from "node:child_process"
import * as fs from "node:fs"
import { createRequire } from "node:module"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"

export const root = fileURLToPath(new URL("../..", import.meta.url))
export const packages = fileURLToPath(new URL("node_modules", import.meta.url))
/** Loads one of the packages of this folder, which the root's type check cannot count on. */
export const required = createRequire(import.meta.url)

export const project = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "openapi-")))
process.on("exit", () => fs.rmSync(project, { recursive: true }))
fs.writeFileSync(join(project, "package.json"), JSON.stringify({ type: "module" }))
fs.mkdirSync(join(project, "node_modules"))
fs.symlinkSync(root, join(project, "node_modules/effect-networking"), "junction")
for (const name of ["effect", "@effect", "@types", "zod"]) {
  fs.symlinkSync(join(root, "node_modules", name), join(project, "node_modules", name), "junction")
}

export interface Run {
  readonly ok: boolean
  readonly stdout: string
  readonly output: string
  /** Seconds of CPU, in all threads. */
  readonly cpu: number
}

const reportCpu = `data:text/javascript,import{writeSync}from"node:fs";process.on("exit",()=>{const{user,system}=process.cpuUsage();writeSync(2,"\\ncpu "+(user+system))})`

export const node = (...args: ReadonlyArray<string>): Run => {
  const options = { cwd: project, encoding: "utf8", maxBuffer: 2 ** 28 } as const
  const { status, stderr, stdout } = spawnSync(
    process.execPath,
    ["--max-old-space-size=8192", "--import", reportCpu, ...args],
    options
  )
  const [errors = "", cpu] = stderr.split(/\ncpu (\d+)$/)
  return { ok: status === 0, stdout, output: stdout + errors, cpu: Number(cpu) / 1e6 }
}

export const generate = (document: string, out: string, ...flags: ReadonlyArray<string>): Run =>
  node(join(root, "dist/openapi/bin.js"), "openapi", document, "--out", out, ...flags)

export const strict = "--noEmit --strict --skipLibCheck --target es2022 --types node --pretty false".split(" ")
/** What the output of this package must pass beside `strict`. */
export const stricter =
  "--module nodenext --exactOptionalPropertyTypes --noUncheckedIndexedAccess --noUnusedLocals --verbatimModuleSyntax --noPropertyAccessFromIndexSignature".split(
    " "
  )

export const compile = (compiler: "typescript" | "typescript-native", ...args: ReadonlyArray<string>): Run =>
  node(join(packages, compiler, "bin/tsc"), ...strict, ...args)

export const filesIn = (folder: string): Array<string> =>
  fs
    .readdirSync(join(project, folder), { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".ts"))
    .map((name) => join(folder, name))

export const megabytes = (folder: string): string =>
  `${(filesIn(folder).reduce((sum, file) => sum + fs.statSync(join(project, file)).size, 0) / 1e6).toFixed(1)} MB`

/** Writes a `.js` file beside each `.ts` file, and gives the URL of the index. */
export const transpile = (folder: string): string => {
  for (const file of filesIn(folder).map((name) => join(project, name))) {
    fs.writeFileSync(file.replace(/ts$/, "js"), transformSync(fs.readFileSync(file, "utf8"), { loader: "ts" }).code)
  }
  return pathToFileURL(join(project, folder, "index.js")).href
}

export const github = join(packages, "@octokit/openapi/generated/api.github.com.json")

/** Prints a result. A miss makes the run fail at its end. */
export const report = (isMet: boolean, line: string): void => {
  console.log(`${isMet ? "ok  " : "FAIL"} ${line}`)
  if (!isMet) process.exitCode = 1
}
