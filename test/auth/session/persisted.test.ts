import { KeyValueStore } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Exit, Fiber, Layer, Logger, Redacted, Scope, Stream, TestClock } from "effect"
import { Auth, Lock, SessionPool, UnauthorizedError } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { readFileSync } from "node:fs"
import { memoryStorage } from "../../support/memoryStorage.js"
import { baseUrl, elapsing, fetchMovie, getMovie, Movies, settle, User } from "../../support/movies.js"
import { printedForms } from "../../support/printed.js"

const key = "effect-networking/session/User"
const fixture = (name) => readFileSync(new URL(`../../fixtures/${name}.txt`, import.meta.url), "utf8")

/** A server with single-use refresh tokens, and a store that its clients share. A movie's title is the token used. */
const world = (storageOptions?) => {
  const storage = memoryStorage(storageOptions)
  const server = { valid: new Set(["a1"]), spent: [], revoked: [], gate: Effect.void, issued: 1 }
  const issue = Effect.sync(() => {
    server.valid.add(`a${++server.issued}`)
    return { accessToken: `a${server.issued}`, refreshToken: `r${server.issued}`, expiresIn: 600_000 }
  })
  const options = {
    refresh: (secret) =>
      Effect.gen(function* () {
        const reused = server.spent.includes(Redacted.value(secret))
        server.spent.push(Redacted.value(secret))
        yield* server.gate
        return reused ? yield* new UnauthorizedError({ reason: "Rejected" }) : yield* issue
      }),
    revoke: ({ refreshToken }) => Effect.sync(() => server.revoked.push(Redacted.value(refreshToken)))
  }
  const route = Stub.on(getMovie, (_, { headers }) => {
    const title = headers.authorization.slice(7)
    return server.valid.has(title) ? Stub.ok({ id: 1, title }) : Stub.status(401)
  })
  const start = (session = User.layerPersisted(options), auth = Auth.session(User)) =>
    Effect.gen(function* () {
      const scope = yield* Scope.fork(yield* Effect.scope, { _tag: "Sequential" })
      const layer = Movies.layer({ baseUrl, auth }).pipe(
        Layer.provideMerge(session),
        Layer.provide([storage.layer, Stub.layer([route]), Logger.remove(Logger.defaultLogger)])
      )
      const run = Effect.provide(yield* Layer.buildWithScope(layer, scope))
      const call = Effect.match(fetchMovie, { onSuccess: ({ title }) => title, onFailure: ({ reason }) => reason })
      const state = Effect.map(Stream.runHead(User.changes), ({ value }) => value.reason ?? value.identity)
      return {
        run,
        call: run(call),
        rawCall: call,
        state: run(Effect.zipRight(settle, state)),
        stop: Scope.close(scope, Exit.void)
      }
    })
  const hold = Effect.map(Deferred.make(), (gate) => ((server.gate = gate), Deferred.succeed(gate, undefined)))
  return { storage, server, options, issue, start, hold, stored: () => JSON.parse(storage.data.get(key)) }
}

const signIn = User.signIn({ accessToken: "a1", refreshToken: "r1", expiresIn: 600_000 }, { identity: "user-1" })
const all = (effects) => Effect.all(effects, { concurrency: "unbounded" })

