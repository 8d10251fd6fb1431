import { KeyValueStore } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import {
  Context,
  Effect,
  Exit,
  Fiber,
  Layer,
  Logger,
  LogLevel,
  Option,
  Redacted,
  Schema,
  Scope,
  Stream,
  TestClock
} from "effect"
import { Auth, Body, Connectivity, Endpoint, Middleware, Outbox, SessionPool } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { readFileSync } from "node:fs"
import { memoryStorage } from "../support/memoryStorage.js"
import { baseUrl, elapsing, Movies, sentCount, settle, User } from "../support/movies.js"

const note = Endpoint.post("/notes/:id", {
  params: Schema.Struct({ id: Schema.NumberFromString }),
  body: Schema.Struct({ text: Schema.String }),
  success: Schema.Struct({ saved: Schema.Boolean })
})
const upload = Endpoint.post("/files", { body: Body.multipart(Schema.Struct({ file: Body.File })) })
const own = Endpoint.post("/own", {
  body: Body.make({ contentType: "text/plain", encode: (_: unknown) => Effect.succeed("") })
})
const secret = Endpoint.post("/password", { body: Schema.Struct({ word: Schema.Redacted(Schema.String) }) })
const signed = Endpoint.post("/signed", { headers: Schema.Struct({ authorization: Schema.String }) })
const ping = Endpoint.post("/ping", { auth: false, envelope: { success: { ok: true } } })

class Edits extends Outbox.Tag("Edits", { note, upload, own, secret, signed, ping })<Edits>() {}
class Users extends SessionPool.Tag("Users")<Users>() {}

const key = "effect-networking/outbox/Edits"
const ok = Stub.ok({ saved: true })
const { set } = Connectivity
const add = (text, options?) => Edits.enqueue("note", { params: { id: 1 }, body: { text } }, options)
const state = Effect.map(Stream.runHead(Edits.state), Option.getOrThrow)
const texts = (writes) => writes.map(({ input }) => input.body.text)
const sent = Effect.map(Stub.requests, (all) =>
  all.map(({ headers, text }) => [headers["authorization"]?.slice(7), JSON.parse(text).text].filter(Boolean).join(": "))
)
const keys = Effect.map(Stub.requests, (all) => all.map(({ headers }) => headers["idempotency-key"]))
const refresh = () => Effect.succeed({ accessToken: "fresh" })

const outbox = ({ storage = memoryStorage(), auth, middleware = [], ...options } = {}) =>
  Edits.layer(Movies, options).pipe(
    Layer.provide(Movies.layer({ baseUrl, auth, middleware: [Connectivity.middleware(), ...middleware] })),
    Layer.provideMerge(Layer.merge(User.layer({ refresh }), Users.layer({ refresh }))),
    Layer.provide(storage.layer)
  )
const world =
  (answer, online = true) =>
  (effect) =>
    effect.pipe(
      Effect.provide(
        Layer.merge(
          Stub.layer(
            Array.isArray(answer) && !answer.length
              ? []
              : [Stub.on(note, answer), Stub.on(upload, Stub.status(204)), Stub.on(ping, Stub.raw('{"ok":false}'))]
          ),
          Connectivity.layerManual({ online })
        )
      ),
      Logger.withMinimumLogLevel(LogLevel.None)
    )
const test = (name, answer, options, body) =>
  it.effect(name, () => Effect.gen(body).pipe(Effect.provide(outbox(options)), world(answer, options.online)))
const offline = { online: false }

