/**
 * What real processes that share a store must achieve against a real OpenID provider. Run each case on an empty store,
 * with the live Clock: `Effect.scoped(run({ from: "effect-networking/node", name: "NodeStorage", options }))`.
 */
import { Effect, type Scope } from "effect"
import { build } from "esbuild"
import { spawn } from "node:child_process"
import { EventEmitter } from "node:events"
import { fileURLToPath } from "node:url"
import { expect } from "vitest"
import { oidcProvider } from "../support/oidc.js"
import type { Command } from "./worker.js"

/** Each process runs `import { name } from from` and uses `name.layer(options)`. */
export interface StorageSource {
  readonly from: string
  readonly name: string
  readonly options: object
}

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url))
const bundles = new Map<string, Promise<string>>()

const bundle = ({ from, name }: StorageSource) => {
  const contents = `import { ${name} } from "${from}"; import { work } from "./worker.js"
    work(${name}.layer(JSON.parse(process.env.STORAGE)), process.env.ISSUER)`
  if (!bundles.has(contents)) {
    const stdin = { contents, resolveDir: here(".") }
    const built = build({
      stdin,
      tsconfig: here("../../tsconfig.json"),
      bundle: true,
      platform: "node",
      format: "iife",
      write: false
    })
    bundles.set(
      contents,
      built.then(({ outputFiles }) => outputFiles[0]!.text)
    )
  }
  return bundles.get(contents)!
}

/** Runs worker.ts in a child process until the scope closes. */
export const startWorker = (storage: StorageSource, issuer = "http://127.0.0.1") =>
  Effect.gen(function* () {
    const script = yield* Effect.promise(() => bundle(storage))
    const env = { ...process.env, STORAGE: JSON.stringify(storage.options), ISSUER: issuer }
    const child = spawn(process.execPath, ["-"], { env, stdio: ["pipe", "inherit", "inherit", "ipc"] })
    const news = new EventEmitter()
    const events: Array<string> = []
    const replies = new Map<number, { result?: unknown; error?: string }>()
    let ended = false
    let asked = 0
    const exit = new Promise((resolve) => child.on("exit", () => resolve(((ended = true), news.emit("news")))))
    const kill = Effect.promise(() => (child.kill("SIGKILL"), exit))
    yield* Effect.addFinalizer(() => kill)
    child.on("message", (message: { event: string } | { id: number }) => {
      if ("event" in message) events.push(message.event)
      else replies.set(message.id, message)
      news.emit("news")
    })
    child.stdin!.end(script)

    const until = (holds: () => boolean) =>
      Effect.async<void, Error>((resume) => {
        const check = () => {
          if (!holds() && !ended) return
          news.off("news", check)
          resume(holds() ? Effect.void : Effect.fail(new Error("the worker has ended")))
        }
        news.on("news", check)
        check()
      })
    const ask = (command: Command, argument?: unknown) =>
      Effect.gen(function* () {
        const id = asked++
        child.send({ id, command, argument })
        yield* until(() => replies.has(id))
        const { error, result } = replies.get(id)!
        return error === undefined ? result : yield* Effect.fail(new Error(error))
      })
    const count = (event: string) => events.filter((one) => one === event).length
    yield* ask("ready")
    return {
      ask,
      kill,
      count,
      /** The session's changes (a sign-out as its reason), and "locking", "unlocked", "holding" and "stored". */
      events: events as ReadonlyArray<string>,
      /** Waits until `event` has happened `times` in all. */
      told: (event: string, times = 1) => until(() => count(event) >= times),
      /** Waits until it holds or awaits a lock. */
      wantsLock: until(() => count("locking") > count("unlocked")),
      signal: (name: NodeJS.Signals) => Effect.sync(() => child.kill(name))
    }
  })

export type Worker = Effect.Effect.Success<ReturnType<typeof startWorker>>

