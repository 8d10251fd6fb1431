import { Effect, Layer } from "effect"
import { Adapter, ApiError } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { getEventListeners } from "node:events"
import { expect, it } from "vitest"
import { baseUrl, fetchMovie, getMovie, movie, Movies } from "../support/movies.js"
import { rejection, runner } from "./harness.js"

const movies = (answer) => Layer.provideMerge(Movies.layer({ baseUrl }), Stub.layer([Stub.on(getMovie, answer)]))

it("resolves with the value, and rejects with the error itself", async () => {
  const body = { status_code: 34, status_message: "Not found" }
  const run = runner(movies([Stub.ok(movie), Stub.error(404, body)]))
  const { signal } = new AbortController()
  expect(await run(fetchMovie, { signal })).toEqual(movie)
  const error = await rejection(run(fetchMovie, { signal }))
  expect(error).toBeInstanceOf(ApiError)
  expect([error._tag, error.status, error.body.value]).toEqual(["ApiError", 404, body])
  expect(getEventListeners(signal, "abort")).toEqual([])
})

it("rejects with the very failure or defect, under a span too", async () => {
  const run = runner(Layer.empty)
  const error = new RangeError("mine")
  for (const effect of [Effect.fail(error), Effect.die(error), Effect.ensuring(Effect.fail(error), Effect.die(1))]) {
    expect(await rejection(run(Effect.withSpan(effect, "span")))).toBe(error)
  }
  expect(await rejection(run(Effect.fail(undefined)))).toBeUndefined()
  expect((await rejection(run(Effect.interrupt))).name).toBe("AbortError")
  expect(await rejection(run(() => 1))).toBeInstanceOf(TypeError)
})

it("rejects with the error of a Layer that cannot be built", async () => {
  const run = runner(Layer.provide(Movies.layer({ baseUrl: "nowhere" }), Stub.layer([])))
  expect(await rejection(run(fetchMovie))).toMatchObject({ _tag: "ConfigError", path: ["baseUrl"] })
})

it("sends nothing once aborted, also while the Layer is being built, and that build goes on", async () => {
  const built = Effect.unsafeMakeLatch()
  const run = runner(Layer.merge(movies(Stub.ok(movie)), Layer.effectDiscard(built.await)))
  expect(await rejection(run(fetchMovie, { signal: AbortSignal.abort("early") }))).toBe("early")
  const controller = new AbortController()
  const waiting = rejection(run(fetchMovie, { signal: controller.signal }))
  controller.abort("late")
  expect(await waiting).toBe("late")
  built.unsafeOpen()
  expect(await run(Effect.zipRight(fetchMovie, Stub.requests))).toHaveLength(1)
})

it("dispose interrupts what runs before it releases the Layer, and refuses later runs", async () => {
  const steps = []
  const note = (step) => Effect.sync(() => steps.push(step))
  const { dispose, run } = Adapter.promises(Layer.scopedDiscard(Effect.addFinalizer(() => note("released"))))
  await run(Effect.void)
  const running = rejection(run(Effect.onInterrupt(Effect.never, () => note("interrupted"))))
  await Promise.all([dispose(), dispose()])
  expect(steps).toEqual(["interrupted", "released"])
  expect([(await running).name, (await rejection(run(Effect.void))).name]).toEqual(["AbortError", "AbortError"])
})
