import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Scope } from "effect"
import { memoryStorage } from "../../support/memoryStorage.js"
import { ids, intercepted, origin, quiet } from "../cacheHarness.js"

/** 50 calls on a store whose writes wait for `gate`. Gives the 18 that went on without waiting. */
const crowd = Effect.gen(function* () {
  const [server, { layer }, gate, scope] = [origin(), memoryStorage(), yield* Effect.makeLatch(), yield* Scope.make()]
  const close = Scope.close(scope, Exit.void)
  yield* Effect.addFinalizer(() => Effect.zipRight(gate.open, close))
  const held = intercepted(layer, (step, method) => (method === "get" ? step : gate.whenOpen(step)))
  const client = yield* Scope.extend(server.start(held), scope)
  const early: Array<number> = []
  yield* Effect.forEach(ids(50), (id) => Effect.fork(Effect.tap(client.get(id), () => void early.push(id))))
  yield* Effect.repeat(Effect.yieldNow(), { until: () => early.length === 18 })
  return { client, close, early: [...early], gate, other: yield* server.start(layer), server }
})

const test = (name, body) => it.scoped(name, () => quiet(Effect.flatMap(crowd, (made) => Effect.gen(() => body(made)))))

test("in a crowd, calls go on before their entries are written, and those are hits", function* (made) {
  const { client, early, server } = made
  expect(yield* Effect.forEach(early, client.get)).toEqual(server.expected("hit", early))
})

test("a write overtakes an entry that is not written yet", function* ({ client, early: [id], gate, other }) {
  const write = yield* Effect.fork(other.put(id))
  yield* Effect.zipRight(gate.open, Fiber.join(write))
  expect(yield* client.get(id)).toBe(`miss page ${id}+`)
})

test("closing writes the entries that calls left behind", function* ({ close, early, gate, other, server }) {
  yield* Effect.all([close, gate.open], { concurrency: 2 })
  expect(yield* Effect.forEach(early, other.get)).toEqual(server.expected("hit", early))
})