const each = <A>(workers: ReadonlyArray<Worker>, step: (worker: Worker) => Effect.Effect<A, Error>) =>
  Effect.forEach(workers, step, { concurrency: "unbounded" })

/** A provider, and `size` processes that have all learnt of one sign-in. */
export const startFleet = (storage: StorageSource, size: number) =>
  Effect.gen(function* () {
    const oidc = yield* oidcProvider()
    const workers = yield* Effect.replicateEffect(startWorker(storage, oidc.issuer), size, { concurrency: "unbounded" })
    yield* workers[0]!.ask("signIn", { ...(yield* oidc.mint("user")), expiresIn: "1 hour" })
    yield* each(workers, (worker) => worker.told("SignedIn"))
    return { oidc, workers }
  })

/** Every process makes its calls, and none is signed out. */
export const allSucceed = (workers: ReadonlyArray<Worker>) =>
  each(workers, (worker) =>
    Effect.map(worker.ask("call"), (results) => {
      expect(results).toEqual(["user", "user", "user"])
      expect(worker.events.filter((event) => ["SignOut", "RefreshRefused", "Unreadable"].includes(event))).toEqual([])
    })
  )

/** Starts everyone's calls, and gives their fiber once each process holds or awaits the lock. */
const contend = (workers: ReadonlyArray<Worker>) =>
  Effect.gen(function* () {
    const asking = workers.map((worker) => worker.wantsLock)
    const calls = yield* Effect.fork(allSucceed(workers))
    yield* Effect.raceFirst(Effect.all(asking), calls)
    return calls
  })

const test = (name: string, body: (storage: StorageSource) => Effect.fn.Return<void, unknown, Scope.Scope>) => ({
  name,
  run: (storage: StorageSource) => Effect.gen(() => body(storage))
})

export const fleet = [
  test("8 processes make one refresh for each expiry, and stay signed in", function* (storage) {
    const { oidc, workers } = yield* startFleet(storage, 8)
    const rejected = oidc.expireAccessTokens
    const due = each(workers, (worker) => worker.ask("skip", 3_600_000))
    for (const [before, expire] of [rejected, due, rejected, due, rejected, due].entries()) {
      yield* expire
      const reply = yield* oidc.hold("after")
      const calls = yield* contend(workers)
      yield* Effect.raceFirst(reply.arrived, calls)
      yield* reply.release
      yield* calls
      yield* allSucceed(workers)
      expect(oidc.tokenStatuses()).toEqual(Array(before + 1).fill(200))
    }
    yield* workers[7]!.ask("signOut")
    yield* each(workers, (worker) => worker.told("SignOut"))
  }),

  test("the others go on when the lock's holder is killed", function* (storage) {
    const { oidc, workers } = yield* startFleet(storage, 4)
    const [victim, ...others] = workers
    yield* oidc.expireAccessTokens
    const request = yield* oidc.hold("before")
    yield* Effect.fork(Effect.ignore(victim!.ask("call")))
    yield* Effect.zipRight(request.arrived, request.stop)
    const calls = yield* contend(others)
    yield* victim!.kill
    yield* calls
    // The provider never saw the victim's request.
    expect(oidc.tokenStatuses()).toEqual([undefined, 200])
  }),

  test("the record stays whole when a process is killed while writing", function* (storage) {
    const length = 2_000_000
    const key = "effect-networking/session/User"
    for (const delay of [0, 7, 19]) {
      const writer = yield* startWorker(storage)
      yield* Effect.fork(Effect.ignore(writer.ask("churn", length)))
      yield* writer.told("stored", 2)
      // Only varies the point of the write at which the process dies.
      yield* Effect.sleep(delay)
      yield* writer.kill
      const reader = yield* startWorker(storage)
      const { accessToken, refreshToken } = JSON.parse(yield* reader.ask("get", key))
      expect(refreshToken === accessToken.repeat(length)).toBe(true)
      yield* reader.told("SignedIn")
      yield* reader.kill
    }
  })
]
