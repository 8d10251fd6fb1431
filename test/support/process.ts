import { Effect, Schedule, type Scope } from "effect"
import { spawn, type SpawnOptions } from "node:child_process"
import { type AddressInfo, connect, createServer } from "node:net"

/** A loopback port that nothing listens on. */
export const freePort: Effect.Effect<number> = Effect.async((resume) => {
  const server = createServer().listen(0, "127.0.0.1", () => {
    const { port } = server.address() as AddressInfo
    server.close(() => resume(Effect.succeed(port)))
  })
})

const listens = (port: number) =>
  Effect.async<boolean>((resume) => {
    const socket = connect(port, "127.0.0.1")
    socket.once("connect", () => (socket.destroy(), resume(Effect.succeed(true))))
    socket.once("error", () => resume(Effect.succeed(false)))
  })

export interface Child {
  readonly pid: number
  readonly port: number
  readonly url: string
  /** Ends the process before its scope does, and waits for that. */
  readonly stop: Effect.Effect<void>
}

/**
 * Runs a server in the foreground of a child process until the scope closes, and waits until it listens.
 * `command` gets a free port, or `options.port`, and gives the program and its arguments. Needs the live Clock.
 */
export const startServer = (
  command: (port: number) => readonly [program: string, ...args: Array<string>],
  options: Pick<SpawnOptions, "cwd" | "env"> & { readonly port?: number } = {}
): Effect.Effect<Child, never, Scope.Scope> =>
  Effect.gen(function* () {
    const port = options.port ?? (yield* freePort)
    const [program, ...args] = command(port)
    let output = ""
    let ended = false
    const { pid, stop } = yield* Effect.acquireRelease(
      Effect.sync(() => {
        const child = spawn(program, args, { ...options, stdio: ["ignore", "pipe", "pipe"] })
        const note = (text: unknown) => (output = (output + String(text)).slice(-4096))
        child.stdout.on("data", note)
        child.stderr.on("data", note)
        const exit = new Promise((resolve) => child.on("exit", resolve).on("error", (error) => resolve(note(error))))
        void exit.then(() => (ended = true))
        const stop = Effect.promise(async () => {
          child.kill("SIGTERM")
          const force = setTimeout(() => child.kill("SIGKILL"), 10_000)
          await exit
          clearTimeout(force)
        })
        return { pid: child.pid!, stop }
      }),
      (child) => child.stop
    )
    const ready = Effect.repeat(listens(port), { until: (up) => up || ended, schedule: Schedule.spaced(25) })
    yield* Effect.timeoutOption(ready, "60 seconds")
    if (ended || !(yield* listens(port))) return yield* Effect.dieMessage(`${program} did not start:\n${output}`)
    return { pid, port, url: `http://127.0.0.1:${port}`, stop }
  })
