import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Fiber, Option, Queue } from "effect"
import * as fs from "node:fs"
import { join } from "node:path"
import { setImmediate } from "node:timers/promises"
import { contract } from "../storage/contract.js"
import { claimOf, foreignOwner, hash, inside, leftovers, open, scratch, test } from "./storage/harness.js"

describe("the contract", () => {
  for (const { name, run } of contract) {
    test(name, function* (directory) {
      yield* run(open(directory))
      expect(fs.readdirSync(directory)).toEqual(["store-v1"])
    })
  }
})

describe("files", () => {
  test("format 1 opens", function* (directory) {
    fs.cpSync(new URL("../fixtures/node-storage", import.meta.url), directory, { recursive: true })
    const { store } = yield* open(directory)
    expect(yield* store.get("a/Key é")).toEqual(Option.some("é🎬 text"))
    expect(Option.getOrThrow(yield* store.getUint8Array("bytes"))).toStrictEqual(Uint8Array.of(0, 255, 128))
    expect(yield* store.size).toBe(2)
  })

  test("only the owner can read what is made, and an existing directory keeps its mode", function* (directory) {
    fs.chmodSync(directory, 0o755)
    const { lock, store } = yield* open(join(directory, "new", "deep"))
    const modes = () =>
      fs.readdirSync(directory, { recursive: true }).map((name) => fs.statSync(join(directory, name)).mode.toString(8))
    const seen = yield* lock.withLock("name", Effect.map(store.set("key", "secret"), modes))
    expect(new Set(seen)).toEqual(new Set(["40700", "100600"]))
    expect(fs.statSync(directory).mode & 0o777).toBe(0o755)
  })

  test("folders that were opened to others are made private again", function* (directory) {
    fs.mkdirSync(inside(directory))
    fs.chmodSync(inside(directory), 0o755)
    yield* open(directory)
    expect(fs.statSync(inside(directory)).mode & 0o777).toBe(0o700)
  })

  test("a directory that cannot be used is a ConfigError naming the option", function* (directory) {
    fs.writeFileSync(join(directory, "file"), "")
    fs.symlinkSync(directory, inside(directory))
    for (const bad of ["", undefined, 1, join(directory, "nul\0"), join(directory, "file"), directory]) {
      expect(yield* Effect.flip(open(bad))).toMatchObject({ _op: "InvalidData", path: ["directory"] })
    }
  })

  test("a failed write is a typed error, and leaves nothing behind", function* (directory) {
    const { lock, store } = yield* open(directory)
    fs.mkdirSync(inside(directory, "values", hash("key")))
    for (const step of [store.set("key", "a"), lock.withLock("name", store.set("key", "a")), store.get("key")]) {
      expect(yield* Effect.flip(step)).toMatchObject({ _tag: "SystemError", reason: "BadResource" })
    }
    expect(yield* Effect.flip(store.set("other", 1))).toMatchObject({ _tag: "BadArgument" })
    expect(leftovers(directory)).toEqual([])
  })

  test("an interrupted write never lands after the next", function* (directory) {
    const { store } = yield* open(directory)
    for (const delay of [0, 1, 2, 4, 8]) {
      yield* Effect.timeoutOption(store.set("key", new Uint8Array(2_000_000)), delay)
      yield* store.set("key", "next")
      expect(yield* store.get("key")).toEqual(Option.some("next"))
    }
    yield* Effect.promise(() => expect.poll(() => leftovers(directory), { timeout: 20_000 }).toEqual([]))
  })

  test("writes, locks and watches go on after the directory is deleted", function* (directory) {
    const { lock, store } = yield* open(directory)
    const notices = yield* Queue.unbounded()
    yield* lock.watch("key", () => notices.unsafeOffer(1))
    fs.rmSync(directory, { recursive: true })
    yield* notices.take
    expect([yield* store.get("key"), yield* store.size]).toEqual([Option.none(), 0])
    yield* lock.withLock("name", store.set("key", "value"))
    yield* Effect.zipRight(notices.takeAll, Effect.zipRight(store.set("key", "again"), notices.take))
    expect(yield* store.get("key")).toEqual(Option.some("again"))
  })

  test("a watch does not keep the process alive, and survives a listener that throws", function* (directory) {
    const { lock, store } = yield* open(directory)
    const noticed = yield* Queue.unbounded()
    yield* lock.watch("key", () => JSON.parse("{"))
    yield* lock.watch("key", () => noticed.unsafeOffer(1))
    expect(process.getActiveResourcesInfo()).not.toContain("FSEventWrap")
    yield* Effect.zipRight(store.set("key", "value"), noticed.take)
  })
})

