import { NodeTransport } from "effect-networking/node"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberStatus from "effect/FiberStatus"
import * as Layer from "effect/Layer"
import * as ManagedRuntime from "effect/ManagedRuntime"
import { equal } from "node:assert/strict"
import { answer } from "./answer.js"
import { send, services, User } from "./clients/ours.js"
import { liveHeap } from "./memory.js"
import { check, token, works } from "./workload.js"

/** The time for all calls to start waiting, the heap that they hold, and the time to finish after the refresh. */
export interface Queued {
  readonly queueMillis: number
  readonly bytes: number
  readonly drainMillis: number
}

const transport = ManagedRuntime.make(NodeTransport.layer())

const measure = (calls: number) =>
  Effect.gen(function* () {
    const release = yield* Deferred.make<void>()
    let refreshes = 0
    const refresh = Effect.suspend(() => {
      refreshes++
      return Effect.as(Deferred.await(release), { accessToken: token })
    })
    const context = yield* Layer.build(services(process.argv[2]!, refresh))
    yield* Effect.provide(User.signIn({ accessToken: "old", refreshToken: "refresh", expiresIn: "1 millis" }), context)
    const call = Effect.map(send(works.small), (result) => check(result, works.small))
    // This also outlasts the token.
    const before = yield* Effect.promise(liveHeap)

    const started = performance.now()
    const fibers = yield* Effect.provide(Effect.replicateEffect(Effect.fork(call), calls), context)
    for (const fiber of fibers) while (FiberStatus.isRunning(yield* Fiber.status(fiber))) yield* Effect.yieldNow()
    const queueMillis = performance.now() - started
    const bytes = (yield* Effect.promise(liveHeap)) - before
    equal(fibers.filter((fiber) => fiber.unsafePoll() === null).length, calls, "Every call must wait")

    const released = performance.now()
    yield* Deferred.succeed(release, undefined)
    yield* Effect.forEach(fibers, Fiber.join, { discard: true })
    const drainMillis = performance.now() - released
    equal(refreshes, 1, "There must be one refresh")
    return { queueMillis, bytes, drainMillis } satisfies Queued
  })

answer(({ calls }: { readonly calls: number }) => transport.runPromise(Effect.scoped(measure(calls))))
