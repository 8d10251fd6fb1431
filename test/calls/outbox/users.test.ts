import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, TestClock } from "effect"
import { Connectivity, SessionPool } from "effect-networking"
import { memoryStorage } from "../../support/memoryStorage.js"
import { settle } from "../../support/movies.js"
import { add, Edits, idsOf, key, long, makeServer, names, outbox, state } from "../outboxSupport.js"

class Users extends SessionPool.Tag("Users")<Users>() {}

const users = names(12, "u")
const pooled = (storage, server = makeServer()) =>
  Layer.provideMerge(
    outbox(storage, server, {}, { auth: Users.auth }),
    Users.layer({ refresh: () => Effect.succeed({ accessToken: "fresh" }) }).pipe(Layer.provide(memoryStorage().layer))
  )
const signInAll = Effect.forEach(users, (user) => Users.signIn(user, { accessToken: `token-of-${user}` }))

it.effect("each of many users sees and waits for their own writes, past those who back off", () => {
  const failing = new Set(["u2", "u9"])
  const server = makeServer((id) => (failing.has(id) ? 503 : 204))
  return Effect.gen(function* () {
    yield* signInAll
    for (const user of users) yield* Users.as(user)(add(user, long))
    for (const user of [...users, "u0"]) {
      const { others, pending } = yield* Users.as(user)(state)
      expect([idsOf(pending), idsOf(others)]).toEqual([[user], users.filter((other) => other !== user)])
    }
    const waiters = yield* Effect.forEach(users, (user) => Effect.fork(Users.as(user)(Edits.drained)))
    yield* Effect.zipRight(Connectivity.set(true), Fiber.joinAll(waiters.filter((_, at) => !failing.has(users[at]!))))
    yield* settle
    expect(users.filter((_, at) => waiters[at]!.unsafePoll() === null)).toEqual(["u2", "u9"])
    failing.clear()
    yield* Effect.zipRight(TestClock.adjust("1 second"), Fiber.joinAll(waiters))
    expect(server.arrived.toSorted()).toEqual([...users, "u2", "u9"].toSorted())
  }).pipe(Effect.provide(pooled(memoryStorage(), server)))
})

it.effect("a long list of many users' writes is moved, and each stays its user's", () =>
  Effect.gen(function* () {
    const [storage, server] = [memoryStorage(), makeServer()]
    const lines = yield* Effect.forEach(users, (user) => {
      const own = memoryStorage()
      return Effect.provide(
        Effect.map(Users.as(user)(add(user, long)), () => own.data.get(key)),
        pooled(own)
      )
    })
    storage.data.set(key, lines.join("\n"))
    yield* Effect.gen(function* () {
      yield* Effect.zipRight(signInAll, Effect.repeatN(settle, 5))
      expect(storage.data.get(key)).not.toContain("<u")
      expect(idsOf((yield* Users.as("u7")(state)).pending)).toEqual(["u7"])
      yield* Effect.zipRight(Connectivity.set(true), Edits.drained)
    }).pipe(Effect.provide(pooled(storage, server)))
    expect([server.arrived.toSorted(), storage.data.size]).toEqual([users.toSorted(), 0])
  })
)
