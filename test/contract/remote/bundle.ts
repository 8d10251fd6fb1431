// Bundles guest.ts, with the stand-ins in place of what only Node and vitest have.
import { build } from "esbuild"
import { fileURLToPath } from "node:url"

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url))

export const bundleGuest = async (platform: "browser" | "node"): Promise<string> => {
  const browser = platform === "browser"
  const setup = ({ onResolve }) => {
    onResolve({ filter: /^vitest$/ }, () => ({ path: path("vitest.ts") }))
    onResolve({ filter: /^\.\.\/support\/(server|process)\.js$/ }, () => ({ path: path("support.ts") }))
    if (browser) onResolve({ filter: /^node:/ }, () => ({ path: path("nodeModules.ts") }))
  }
  const { outputFiles } = await build({
    entryPoints: [path("guest.ts")],
    tsconfig: path("../../../tsconfig.json"),
    bundle: true,
    write: false,
    format: "esm",
    platform,
    plugins: [{ name: "stand-ins", setup }],
    inject: browser ? [path("nodeModules.ts")] : [],
    define: { "import.meta.url": JSON.stringify(new URL("..", import.meta.url)) },
    // The stand-ins lack what the real servers use, which is never reached.
    logOverride: { "import-is-undefined": "silent" }
  })
  return outputFiles[0]!.text
}
