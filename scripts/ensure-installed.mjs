// Installs the dependencies where they differ from the lockfile. It runs before they exist, so it imports none.
import { spawnSync } from "node:child_process"
import { existsSync, readFileSync } from "node:fs"

const root = new URL("../", import.meta.url)
const read = (path) => JSON.parse(readFileSync(new URL(path, root), "utf8"))

const isInstalled = ([path, { optional, version }]) =>
  // Most optional packages are binaries for other platforms.
  existsSync(new URL(`${path}/package.json`, root)) ? read(`${path}/package.json`).version === version : optional

const locked = Object.entries(read("package-lock.json").packages).filter(([path, { link }]) => path !== "" && !link)

if (!locked.every(isInstalled)) {
  console.error("Installing dependencies...")
  // Tests and examples run from src/, so they need no build, and `prepare` is skipped.
  const command = "npm install --no-save --include=dev --ignore-scripts --no-audit --no-fund"
  process.exitCode = spawnSync(command, { cwd: root, shell: true, stdio: "inherit" }).status ?? 1
}
