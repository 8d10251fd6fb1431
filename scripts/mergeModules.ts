// The second step of the build. Node spends about a millisecond on each file that it imports, whatever its size, so this
// joins the compiler's many small files into a few. Each entry point keeps its path, and the declarations are left alone.
import * as fs from "node:fs"
import { join } from "node:path"
import { type GetModuleInfo, rollup } from "rollup"
import { entryPoints } from "./entryPoints.js"

/** Nearly every program imports these, so all that they import goes into one file. */
const alwaysLoaded = ["client/ApiClient.js", "endpoint/Endpoint.js", "auth/Auth.js"]

const importedBy = (files: ReadonlyArray<string>, infoOf: GetModuleInfo): Set<string> => {
  const found = new Set(files)
  for (const file of found) for (const next of infoOf(file)?.importedIds ?? []) found.add(next)
  return found
}

/** Rewrites the JavaScript in the `dist` folder of the package in `folder`, and its source maps where there are any. */
export const mergeModules = async (folder: string): Promise<void> => {
  const dist = join(folder, "dist")
  // An index stays as it is: Rollup would turn its `export * as` into objects, which no bundler can tree-shake.
  const modules = entryPoints.filter(({ isIndex }) => !isIndex).map(({ built }) => join(folder, built))
  const { bin = {} } = JSON.parse(fs.readFileSync(join(folder, "package.json"), "utf8"))
  const inputs = [...modules, ...Object.values<string>(bin).map((path) => join(folder, path))]
  const hasMaps = fs.existsSync(`${inputs[0]}.map`)

  const build = await rollup({
    input: inputs,
    external: (id) => /^[@a-z]/.test(id) && !id.startsWith(dist),
    preserveEntrySignatures: "strict",
    treeshake: { moduleSideEffects: false },
    onwarn: ({ code, message }) => {
      // A module may export only types.
      if (code !== "EMPTY_BUNDLE") throw new Error(message)
    },
    plugins: [
      {
        name: "source maps",
        load: (id) => ({
          code: fs.readFileSync(id, "utf8").replace(/^\/\/# sourceMappingURL=.*$/m, ""),
          map: hasMaps ? fs.readFileSync(`${id}.map`, "utf8") : null
        })
      }
    ]
  })

  const indexes = entryPoints.filter(({ isIndex }) => isIndex).map(({ built }) => join(folder, built))
  for (const name of fs.readdirSync(dist, { recursive: true, encoding: "utf8" })) {
    const file = join(dist, name)
    if (/\.js(\.map)?$/.test(name) && !indexes.includes(file.replace(/\.map$/, ""))) fs.rmSync(file)
  }

  let core: Set<string> | undefined
  await build.write({
    dir: dist,
    entryFileNames: ({ facadeModuleId }) => facadeModuleId!.slice(dist.length + 1).replaceAll("\\", "/"),
    chunkFileNames: "shared/[name].js",
    manualChunks: (id, { getModuleInfo }) => {
      core ??= importedBy(
        alwaysLoaded.map((path) => join(dist, path)),
        getModuleInfo
      )
      return core.has(id) && !inputs.includes(id) ? "core" : undefined
    },
    hoistTransitiveImports: false,
    minifyInternalExports: false,
    sourcemap: hasMaps,
    sourcemapExcludeSources: true
  })
}