describe("the record", () => {
  it.scoped("of format 1 is written, and opens whole after a restart", () =>
    Effect.gen(function* () {
      const { server, start, storage } = world()
      const first = yield* start()
      yield* first.run(signIn)
      expect(storage.data.get(key)).toBe(fixture("session-v1"))
      yield* Effect.zipRight(first.run(User.signOut), first.stop)
      expect(storage.data.get(key)).toBe(fixture("session-ended-v1"))
      expect(yield* (yield* start()).call).toBe("SignedOut")

      storage.data.set(key, fixture("session-v1"))
      const second = yield* start()
      expect([yield* second.state, yield* second.call]).toEqual(["user-1", "a1"])
      yield* TestClock.adjust(570_000)
      expect([yield* second.call, server.spent]).toEqual(["a2", ["r1"]])
    })
  )

  it.scoped.each([
    ['{"version":1,"accessToken":"hunter2', "is damaged"],
    ['{"version":1,"accessToken":"hunter2"}', "is damaged"],
    ["", "is damaged"],
    ["null", "is damaged"],
    ['{"version":2,"accessToken":"hunter2"}', "has format 2, from a newer release"]
  ])("%j is a Storage error, and only a sign-in replaces it", ([text, problem]) =>
    Effect.gen(function* () {
      const { start, storage } = world()
      storage.data.set(key, text)
      const app = yield* start()
      expect(yield* app.state).toBe("Unreadable")
      for (const error of [yield* Effect.flip(app.run(fetchMovie)), yield* Effect.flip(app.run(User.signOut))]) {
        expect(error.message).toContain(`Storage: the record ${key} ${problem}`)
        expect(printedForms(error)).not.toContain("hunter2")
      }
      yield* TestClock.adjust("1 minute")
      expect(storage.data.get(key)).toBe(text)
      yield* app.run(signIn)
      expect([yield* app.call, storage.data.get(key)]).toEqual(["a1", expect.stringContaining('"version":1')])
    })
  )

  it.scoped("that a newer release wrote meanwhile is not refreshed over", () =>
    Effect.gen(function* () {
      const { server, start, storage } = world()
      const app = yield* start()
      yield* app.run(signIn)
      storage.data.set(key, '{"version":2}')
      server.valid.clear()
      expect([yield* app.call, server.spent, storage.data.get(key)]).toEqual(["Storage", [], '{"version":2}'])
    })
  )

  it.scoped("is written although the sign-in or sign-out is interrupted", () =>
    Effect.gen(function* () {
      const { server, start, storage, stored } = world()
      const app = yield* start()
      const lock = yield* Effect.provide(Lock.Lock, storage.layer)
      const interrupted = (change) =>
        lock
          .withLock(
            key,
            Effect.fork(app.run(change)).pipe(Effect.tap(settle), Effect.tap(Fiber.interruptFork), Effect.tap(settle))
          )
          .pipe(Effect.flatMap(Fiber.await), Effect.zipRight(settle))
      yield* interrupted(signIn)
      expect(stored().accessToken).toBe("a1")
      yield* interrupted(User.signOut)
      expect([stored().ended, server.revoked]).toEqual(["SignOut", ["r1"]])
    })
  )

  it.scoped("is not touched by an ordinary call", () =>
    Effect.gen(function* () {
      const { start, storage } = world()
      const app = yield* start()
      yield* Effect.zipRight(app.run(signIn), settle)
      const before = { ...storage.counts }
      yield* Effect.repeatN(app.call, 20)
      expect(storage.counts).toEqual(before)
    })
  )
})

