import { it } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { afterEach, describe, expect, vi } from "vitest"
import { Movies, settle, stubbed } from "../support/movies.js"

const get = Endpoint.get("/x")
const limits = { timeout: "1 hour", totalTimeout: "2 hours", retry: false }

afterEach(() => void vi.useRealTimers())

// A timer that outlives its call keeps the process alive, and the call in memory.
describe.each([
  ["succeeds", 204, Fiber.await],
  ["fails", 400, Fiber.await],
  ["is interrupted", 204, undefined]
])("a call that %s leaves no timer", (_, status, wait) => {
  const check = (timers) => {
    const held = Stub.hold(Stub.status(status))
    return Effect.gen(function* () {
      const before = yield* timers
      const call = yield* Effect.zipLeft(Effect.fork(Movies.call(get)), held.arrived)
      expect(yield* timers).toBe(before + 2)
      yield* wait ? Effect.zipRight(held.release, wait(call)) : Fiber.interrupt(call)
      expect(yield* timers).toBe(before)
    }).pipe(stubbed([Stub.on(get, held)], limits))
  }

  it.live("on the real clock", () => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] })
    return check(Effect.sync(() => vi.getTimerCount()))
  })

  it.effect("on another Clock", () =>
    Effect.clockWith((clock) => {
      let sleeping = 0
      const sleep = (time) =>
        Effect.suspend(() => (sleeping++, clock.sleep(time))).pipe(Effect.ensuring(Effect.sync(() => sleeping--)))
      const timers = Effect.map(Effect.withClock(settle, clock), () => sleeping)
      return Effect.withClock(check(timers), Object.create(clock, { sleep: { value: sleep } }))
    })
  )
})
