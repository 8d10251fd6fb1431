import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option } from "effect"
import * as fs from "node:fs"
import { fleet, startWorker } from "../../storage/fleet.js"
import { age, claimOf, foreignOwner, hash, inside, leftovers, open, scratch, source, test } from "./harness.js"

describe("a fleet on one directory", () => {
  for (const { name, run } of fleet) {
    it.scopedLive(name, () => Effect.flatMap(scratch, (directory) => run(source(directory))), 120_000)
  }
})

describe("files", () => {
  test("what dead processes left is swept, and what may be in use is kept", function* (directory) {
    const worker = yield* startWorker(source(directory))
    yield* Effect.fork(Effect.ignore(worker.ask("hold", "name")))
    yield* worker.told("holding")
    const [dead] = fs.readdirSync(inside(directory, "locks", hash("name")))
    for (const name of [dead, foreignOwner(1), foreignOwner(2)])
      fs.writeFileSync(inside(directory, "staging", name), "")
    age(inside(directory, "staging", foreignOwner(1)), 2 * 86_400)
    yield* worker.kill
    yield* open(directory)
    expect(leftovers(directory)).toEqual([foreignOwner(2)])
  })
})

describe("locks", () => {
  test("waiters who all find the holder dead take over one at a time", function* (directory) {
    const worker = yield* startWorker(source(directory))
    const waiters = yield* Effect.replicateEffect(open(directory), 12)
    yield* Effect.fork(Effect.ignore(worker.ask("hold", "name")))
    yield* Effect.zipRight(worker.told("holding"), worker.kill)
    let holders = 0
    const turn = ({ lock, store }) =>
      lock.withLock(
        "name",
        Effect.suspend(() => Effect.as(store.set("key", "value"), ++holders)).pipe(Effect.tap(() => holders--))
      )
    expect(yield* Effect.forEach(waiters, turn, { concurrency: "unbounded" })).toEqual(Array(12).fill(1))
    expect(leftovers(directory)).toEqual([])
  })

  test("a frozen holder is replaced, and cannot write when it wakes", function* (directory) {
    const worker = yield* startWorker(source(directory))
    const { lock, store } = yield* open(directory)
    const late = yield* Effect.fork(worker.ask("hold", "name"))
    yield* Effect.zipRight(worker.told("holding"), worker.signal("SIGSTOP"))
    age(claimOf(directory, "name"), 60)
    yield* lock.withLock("name", store.set("name", "successor"))
    yield* Effect.zipRight(worker.signal("SIGCONT"), worker.ask("resume"))
    expect(yield* Fiber.join(late)).toContain("the lock was lost")
    expect(yield* store.get("name")).toEqual(Option.some("successor"))
  })
})