describe.each([true, false])("processes on one store (told of changes: %s)", (watch) => {
  const fleet = (size) =>
    Effect.gen(function* () {
      const shared = world({ watch })
      yield* (yield* shared.start()).run(signIn)
      return { ...shared, apps: yield* Effect.replicateEffect(shared.start(), size) }
    })

  it.scoped("refresh once for each expiry and each rejection", () =>
    Effect.gen(function* () {
      const { apps, server } = yield* fleet(4)
      for (let round = 2; round < 18; round++) {
        if (round < 4) yield* TestClock.adjust(600_000)
        else server.valid.clear()
        expect(yield* all(apps.flatMap(({ call }) => [call, call]))).toEqual(Array(8).fill(`a${round}`))
      }
      expect(server.spent).toHaveLength(16)
    })
  )

  it.scoped("spend the newest token after a long sleep", () =>
    Effect.gen(function* () {
      const { apps, server } = yield* fleet(2)
      for (const app of [apps[0], apps[0], apps[1]]) yield* Effect.zipRight(TestClock.adjust(600_000), app.call)
      expect(server.spent).toEqual(["r1", "r2", "r3"])
    })
  )

  it.scoped("refresh where the token that they adopt is rejected too", () =>
    Effect.gen(function* () {
      const { apps, server } = yield* fleet(2)
      for (const app of apps) {
        server.valid.clear()
        expect(yield* app.call).toBe(`a${server.issued}`)
      }
      expect(server.spent).toEqual(["r1", "r2"])
    })
  )

  it.scoped("use an obtained token that is due but valid while no new one can be had", () =>
    Effect.gen(function* () {
      const { issue, start } = world({ watch })
      const late = yield* start(User.layerPersisted({ obtain: Effect.fail("down") }))
      yield* (yield* start(User.layerPersisted({ obtain: issue }))).call
      yield* TestClock.adjust(580_000)
      expect([yield* late.call, yield* late.call]).toEqual(["a2", "a2"])
    })
  )

  it.scoped("share a sign-out, which revokes the newest token", () =>
    Effect.gen(function* () {
      const { apps, server } = yield* fleet(2)
      server.valid.clear()
      yield* apps[0].call
      yield* Effect.zipRight(settle, apps[1].run(User.signOut))
      expect(yield* apps[0].state).toBe(watch ? "SignOut" : "user-1")
      server.valid.clear()
      expect([yield* apps[0].call, server.revoked, server.spent]).toEqual(["SignedOut", ["r2"], ["r1"]])
      yield* apps[1].run(User.signIn({ accessToken: "b1" }))
      server.valid.add("b1")
      expect(yield* apps[0].call).toBe("b1")
    })
  )

  it.scoped("never replay a call as the user whom another signed in", () =>
    Effect.gen(function* () {
      const { apps, server } = yield* fleet(2)
      server.valid = new Set(["b1"])
      const [result] = yield* all([apps[0].call, apps[1].run(User.signIn({ accessToken: "b1" }))])
      expect(result).not.toBe("b1")
      server.valid = new Set(["b1"])
      yield* apps[0].call
      expect(yield* apps[0].call).toBe("b1")
    })
  )

  it.scoped("share a refusal", () =>
    Effect.gen(function* () {
      const { apps, server } = yield* fleet(3)
      server.valid.clear()
      server.spent.push("r1")
      expect(yield* all(apps.map(({ call }) => call))).toEqual(Array(3).fill("RefreshRefused"))
      expect(server.spent).toEqual(["r1", "r1"])
    })
  )

  it.scoped("store a sign-out at once during a refresh, and revoke what the refresh brings", () =>
    Effect.gen(function* () {
      const { apps, hold, server, stored } = yield* fleet(1)
      const release = yield* hold
      server.valid.clear()
      const call = yield* Effect.fork(apps[0].call)
      yield* Effect.zipRight(settle, apps[0].run(User.signOut))
      expect([yield* Fiber.join(call), stored().ended]).toEqual(["SignedOut", "SignOut"])
      yield* Effect.zipRight(release, settle)
      expect([stored().ended, server.revoked]).toEqual(["SignOut", ["r1", "r2"]])
    })
  )

  it.scoped("keep a rotated token that cannot be stored, and keep the others from spending the old one", () =>
    Effect.gen(function* () {
      const { apps, server, storage, stored } = yield* fleet(2)
      server.valid.clear()
      storage.faults.add("set")
      expect(yield* apps[0].call).toBe("a2")
      const other = yield* Effect.fork(apps[1].call)
      yield* TestClock.adjust("1 second")
      storage.faults.clear()
      expect([yield* elapsing(Fiber.join(other), "2 seconds"), stored().refreshToken, server.spent]).toEqual([
        "a2",
        "r2",
        ["r1"]
      ])
    })
  )

  it.scoped("go on trying to store through a long outage, and while the Layer closes", () =>
    Effect.gen(function* () {
      const { apps, server, storage, stored } = yield* fleet(1)
      storage.faults.add("set")
      for (const token of ["a2", "a3"]) {
        server.valid.clear()
        expect(yield* elapsing(apps[0].call, "20 seconds")).toBe(token)
      }
      storage.faults.clear()
      yield* elapsing(apps[0].stop, "3 seconds")
      expect([stored().refreshToken, server.spent]).toEqual(["r3", ["r1", "r2"]])
    })
  )

  it.scoped("do not refresh without the lock, and recover with a store that lost its data", () =>
    Effect.gen(function* () {
      const { apps, server, storage } = yield* fleet(2)
      storage.faults.add("lock")
      yield* TestClock.adjust(580_000)
      expect(yield* apps[0].call).toBe("a1")
      yield* TestClock.adjust(20_000)
      expect([yield* apps[0].call, server.spent]).toEqual(["Storage", []])
      storage.faults.clear()
      storage.data.clear()
      expect([yield* all(apps.map(({ call }) => call)), server.spent]).toEqual([["a2", "a2"], ["r1"]])
    })
  )

  it.scoped("do not put a sign-in whose write only seemed to fail over its own refresh", () =>
    Effect.gen(function* () {
      const { server, start, storage, stored } = world({ watch })
      const first = yield* start()
      storage.faults.add("set")
      expect((yield* Effect.flip(first.run(signIn))).reason).toBe("Storage")
      storage.faults.clear()
      storage.data.set(key, fixture("session-v1"))
      server.valid.clear()
      expect(yield* (yield* start()).call).toBe("a2")
      yield* TestClock.adjust("10 seconds")
      expect([stored().refreshToken, yield* first.call, server.spent]).toEqual(["r2", "a2", ["r1"]])
    })
  )

  it.scoped("start while the store is down", () =>
    Effect.gen(function* () {
      const { start, storage } = yield* fleet(0)
      storage.faults.add("get")
      const app = yield* start()
      expect(yield* app.call).toBe("Storage")
      storage.faults.clear()
      expect(yield* app.call).toBe("a1")
    })
  )

  it.scoped("obtain one token for all", () =>
    Effect.gen(function* () {
      const { issue, server, start } = world({ watch })
      const apps = yield* Effect.replicateEffect(
        start(User.layerPersisted({ obtain: Effect.tap(issue, Effect.yieldNow()) })),
        3
      )
      const calls = all(apps.map(({ call }) => call))
      expect(yield* calls).toEqual(["a2", "a2", "a2"])
      server.valid.clear()
      expect(yield* calls).toEqual(["a3", "a3", "a3"])
      yield* Effect.zipRight(apps[0].run(User.signOut), settle)
      expect(yield* apps[0].call).toBe("a4")
    })
  )
})

