import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"
import ts from "typescript"
import { mergeModules } from "../mergeModules.js"

/** The repository. */
export const root = fileURLToPath(new URL("../..", import.meta.url))

const compile = (from: string, to: string, compilerOptions: ts.CompilerOptions): void => {
  for (const name of fs.readdirSync(from, { recursive: true, encoding: "utf8" })) {
    if (!name.endsWith(".ts") || name.endsWith(".d.ts")) continue
    const target = join(to, name.replace(/\.ts$/, ".js"))
    const source = fs.readFileSync(join(from, name), "utf8")
    fs.mkdirSync(dirname(target), { recursive: true })
    fs.writeFileSync(target, ts.transpileModule(source, { compilerOptions, fileName: name }).outputText)
  }
}

/**
 * Compiles the package with its shipped settings into a temporary folder, with measured/ and apps/ beside it.
 * Without `merge`, the last step of the build is left out, and each source file stays a file.
 * tsx wraps every function to keep its name, so nothing that is measured runs through it.
 */
export const build = async ({ merge }: { readonly merge: boolean }): Promise<string> => {
  const folder = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "effect-networking-bench-")))
  process.on("exit", () => fs.rmSync(folder, { recursive: true, force: true }))
  const { config } = ts.readConfigFile(join(root, "tsconfig.build.json"), ts.sys.readFile)
  const shipped = ts.parseJsonConfigFileContent(config, ts.sys, root).options
  // A file compiled alone has no package.json to tell NodeNext that it is an ES module.
  const options = { ...shipped, module: ts.ModuleKind.ESNext, sourceMap: false }
  compile(join(root, "src"), join(folder, "dist"), options)
  for (const part of ["measured", "apps"]) compile(join(root, "scripts/bench", part), join(folder, part), options)
  // A package may import itself by name, so the measured code goes through the published `exports`.
  fs.copyFileSync(join(root, "package.json"), join(folder, "package.json"))
  fs.symlinkSync(join(root, "node_modules"), join(folder, "node_modules"), "junction")
  if (merge) await mergeModules(folder)
  return folder
}
