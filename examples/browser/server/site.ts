import { build } from "esbuild"
import { readFile } from "node:fs/promises"
import { fileURLToPath } from "node:url"
import type { Reply } from "./http.js"

const fromExample = (path: string) => fileURLToPath(new URL(`../${path}`, import.meta.url))

const bundle = async (entry: string, apiUrl: string) => {
  const { outputFiles } = await build({
    entryPoints: [fromExample(entry)],
    define: { API_URL: JSON.stringify(apiUrl) },
    bundle: true,
    minify: true,
    format: "esm",
    write: false
  })
  return outputFiles[0]!.contents
}

/** Builds the app for the API at `apiUrl`, and gives its files by path. */
export const buildSite = async (apiUrl: string): Promise<ReadonlyMap<string, Reply>> => {
  // The session's tokens are open to every script on the origin, so no other script may run.
  const policy = `default-src 'self'; connect-src 'self' ${apiUrl}; img-src 'self' ${apiUrl}; frame-ancestors 'none'`
  const file = (type: string, body: Uint8Array): Reply => ({
    status: 200,
    headers: { "content-type": `${type}; charset=utf-8`, "content-security-policy": policy },
    body
  })
  return new Map([
    ["/", file("text/html", await readFile(fromExample("public/index.html")))],
    ["/icon.svg", file("image/svg+xml", await readFile(fromExample("public/icon.svg")))],
    ["/worker.js", file("text/javascript", await readFile(fromExample("public/worker.js")))],
    ["/style.css", file("text/css", await bundle("public/style.css", apiUrl))],
    ["/app.js", file("text/javascript", await bundle("app/main.ts", apiUrl))]
  ])
}
