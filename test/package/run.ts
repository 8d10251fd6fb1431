import { execFile } from "node:child_process"
import { fileURLToPath } from "node:url"

export const root = fileURLToPath(new URL("../..", import.meta.url))

// A child must not take this project's npm or vitest run for its own.
const inherited = /^(npm_(package|lifecycle)_|npm_config_local_prefix|VITEST|GIT_(DIR|INDEX_FILE|WORK_TREE))/
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !inherited.test(name)))

/** Runs a program and gives its standard output. A failure carries all that it printed. */
export const run = (cwd, program, ...args) =>
  new Promise<string>((resolve, reject) =>
    execFile(program, args, { cwd, env, timeout: 280_000 }, (error, stdout) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(stdout)
    )
  )
