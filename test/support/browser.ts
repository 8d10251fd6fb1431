import { Effect, type Scope } from "effect"
import { build } from "esbuild"
import { existsSync } from "node:fs"
import { delimiter, join } from "node:path"
import { fileURLToPath } from "node:url"
import { type Browser, type BrowserContext, chromium, type Page } from "playwright-core"
import { reply, serve, type Server } from "./server.js"

const findChromium = (): string => {
  const found = (process.env["PATH"] ?? "")
    .split(delimiter)
    .flatMap((folder) => ["chromium", "chromium-browser", "google-chrome"].map((name) => join(folder, name)))
    .find(existsSync)
  if (found === undefined) throw new Error("Chromium is not on PATH")
  return found
}

/** Headless Chromium, until the scope closes. */
export const launch: Effect.Effect<Browser, never, Scope.Scope> = Effect.acquireRelease(
  Effect.promise(() => chromium.launch({ executablePath: findChromium(), args: ["--disable-background-networking"] })),
  (browser) => Effect.promise(() => browser.close())
)

/** Bundles a module for a page, where its exports are the global `app`. */
export const bundle = (entry: URL): Effect.Effect<string> =>
  Effect.promise(async () => {
    const { outputFiles } = await build({
      entryPoints: [fileURLToPath(entry)],
      tsconfig: fileURLToPath(new URL("../../tsconfig.json", import.meta.url)),
      bundle: true,
      write: false,
      platform: "browser",
      format: "iife",
      globalName: "app"
    })
    return outputFiles[0]!.text
  })

/** Serves a page that loads `script`, on an origin of its own. */
export const servePage = (script: string): Effect.Effect<Server, never, Scope.Scope> =>
  serve((request, response) =>
    request.url === "/app.js"
      ? reply(200, script, { "content-type": "text/javascript; charset=utf-8" })(request, response)
      : reply(200, '<!doctype html><script src="/app.js"></script>', { "content-type": "text/html" })(request, response)
  )

/** Opens a tab until the scope closes. Tabs of one `BrowserContext` share storage; those of a `Browser` do not. */
export const openPage = (owner: Browser | BrowserContext, url: string): Effect.Effect<Page, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.promise(() => owner.newPage()),
    (page) => Effect.promise(() => page.close())
  ).pipe(Effect.tap((page) => Effect.promise(() => page.goto(url))))