describe("a store that misbehaves", () => {
  const through = (options, change) =>
    Layer.provide(
      User.layerPersisted(options),
      Layer.effect(
        KeyValueStore.KeyValueStore,
        Effect.map(KeyValueStore.KeyValueStore, (store) => ({ ...store, get: (name) => change(store.get(name)) }))
      )
    )

  it.scoped("does not undo a sign-out with a read that was overtaken", () =>
    Effect.gen(function* () {
      const { hold, options, server, start, storage } = world()
      const delays = []
      const app = yield* start(
        through(
          options,
          Effect.tap(() => delays.shift())
        )
      )
      yield* Effect.zipRight(app.run(signIn), hold)
      server.valid.clear()
      yield* Effect.zipRight(Effect.fork(app.call), settle)
      const seen = []
      yield* Effect.fork(app.run(Stream.runForEach(User.changes, ({ _tag }) => Effect.succeed(seen.push(_tag)))))
      delays.push(Effect.sleep(100))
      for (const { listener } of storage.watchers) listener()
      yield* Effect.zipRight(settle, app.run(User.signOut))
      yield* TestClock.adjust("1 minute")
      expect(seen).toEqual(["SignedIn", "SignedOut"])
    })
  )

  it.scoped("does not leave calls waiting when it interrupts a refresh", () =>
    Effect.gen(function* () {
      const { options, server, start } = world()
      const faults = []
      const app = yield* start(
        through(
          options,
          Effect.tap(() => faults.shift())
        )
      )
      yield* Effect.zipRight(app.run(signIn), settle)
      server.valid.clear()
      faults.push(Effect.interrupt)
      const first = yield* Effect.fork(app.call)
      yield* TestClock.adjust("1 minute")
      expect((yield* Fiber.poll(first))._tag).toBe("Some")
      expect(yield* app.call).toBe("a2")
    })
  )
})

