// Starts a guest in each runtime, until the scope closes. Each gives the function that calls that guest.
import { Effect } from "effect"
import { spawn } from "node:child_process"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { env } from "../../package/run.js"
import { installTool, runtimes } from "../../package/tools.js"
import { launch, openPage } from "../../support/browser.js"
import { firefoxCommand } from "../../support/firefox.js"
import { bundleGuest } from "./bundle.js"
import { startHost } from "./host.js"

const scratch = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(tmpdir(), "guest-"))),
  (folder) => Effect.sync(() => rmSync(folder, { recursive: true, maxRetries: 10 }))
)

/** Runs a program, and waits until it has connected to the host. */
const startGuest = (host, [program, ...args], cwd, extra = {}) =>
  Effect.gen(function* () {
    let output = ""
    const child = spawn(program, args, { cwd, env: { ...env, ...extra }, stdio: ["ignore", "ignore", "pipe"] })
    child.stderr.on("data", (text) => (output = (output + text).slice(-4096)))
    const exit = new Promise((resolve) => child.on("exit", resolve).on("error", resolve))
    yield* Effect.addFinalizer(() => Effect.promise(() => (child.kill(), exit)))
    const early = exit.then((how) => Promise.reject(new Error(`${program} ended early (${how}):\n${output}`)))
    return yield* Effect.promise(() => Promise.race([host.guest, early]))
  })

const onServer = (name) =>
  Effect.gen(function* () {
    const folder = yield* scratch
    const tool = runtimes.find((runtime) => runtime.name.startsWith(name))
    const [program, script] = yield* Effect.promise(() => Promise.all([installTool(folder, tool), bundleGuest("node")]))
    writeFileSync(join(folder, "guest.mjs"), script)
    const host = yield* startHost("")
    return yield* startGuest(host, [program, ...tool.args, "guest.mjs", host.url], folder)
  })

let page
const pageHost = Effect.flatMap(
  Effect.promise(() => (page ??= bundleGuest("browser"))),
  startHost
)

export const guests = {
  Bun: onServer("Bun"),
  Deno: onServer("Deno"),
  Chromium: Effect.gen(function* () {
    const host = yield* pageHost
    const tab = yield* openPage(yield* launch, "about:blank")
    const broken = new Promise((_, reject) => tab.once("pageerror", reject))
    return yield* Effect.promise(() => Promise.race([tab.goto(host.url).then(() => host.guest), broken]))
  }),
  Firefox: Effect.gen(function* () {
    const [host, folder] = [yield* pageHost, yield* scratch]
    const { command, env } = firefoxCommand(folder, host.url, host.port)
    return yield* startGuest(host, command, folder, env)
  })
}
