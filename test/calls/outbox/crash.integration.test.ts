import { expect, it } from "@effect/vitest"
import { Effect, Random } from "effect"
import { buildSync } from "esbuild"
import { type ChildProcess, spawn } from "node:child_process"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { startRedis } from "../../support/redis.js"
import { serve } from "../../support/server.js"

const here = (path) => fileURLToPath(new URL(path, import.meta.url))
const total = 200

it.scopedLive.each([
  { processes: 1, store: "disk" },
  { processes: 3, store: "disk" },
  { processes: 1, store: "Redis" },
  { processes: 3, store: "Redis" }
])(
  "200 writes on $store are each applied once and in order, while SIGKILL hits $processes process(es) at random",
  ({ processes, store }) =>
    Effect.gen(function* () {
      const folder = yield* Effect.acquireRelease(
        Effect.sync(() => mkdtempSync(join(tmpdir(), "outbox-"))),
        (path) => Effect.sync(() => rmSync(path, { recursive: true, force: true }))
      )
      const redis = store === "Redis" ? (yield* startRedis()).url : undefined
      const outfile = join(folder, "child.cjs")
      buildSync({
        entryPoints: [here("outboxChild.ts")],
        tsconfig: here("../../../tsconfig.json"),
        bundle: true,
        platform: "node",
        outfile,
        logLevel: "error"
      })

      // A kill comes with one write in each stretch: before it is applied, before its answer, or a moment after that.
      const plan = new Map<number, number>()
      for (let start = 0; start < total - 20; start += 15) {
        plan.set(
          start + (yield* Random.nextIntBetween(0, 15)),
          plan.size % 4 < 2 ? (plan.size % 4) - 2 : yield* Random.nextRange(0, 12)
        )
      }
      const children = new Map<string, ChildProcess>()
      const applied = new Map<unknown, { writer: number; number: number }>()
      let [kills, repeats, late] = [0, 0, 0]
      const server = yield* serve(({ body, headers, url }, response) => {
        const [key, moment] = [headers["idempotency-key"], plan.get(applied.size)]
        const kill = () => children.get(url.split("/")[1]!)?.kill("SIGKILL")
        plan.delete(applied.size)
        if (moment === -2) return kill()
        if (!applied.has(key)) applied.set(key, JSON.parse(body.toString()))
        else if (key === [...applied.keys()].at(-1)) repeats++
        else late++
        if (moment === -1) return kill()
        response.end()
        return moment !== undefined && setTimeout(kill, moment)
      })

      let runs = 0
      const run = (writer, to) =>
        Effect.async<string | number | null>((resume) => {
          const name = String(runs++)
          const job = { directory: join(folder, "store"), redis, url: `${server.url}/${name}`, writer, from: 0, to }
          const child = spawn(process.execPath, [outfile], {
            env: { ...process.env, JOB: JSON.stringify(job) },
            stdio: ["ignore", "inherit", "inherit"]
          })
          children.set(name, child)
          child.on("exit", (code, signal) => resume(Effect.succeed(signal ?? code)))
          return Effect.sync(() => child.kill("SIGKILL"))
        })
      const shares = processes === 1 ? [total] : [70, 70, 60]
      const inEach = (work) => Effect.forEach(shares, work, { concurrency: "unbounded" })
      const succeeded = shares.map(() => 0)
      expect(yield* inEach((share, writer) => run(writer, share))).toEqual(succeeded)
      const drain = Effect.repeat(run(0, 0), { while: (end) => end === "SIGKILL" && ++kills > 0 })
      expect(yield* inEach(() => drain)).toEqual(succeeded)

      shares.forEach((share, index) => {
        const numbers = [...applied.values()].filter(({ writer }) => writer === index).map(({ number }) => number)
        expect(numbers).toEqual(Array.from({ length: share }, (_, number) => number))
      })
      expect(kills).toBeGreaterThanOrEqual(10)
      // Only a kill causes a repeat, and only of the last write: no two processes send at once.
      expect(repeats).toBeGreaterThanOrEqual(3)
      expect(repeats).toBeLessThanOrEqual(kills)
      expect(late).toBe(0)
    }).pipe(Effect.withRandom(Random.make(processes))),
  240_000
)