describe("sending", () => {
  test(
    "writes wait offline with their decoded inputs, and then go in order under their ids",
    ok,
    offline,
    function* () {
      const ids = yield* Effect.forEach(["a", "b", "c"], (text) => add(text))
      yield* TestClock.adjust("6 seconds")
      expect((yield* state).pending[0]).toEqual({
        id: ids[0],
        name: "note",
        input: { params: { id: 1 }, body: { text: "a" } },
        queuedAt: 0,
        tries: 0
      })
      expect(yield* sentCount).toBe(0)
      yield* Effect.zipRight(set(true), Edits.drained)
      expect([yield* sent, yield* keys, (yield* state).pending]).toEqual([["a", "b", "c"], ids, []])
    }
  )

  const slow = Stub.hold(ok)
  test("a slow send holds up neither enqueue nor the state", [slow, ok], {}, function* () {
    yield* Effect.all([add("a"), slow.arrived, add("b")])
    expect([texts((yield* state).pending), yield* sent]).toEqual([["a", "b"], ["a"]])
    yield* Effect.zipRight(slow.release, Edits.drained)
    expect(yield* sent).toEqual(["a", "b"])
  })

  const passing = {
    "a reset": Stub.fault(),
    "a TLS fault": Stub.fault("tls"),
    "a timeout": Stub.delay(ok, "1 hour"),
    "a busy key": Stub.status(409, { headers: { "retry-after": "1" } }),
    ...Object.fromEntries([401, 408, 429, 500, 503].map((status) => [status, Stub.status(status)]))
  }
  for (const [name, failure] of Object.entries(passing)) {
    test(`${name} keeps the write first in line, under the same key`, [failure, failure, ok, ok], {}, function* () {
      const [a, b] = [yield* add("a"), yield* add("b")]
      yield* elapsing(Edits.drained, "70 seconds")
      expect(yield* keys).toEqual([a, a, a, b])
    })
  }

  test("the backoff grows, and ends when the connection returns or on retry", Stub.status(503), {}, function* () {
    const id = yield* add("a")
    yield* TestClock.adjust("16 seconds")
    expect((yield* state).pending).toMatchObject([{ tries: 5, failure: { status: 503 } }])
    yield* Effect.all([set(false), settle, set(true), settle])
    expect(yield* sentCount).toBe(6)
    yield* Effect.zipRight(Edits.retry(id), settle)
    expect(yield* sentCount).toBe(7)
  })

  it.effect("Retry-After outlasts a reconnection and a restart", () =>
    Effect.gen(function* () {
      const storage = memoryStorage()
      yield* Effect.provide(Effect.zipRight(add("a"), settle), outbox({ storage }))
      yield* Effect.gen(function* () {
        yield* Effect.all([set(false), settle, set(true), TestClock.adjust(89_999)])
        expect(yield* sentCount).toBe(1)
        yield* elapsing(Edits.drained, 1 as never)
      }).pipe(Effect.provide(outbox({ storage })))
      expect([new Set(yield* keys).size, yield* sentCount, storage.data.size]).toEqual([1, 2, 0])
    }).pipe(world([Stub.status(429, { headers: { "retry-after": "90" } }), ok]))
  )

  test(
    "a refused write moves aside, to be retried or discarded",
    [Stub.status(422), Stub.status(403), ok, ok],
    {},
    function* () {
      const [a, b] = [yield* add("a"), yield* add("b"), yield* add("c")]
      yield* Edits.drained
      expect((yield* state).refused).toMatchObject([
        { id: a, failure: { status: 422 } },
        { id: b, failure: { status: 403 } }
      ])
      expect(yield* Effect.all([Edits.discard(b), Edits.discard(b), Edits.retry(b), Edits.retry(a)])).toEqual([
        true,
        false,
        false,
        true
      ])
      yield* Edits.drained
      expect([yield* sent, (yield* state).refused]).toEqual([["a", "b", "c", "a"], []])
    }
  )

  test(
    "a success that does not decode is applied, and a failure in an envelope is refused",
    Stub.raw("<html>"),
    {},
    function* () {
      yield* Effect.all([add("a"), Edits.enqueue("ping"), Edits.drained])
      expect(yield* state).toMatchObject({ pending: [], refused: [{ name: "ping" }] })
      expect(yield* sentCount).toBe(2)
    }
  )

  test("a listener hears each change once", ok, offline, function* () {
    const counts: Array<number> = []
    yield* Effect.fork(Stream.runForEach(Edits.state, ({ pending }) => Effect.sync(() => counts.push(pending.length))))
    yield* Effect.all([settle, add("a"), TestClock.adjust("6 seconds"), set(true), settle])
    expect(counts).toEqual([0, 1, 0])
  })

  for (const watch of [true, false]) {
    it.scoped(`tabs on a store that ${watch ? "tells" : "does not tell"} of changes send each write once`, () =>
      Effect.gen(function* () {
        const storage = memoryStorage({ watch })
        const scopes = yield* Effect.all([Scope.make(), Scope.make(), Effect.scope])
        const tabs = yield* Effect.forEach(scopes, (scope) => Layer.buildWithScope(outbox({ storage }), scope))
        const all = Array.from({ length: 12 }, (_, index) => String(index))
        yield* Effect.forEach(all, (text, index) => Effect.provide(add(text), tabs[index % 2]!))
        yield* TestClock.adjust(5_000)
        expect(yield* sent).toEqual(all)
        yield* Effect.all([set(false), Effect.provide(add("left"), tabs[0]!)])
        yield* Effect.forEach(scopes.slice(0, 2), (scope) => Scope.close(scope as never, Exit.void))
        yield* Effect.zipRight(set(true), elapsing(Effect.provide(Edits.drained, tabs[2]!), "6 seconds"))
        expect(yield* sent).toEqual([...all, "left"])
      }).pipe(world(Stub.delay(ok, 10)))
    )
  }
})