describe("locks", () => {
  test("a live holder renews a claim that looks old", function* (directory) {
    const { lock } = yield* open(directory)
    const renewal = async () => {
      const claim = claimOf(directory, "name")
      fs.utimesSync(claim, 1, 1)
      await expect.poll(() => fs.statSync(claim).mtimeMs, { timeout: 20_000 }).toBeGreaterThan(1_000)
    }
    yield* lock.withLock("name", Effect.promise(renewal))
  })

  test("a fresh claim from another container is respected", function* (directory) {
    const { lock } = yield* open(directory)
    fs.mkdirSync(inside(directory, "locks", hash("name"), foreignOwner(999_999_999)), { recursive: true })
    expect(yield* Effect.timeoutOption(lock.withLock("name", Effect.void), 200)).toEqual(Option.none())
  })

  for (const lost of ["outer", "inner"]) {
    test(`no change is made once the ${lost} of two locks is lost`, function* (directory) {
      const { lock, store } = yield* open(directory)
      yield* store.set("key", "kept")
      const changes = Effect.suspend(() => {
        fs.rmdirSync(claimOf(directory, lost))
        return Effect.forEach([store.set("key", "late"), store.remove("key"), store.clear], Effect.flip)
      })
      const errors = yield* lock.withLock("outer", lock.withLock("inner", changes))
      for (const { message } of errors) expect(message).toContain("the lock was lost")
      expect([yield* store.get("key"), leftovers(directory)]).toEqual([Option.some("kept"), []])
    })
  }

  test("a fiber forked under a lock can write while and after it is released", function* (directory) {
    const { lock, store } = yield* open(directory)
    const started = yield* Deferred.make()
    const write = Effect.zipRight(store.set("key", "value"), Deferred.succeed(started, undefined))
    const writers = Effect.replicateEffect(Effect.repeatN(write, 5), 4, { concurrency: "unbounded" })
    yield* Fiber.join(yield* lock.withLock("name", Effect.zipLeft(Effect.fork(writers), started)))
    expect([yield* store.get("key"), leftovers(directory)]).toEqual([Option.some("value"), []])
  })

  test("a lock is kept until a change that began under it has landed", function* (directory) {
    const { lock, store } = yield* open(directory)
    for (let key = 0; key < 200; key++) fs.writeFileSync(inside(directory, "values", hash(`${key}`)), "")
    const left = () => fs.readdirSync(inside(directory, "values")).length
    const begun = Effect.repeat(
      Effect.promise(() => setImmediate()),
      { until: () => left() < 200 }
    )
    const clearing = yield* lock.withLock("name", Effect.zipLeft(Effect.fork(store.clear), begun))
    expect(left()).toBe(0)
    yield* Fiber.join(clearing)
  })

  it.scoped("a wait needs no TestClock to move", () =>
    Effect.gen(function* () {
      const instances = yield* Effect.replicateEffect(open(yield* scratch), 3)
      const turn = ({ lock, store }, index) => lock.withLock("name", store.set(`${index}`, ""))
      yield* Effect.forEach(instances, turn, { concurrency: "unbounded" })
      expect(yield* instances[0].store.size).toBe(3)
    })
  )
})
