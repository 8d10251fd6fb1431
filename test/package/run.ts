import { execFile } from "node:child_process"
import { delimiter } from "node:path"
import { fileURLToPath } from "node:url"

export const root = fileURLToPath(new URL("../..", import.meta.url))

// A child must not take this project's npm or vitest run for its own.
const inherited = /^(npm_(package|lifecycle)_|npm_config_local_prefix|VITEST|GIT_(DIR|INDEX_FILE|WORK_TREE))/
export const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !inherited.test(name)))
// A consumer must not find this project's tools.
env.PATH = env.PATH.split(delimiter)
  .filter((folder) => !/node_modules[\\/]\.bin$/.test(folder))
  .join(delimiter)
// No runtime or tool reports home or looks for updates, and no proxy stands before the test's own servers.
const noProxy = [env.no_proxy ?? env.NO_PROXY, "127.0.0.1"].filter(Boolean).join()
Object.assign(env, {
  DO_NOT_TRACK: "1",
  BUN_ENABLE_CRASH_REPORTING: "0",
  BUN_RUNTIME_TRANSPILER_CACHE_PATH: "0",
  DENO_NO_UPDATE_CHECK: "1",
  DENO_NO_PROMPT: "1",
  npm_config_update_notifier: "false",
  no_proxy: noProxy,
  NO_PROXY: noProxy
})

/** Runs a program and gives its standard output. A failure carries all that it printed. */
export const run = (cwd, program, ...args) =>
  new Promise<string>((resolve, reject) =>
    execFile(program, args, { cwd, env, timeout: 900_000 }, (error, stdout) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(stdout)
    )
  )