describe("users", () => {
  const session = { auth: Auth.session(User), online: false }
  const signIn = (identity, accessToken = identity) => User.signIn({ accessToken }, { identity })

  test("a write waits for its own user, and holds up nobody else", ok, session, function* () {
    expect(yield* Effect.flip(add("nobody's"))).toMatchObject({ reason: "SignedOut" })
    yield* Effect.all([signIn("ann"), add("hers"), User.signOut])
    expect(texts((yield* state).others)).toEqual(["hers"])
    yield* Effect.all([signIn("bob"), add("his"), set(true), Edits.drained, TestClock.adjust("6 seconds")])
    expect([yield* sent, texts((yield* state).others)]).toEqual([["bob: his"], ["hers"]])
    yield* Effect.zipRight(signIn("ann", "ann2"), elapsing(Edits.drained, "1 second"))
    expect(yield* sent).toEqual(["bob: his", "ann2: hers"])
  })

  test("a sign-in without an identity is a new user, who can adopt the writes", ok, session, function* () {
    const [, id] = yield* Effect.all([signIn(undefined, "one"), add("a"), signIn(undefined, "two"), set(true)])
    yield* TestClock.adjust("6 seconds")
    expect([yield* sent, texts((yield* state).others)]).toEqual([[], ["a"]])
    yield* Effect.zipRight(Edits.adopt(id), Edits.drained)
    expect(yield* sent).toEqual(["two: a"])
  })

  test("a token that expired while offline is refreshed", [Stub.status(401), ok], session, function* () {
    yield* Effect.all([User.signIn({ accessToken: "old", refreshToken: "r" }), add("a"), set(true), Edits.drained])
    expect([yield* sent, new Set(yield* keys).size]).toEqual([["old: a", "fresh: a"], 1])
  })

  const gate = Effect.unsafeMakeLatch()
  const gated = Middleware.make("attempt", (request, next) => gate.whenOpen(next(request)))
  test(
    "a sign-in just before a write leaves does not change its user",
    ok,
    { ...session, middleware: [gated] },
    function* () {
      yield* Effect.all([
        signIn("ann"),
        add("hers"),
        set(true),
        settle,
        signIn("bob"),
        gate.open,
        TestClock.adjust("6 seconds")
      ])
      expect(yield* sent).toEqual([])
      expect((yield* state).others).toMatchObject([{ tries: 1 }])
    }
  )

  it.effect("a rotating token goes out for the named user only, even where the user changes as it is fetched", () => {
    let [user, fetched] = ["ann", 0]
    const auth = Auth.bearer(Effect.sync(() => `${++fetched === 1 ? (user = "bob") : user}-${fetched}`))
    return Effect.gen(function* () {
      yield* Effect.zipRight(add("hers"), TestClock.adjust("6 seconds"))
      expect([fetched, yield* sent]).toEqual([1, []])
      user = "ann"
      yield* elapsing(Edits.drained, "1 second")
      expect(yield* sent).toEqual(["ann-2: hers"])
    }).pipe(Effect.provide(outbox({ auth, user: Effect.sync(() => user) })), world(ok))
  })

  it.effect("middleware that sends twice cannot send with another credential", () => {
    let fetched = 0
    const twice = Middleware.make("attempt", (request, next) => Effect.zipRight(next(request), next(request)))
    const auth = Auth.bearer(Effect.sync(() => `t${++fetched}`))
    return Effect.gen(function* () {
      yield* Effect.zipRight(add("a"), settle)
      expect(yield* sent).toEqual(["t1: a"])
    }).pipe(Effect.provide(outbox({ auth, user: Effect.succeed("ann"), middleware: [twice] })), world(ok))
  })

  const stuck = Stub.hold(ok)
  test(
    "a pool sends as each user, past one who is slow and one who is signed out",
    ({ body }) => (body.text === "ann" ? stuck : ok),
    { auth: Users.auth },
    function* () {
      expect(yield* Effect.flip(add("nobody's"))).toMatchObject({ reason: "SignedOut" })
      for (const name of ["ann", "bob"]) yield* Users.signIn(name, { accessToken: name })
      for (const name of ["ann", "cy", "bob"]) yield* Users.as(name)(add(name))
      yield* Users.as("bob")(Edits.drained)
      const { others, pending } = yield* Users.as("cy")(state)
      expect([texts(pending), texts(others)]).toEqual([["cy"], ["ann"]])
      yield* Effect.all([
        stuck.release,
        Users.signIn("cy", { accessToken: "cy" }),
        elapsing(Edits.drained, "2 seconds")
      ])
      expect(yield* sent).toEqual(["ann: ann", "bob: bob", "cy: cy"])
    }
  )

  it.effect("a write from before the client had auth, or under another key, is shown and not sent", () =>
    Effect.gen(function* () {
      const storage = memoryStorage()
      yield* Effect.provide(add("a"), outbox({ storage }))
      yield* Effect.provide(add("b"), outbox({ storage, auth: Auth.bearer("old") }))
      const later = Effect.zipRight(Effect.zipRight(set(true), TestClock.adjust("6 seconds")), state)
      const { others } = yield* Effect.provide(later, outbox({ storage, auth: Auth.bearer("new") }))
      expect([texts(others), yield* sent]).toEqual([["a", "b"], []])
    }).pipe(world(ok, false))
  )
})