describe("a session in memory", () => {
  it.scoped("that obtains its tokens is refused without being ended for good", () =>
    Effect.gen(function* () {
      const { issue, start } = world()
      const answers = [Effect.fail(new UnauthorizedError({ reason: "Rejected" })), Effect.fail("down"), issue]
      const app = yield* start(User.layer({ obtain: Effect.suspend(() => answers.shift()) }))
      expect(yield* Effect.replicateEffect(app.call, 4)).toEqual(["RefreshRefused", "RefreshFailed", "a2", "a2"])
    })
  )

  it.scoped("is signed out even where the revocation fails", () =>
    Effect.gen(function* () {
      const { options, start } = world()
      const app = yield* start(User.layer({ ...options, revoke: () => Effect.fail("down") }))
      yield* app.run(Effect.zipRight(signIn, User.signOut))
      expect(yield* app.call).toBe("SignedOut")
    })
  )
})

describe("a pool", () => {
  class Users extends SessionPool.Tag("Users")<Users>() {}
  const pool = (users, capacity) =>
    Effect.gen(function* () {
      const shared = world()
      const app = yield* shared.start(Users.layer({ ...shared.options, capacity }), Users.auth)
      for (const user of users) {
        shared.server.valid.add(`a-${user}`)
        yield* app.run(Users.signIn(user, { accessToken: `a-${user}`, refreshToken: `r-${user}` }))
      }
      return { ...shared, app, callAs: (user) => app.run(Users.as(user)(app.rawCall)) }
    })

  it.scoped("serves many users from a few sessions in memory, each refreshing once", () =>
    Effect.gen(function* () {
      const users = Array.from({ length: 100 }, (_, index) => `u${index}`)
      const { callAs, server, storage } = yield* pool(users, 5)
      expect(yield* all(users.map(callAs))).toEqual(users.map((user) => `a-${user}`))
      server.valid.clear()
      const titles = yield* all(users.map((user) => all([callAs(user), callAs(user)])))
      expect(new Set(titles.flat()).size).toBe(100)
      expect(server.spent.toSorted()).toEqual(users.map((user) => `r-${user}`).toSorted())
      expect(yield* Effect.forEach(users, callAs)).toEqual(titles.map(([title]) => title))
      expect(storage.watchers.size).toBe(5)
    })
  )

  it.scoped("lets others go on during one user's refresh, which survives its caller and a full pool", () =>
    Effect.gen(function* () {
      const { callAs, hold, server } = yield* pool(["x", "y", "z"], 1)
      const release = yield* hold
      server.valid.delete("a-x")
      const slow = yield* Effect.fork(callAs("x"))
      yield* Effect.zipRight(settle, Fiber.interrupt(slow))
      expect([yield* callAs("y"), yield* callAs("z")]).toEqual(["a-y", "a-z"])
      yield* Effect.zipRight(release, settle)
      expect([yield* callAs("x"), server.spent]).toEqual(["a2", ["r-x"]])
    })
  )

  it.scoped("reports a store that is down as it loads a user, and recovers with it", () =>
    Effect.gen(function* () {
      const { callAs, storage } = yield* pool(["x", "y"], 1)
      yield* Effect.zipRight(settle, callAs("y"))
      storage.faults.add("get")
      const during = yield* callAs("x")
      storage.faults.clear()
      expect([during, yield* callAs("x")]).toEqual(["Storage", "a-x"])
    })
  )

  it.scoped("finds a sign-in of another process that it has not been told of", () =>
    Effect.gen(function* () {
      const { options, start } = world({ watch: false })
      const [here, there] = yield* Effect.replicateEffect(
        Effect.suspend(() => start(Users.layer(options), Users.auth)),
        2
      )
      const call = here.run(Users.as("x")(here.rawCall))
      expect(yield* call).toBe("SignedOut")
      yield* there.run(Users.signIn("x", { accessToken: "a1" }))
      expect(yield* call).toBe("a1")
    })
  )

  it.scoped("sends nothing for nobody, a stranger, or a user who signed out", () =>
    Effect.gen(function* () {
      const { app, callAs, server } = yield* pool(["x", "y"], 10)
      yield* app.run(Users.signOut("x"))
      expect(yield* Effect.all([app.call, callAs("stranger"), callAs("x"), callAs(""), callAs("y")])).toEqual([
        "SignedOut",
        "SignedOut",
        "SignedOut",
        "InvalidRequest",
        "a-y"
      ])
      expect(server.revoked).toEqual(["r-x"])
    })
  )
})
