// The entry points that package.json publishes, for the scripts and tests that go through all of them.
import { readFileSync } from "node:fs"
import { fileURLToPath } from "node:url"

/** An index, such as `effect-networking/node`, or one module, such as `effect-networking/NodeTransport`. */
export interface EntryPoint {
  /** What a user imports. */
  readonly name: string
  readonly isIndex: boolean
  /** The absolute path of its file in src/. */
  readonly source: string
  /** The paths of its JavaScript and its declarations in the package. */
  readonly built: string
  readonly types: string
}

const manifestUrl = new URL("../package.json", import.meta.url)
const manifest: { name: string; exports: Record<string, string | { default: string }> } = JSON.parse(
  readFileSync(manifestUrl, "utf8")
)

/** In the order of package.json. */
export const entryPoints: ReadonlyArray<EntryPoint> = Object.entries(manifest.exports)
  .filter(([path]) => path !== "./package.json")
  .map(([path, target]) => {
    const built = typeof target === "string" ? target : target.default
    return {
      name: manifest.name + path.slice(1),
      isIndex: built.endsWith("/index.js"),
      source: fileURLToPath(new URL(built.replace(/^\.\/dist\/(.*)\.js$/, "./src/$1.ts"), manifestUrl)),
      built,
      types: built.replace(/\.js$/, ".d.ts")
    }
  })

/** Rewrites a program so that it takes each namespace of the given packages from the namespace's own entry point. */
export const importingModules = (
  source: string,
  packages: ReadonlyArray<string> = ["effect", "@effect/platform", manifest.name]
): string =>
  source.replace(
    new RegExp(String.raw`import (type )?\{([^}]+)\} from "(${packages.join("|")})(?:/[a-z]+)?"`, "g"),
    (_, type: string | undefined, names: string, from: string) =>
      names
        .split(",")
        .map((name) => `import ${type ?? ""}* as ${name.trim()} from "${from}/${name.trim()}"`)
        .join("\n")
  )