describe("storing", () => {
  test("a full outbox refuses, and drops nothing", ok, { ...offline, maxEntries: 2, maxBytes: 1000 }, function* () {
    const reason = (text) => Effect.map(Effect.flip(add(text)), (error) => error.reason)
    yield* add("é".repeat(200))
    expect([yield* reason("é".repeat(200)), yield* reason("x".repeat(1000))]).toEqual(["Overloaded", "TooLarge"])
    expect(yield* Effect.flip(Edits.enqueue("upload", { body: { file: new Blob(["x".repeat(1001)]) } }))).toMatchObject(
      { reason: "TooLarge" }
    )
    yield* add("b")
    expect([yield* reason("c"), (yield* state).pending.length]).toEqual(["Overloaded", 2])
  })

  test("a key of your own queues a write once, and no other write", ok, offline, function* () {
    const options = { idempotencyKey: "k" }
    expect([yield* add("a", options), yield* add("a", options)]).toEqual(["k", "k"])
    expect(yield* Effect.flip(add("b", options))).toMatchObject({ reason: "InvalidRequest" })
    expect(texts((yield* state).pending)).toEqual(["a"])
  })

  const token = "token-that-is-secret"
  const guarded = memoryStorage()
  test(
    "bad input, secrets and streams are refused, and no credential is stored",
    Stub.raw(`bad ${token}`, { status: 400 }),
    { storage: guarded, auth: Auth.bearer(token), user: Effect.succeed("ann") },
    function* () {
      for (const write of [
        add(5),
        add(`is ${token}`),
        add("a", { idempotencyKey: "a\nb" }),
        Edits.enqueue("toString" as never),
        Edits.enqueue("secret", { body: { word: Redacted.make(token) } }),
        Edits.enqueue("signed", { headers: { authorization: "other" } }),
        Edits.enqueue("own", { body: new Map() }),
        Edits.enqueue("upload", { body: { file: { stream: Stream.empty } } })
      ]) {
        const error = yield* Effect.flip(write)
        expect(error).toMatchObject({ reason: "InvalidRequest" })
        expect(error.message).not.toContain(token)
      }
      expect(guarded.data.size).toBe(0)
      yield* Effect.zipRight(add("a"), Edits.drained)
      expect(guarded.data.get(key)).toContain("bad <redacted>")
      expect(guarded.data.get(key)).not.toContain(token)
    }
  )

  test("files and what JSON lacks come back as they were", ok, offline, function* () {
    const body = [
      { $: "date", n: 1n },
      new Date(5),
      Uint8Array.of(0, 255),
      undefined,
      NaN,
      "a\nb\ud800",
      JSON.parse('{"__proto__":1}')
    ]
    const id = yield* Edits.enqueue("own", { body })
    expect((yield* state).pending[0].input.body).toEqual(body)
    yield* Edits.enqueue("upload", { body: { file: new File(["héllo"], "a.txt", { type: "text/plain" }) } })
    yield* Effect.all([Edits.discard(id), set(true), Edits.drained])
    expect((yield* Stub.requests)[0].text).toContain('filename="a.txt"\r\nContent-Type: text/plain\r\n\r\nhéllo\r\n')
  })

  const fixture = readFileSync(new URL("../fixtures/outbox-v1.jsonl", import.meta.url), "utf8")
  const holding = (text) => {
    const storage = memoryStorage()
    storage.data.set(key, text)
    return storage
  }
  test("version 1 opens", ok, { storage: holding(fixture) }, function* () {
    yield* elapsing(Edits.drained, "2 seconds")
    expect(yield* keys).toEqual(["w1", "w3"])
    expect(yield* state).toMatchObject({
      refused: [{ id: "w2", input: { params: { id: 2 } } }],
      others: [{ id: "w4" }]
    })
  })
  test("version 1 opens for a pool", ok, { storage: holding(fixture), auth: Users.auth }, function* () {
    yield* Effect.zipRight(
      Users.signIn("ann", { accessToken: "ann" }),
      elapsing(Users.as("ann")(Edits.drained), "2 seconds")
    )
    expect(yield* sent).toEqual(["ann: hers"])
  })

  const first = fixture.split("\n")[0]!
  const odd = [
    first.replace(":1,", ":2,"),
    first.replace("note", "gone"),
    first.replace("w1", "w5").replace('"text"', '"new":1,"text"'),
    first.slice(0, 50)
  ]
  const mixed = holding(odd.join("\n"))
  test("an unreadable record is shown, and kept as it is until it is discarded", ok, { storage: mixed }, function* () {
    yield* Effect.zipRight(add("a"), TestClock.adjust("9 seconds"))
    expect(yield* sent).toEqual([])
    yield* elapsing(Edits.drained, "3 seconds")
    const { unreadable } = yield* state
    expect(unreadable.map(({ reason }) => reason)).toEqual([
      "NewerVersion",
      "UnknownEndpoint",
      "InvalidInput",
      "Damaged"
    ])
    expect([yield* sent, mixed.data.get(key)]).toEqual([["a"], odd.join("\n")])
    for (const { id } of unreadable) yield* Edits.discard(id)
    expect(mixed.data.size).toBe(0)
  })

  for (const fault of ["get", "set", "lock"] as const) {
    const [storage, held] = [memoryStorage(), Stub.hold(ok)]
    test(
      `a store that cannot ${fault} refuses new writes, and neither loses nor resends the old`,
      [held, ok],
      { storage },
      function* () {
        yield* Effect.all([add("a"), add("b"), held.arrived])
        storage.faults.add(fault)
        const drained = yield* Effect.fork(Edits.drained)
        yield* Effect.zipRight(held.release, TestClock.adjust("20 seconds"))
        expect(yield* Effect.flip(add("c"))).toMatchObject({ reason: "Storage" })
        const { pending, storageError } = yield* state
        expect([texts(pending), storageError !== undefined, drained.unsafePoll()]).toEqual([
          ["a", "b"],
          fault === "get",
          null
        ])
        storage.faults.clear()
        yield* elapsing(Fiber.join(drained), "2 seconds")
        expect(yield* sent).toEqual(["a", "b"])
      }
    )
  }

  it.effect("a crash at any store operation loses and duplicates nothing", () =>
    Effect.gen(function* () {
      let crashes = 0
      for (let last = 0, crashed = true; crashed; last++) {
        const storage = memoryStorage()
        const crash = yield* Effect.makeLatch()
        let steps = 0
        // Each operation has a point before it and one after it.
        const point = Effect.suspend(() => (steps++ < last ? Effect.void : Effect.zipRight(crash.open, Effect.never)))
        const layer = Layer.map(storage.layer, (context) => {
          const store = Context.get(context, KeyValueStore.KeyValueStore)
          const fragile =
            (method) =>
            (...rest) =>
              Effect.zipLeft(Effect.zipRight(point, store[method](...rest)), point)
          return Context.add(context, KeyValueStore.KeyValueStore, {
            ...store,
            get: fragile("get"),
            set: fragile("set"),
            remove: fragile("remove")
          } as never)
        })
        const before = yield* sentCount
        const queued: Array<string> = []
        const work = Effect.forEach(["a", "b"], (text) => Effect.tap(add(text), () => queued.push(text)))
        crashed = yield* Effect.raceFirst(
          Effect.as(Effect.zipRight(work, Edits.drained), false),
          Effect.as(crash.await, true)
        ).pipe(Effect.provide(outbox({ storage: { layer } })))
        yield* Effect.provide(Edits.drained, outbox({ storage }))
        const [ids, bodies] = [(yield* keys).slice(before), (yield* sent).slice(before)]
        const applied = bodies.filter((_, index) => ids[index] !== ids[index - 1])
        expect(applied).toEqual(["a", "b"].slice(0, Math.max(queued.length, applied.length)))
        expect(storage.data.size).toBe(0)
        crashes++
      }
      expect(crashes).toBeGreaterThan(20)
    }).pipe(world(ok))
  )
})

it.effect("a bad option, endpoint or client is named", () =>
  Effect.gen(function* () {
    const pathOf = (layer) => Effect.map(Effect.flip(Effect.provide(Effect.void, layer)), (error) => error.path)
    for (const options of [{ key: "" }, { maxEntries: 0 }, { maxBytes: 1.5 }, { user: "ann" }]) {
      expect(yield* pathOf(outbox(options))).toEqual(Object.keys(options))
    }
    expect(yield* pathOf(outbox({ auth: Auth.bearer(Effect.succeed("t")) }))).toEqual(["user"])
    expect(yield* pathOf(outbox({ auth: Users.auth, user: Effect.succeed("ann") }))).toEqual(["user"])
    const below = Layer.provide(Layer.merge(Movies.layer({ baseUrl }), memoryStorage().layer))
    expect(yield* pathOf(below(Outbox.Tag("Bad", { bad: 5 as never })().layer(Movies)))).toEqual(["endpoints", "bad"])
    expect(yield* sentCount).toBe(0)
  }).pipe(world(ok))
)
