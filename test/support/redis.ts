import { Effect, Schedule, Scope } from "effect"
import { execFile } from "node:child_process"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { promisify } from "node:util"
import { freePort, startServer } from "./process.js"

/** Runs a real redis-server on loopback, with `extra` arguments, until the scope closes. Needs the live Clock. */
export const startRedis = (...extra: Array<string>) =>
  Effect.gen(function* () {
    const scope = yield* Effect.scope
    const directory = yield* Effect.acquireRelease(
      Effect.sync(() => mkdtempSync(join(tmpdir(), "redis-"))),
      (path) => Effect.sync(() => rmSync(path, { recursive: true, force: true }))
    )
    const port = yield* freePort
    const address = ["--bind", "127.0.0.1", "--port", `${port}`]
    /** Runs one command through redis-cli, and gives what it prints. */
    const cli = (...command: Array<string>) =>
      Effect.promise(async () => {
        const { stdout } = await promisify(execFile)("redis-cli", ["-h", "127.0.0.1", "-p", `${port}`, ...command])
        return stdout.trim()
      })
    const launch = startServer(() => ["redis-server", ...address, "--save", "", "--dir", directory, ...extra], {
      port
    }).pipe(
      Effect.tap(Effect.repeat(cli("ping"), { while: (said) => /LOADING/.test(said), schedule: Schedule.spaced(10) })),
      Scope.extend(scope)
    )
    let child = yield* launch
    const signal = (name: NodeJS.Signals) => Effect.sync(() => process.kill(child.pid, name))
    return {
      port,
      url: `redis://127.0.0.1:${port}`,
      cli,
      stop: (data: "kept" | "lost") =>
        Effect.zipRight(
          data === "kept" ? cli("save") : Effect.sync(() => rmSync(join(directory, "dump.rdb"), { force: true })),
          Effect.suspend(() => child.stop)
        ),
      /** Starts it again, on the same port. */
      start: Effect.map(launch, (next) => void (child = next)),
      /** Runs `effect` while the server accepts connections and answers nothing. */
      frozen: <A, E, R>(effect: Effect.Effect<A, E, R>) =>
        Effect.acquireUseRelease(
          signal("SIGSTOP"),
          () => effect,
          () => signal("SIGCONT")
        )
    }
  })
