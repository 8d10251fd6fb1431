import * as esbuild from "esbuild"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { gzipSync } from "node:zlib"
import type { Rollup } from "vite"
import { importingModules } from "../../entryPoints.js"
import { build } from "../build.js"
import { format, table, verdict } from "../report.js"
import type { Section } from "../section.js"

const limit = 28_000

interface Bundle {
  readonly code: string
  /** The bytes of each module in the output. */
  readonly modules: ReadonlyArray<readonly [path: string, bytes: number]>
}

// Both give one file, so code that loads on demand counts too.
const bundle = {
  esbuild: async (folder: string, entry: string): Promise<Bundle> => {
    const { metafile, outputFiles } = await esbuild.build({
      absWorkingDir: folder,
      entryPoints: [entry],
      bundle: true,
      minify: true,
      format: "esm",
      target: "es2022",
      metafile: true,
      write: false
    })
    const { inputs } = Object.values(metafile.outputs)[0]!
    return {
      code: outputFiles[0]!.text,
      modules: Object.entries(inputs).map(([path, { bytesInOutput }]) => [path, bytesInOutput])
    }
  },
  vite: async (folder: string, entry: string): Promise<Bundle> => {
    const vite = await import("vite")
    const { output } = (await vite.build({
      root: folder,
      configFile: false,
      logLevel: "error",
      build: {
        write: false,
        target: "es2022",
        modulePreload: false,
        rollupOptions: { input: entry, output: { inlineDynamicImports: true } }
      }
    })) as Rollup.RollupOutput
    const [{ code, modules }] = output
    // Rollup gives a module before it is minified, when most of it may be comments.
    const stripped = (source: string | null) => esbuild.transformSync(source ?? "", { minify: true }).code.length
    return { code, modules: Object.entries(modules).map(([path, module]) => [path, stripped(module.code)]) }
  }
}

// esbuild keeps all of a namespace that comes through an index, so the way an app imports Effect changes both sizes.
const styles: Record<string, (source: string) => string> = {
  '"effect"': (source) => source,
  '"effect/Effect"': (source) => importingModules(source, ["effect", "@effect/platform"]),
  '"effect/Effect", "effect-networking/Auth"': (source) => importingModules(source)
}

const gzipped = ({ code }: Bundle): number => gzipSync(code, { level: 9 }).length

const breakdown = (plain: Bundle, ours: Bundle): Array<Record<string, string>> => {
  const before = new Map(plain.modules)
  return ours.modules
    .map(([path, bytes]) => ({ path, added: bytes - (before.get(path) ?? 0) }))
    .filter(({ added }) => added >= 100)
    .sort((a, b) => b.added - a.added)
    .map(({ added, path }) => ({
      Module: path.replace(/^.*node_modules\/|^.*\/(?=dist\/)/, "").replace("dist/esm/", ""),
      Bytes: format(added)
    }))
}

/** The bytes that the core adds to a browser app: apps/ours.ts against apps/plain.ts. */
export const size: Section = async (folder, { bundlers, modules }) => {
  const rows: Array<Record<string, string>> = []
  // The published package has few files, which would say little about where the bytes come from.
  const unmerged = modules ? await build({ merge: false }) : undefined
  for (const bundler of bundlers) {
    for (const [style, rewrite] of Object.entries(styles)) {
      const bundleApp = (name: string, root: string = folder): Promise<Bundle> => {
        const entry = join(root, "apps", "entry.js")
        writeFileSync(entry, rewrite(readFileSync(join(root, "apps", `${name}.js`), "utf8")))
        return bundle[bundler](root, entry)
      }
      const plain = await bundleApp("plain")
      const ours = await bundleApp("ours")
      const added = gzipped(ours) - gzipped(plain)
      rows.push({
        Bundler: bundler,
        "App imports from": style,
        "Plain app": format(gzipped(plain)),
        "With the core": format(gzipped(ours)),
        Added: format(added),
        Target: verdict(`≤ ${format(limit)}`, added <= limit)
      })
      if (unmerged === undefined) continue
      const stage = bundler === "esbuild" ? "minified" : "each minified alone"
      const parts = breakdown(plain, await bundleApp("ours", unmerged))
      table(`Modules that add 100 B or more, ${stage}: ${bundler}, ${style}`, parts)
    }
  }
  table("Bundle size, minified and gzipped bytes", rows)
}
