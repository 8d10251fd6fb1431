import { FetchHttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Redacted, Schema, TestClock } from "effect"
import { Auth, CookieJar, Decoder, Dedupe, Endpoint, HttpCache, Middleware } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { memoryStorage } from "../support/memoryStorage.js"
import { elapsing, Movies, sentCount, settle, stubbed, User, withSession } from "../support/movies.js"
import { reply, script, serve } from "../support/server.js"

const params = Schema.Struct({ id: Schema.String })
const page = Endpoint.get("/page/:id", { params, success: Decoder.text })
const bytes = Endpoint.get("/bytes", { success: Decoder.bytes })
const save = Endpoint.put("/page/:id", { params })

const text = (body, headers = {}, status = 200) => Stub.raw(body, { status, headers })
const fresh = (body, headers = {}) => text(body, { "cache-control": "max-age=60", ...headers })
const get = (options = {}, id = "a") =>
  Effect.map(Movies.response(page, { params: { id } }, options), ({ cache, value }) => `${cache} ${value}`)
const put = (id = "a") => Movies.call(save, { params: { id } })
const lastHeaders = Effect.map(Stub.requests, (requests) => requests.at(-1).headers)

describe.each(["memory", "persisted"])("HttpCache.%s", (kind) => {
  const test = (name, routes, body, { list = (cache) => [cache], provide = stubbed, bounds = {}, ...options } = {}) =>
    it.effect(name, () =>
      Effect.gen(body).pipe(
        provide(routes, { retry: false, middleware: list(HttpCache[kind](bounds)), ...options }),
        Effect.provide(memoryStorage().layer)
      )
    )
  const pages = (...replies) => [Stub.on(page, replies), Stub.on(save, Stub.status(204))]

  test(
    "serves a response while it is fresh on the Clock, and then has the server confirm it",
    pages(fresh("1", { etag: '"1"' }), text("", { "cache-control": "max-age=5", "x-new": "yes" }, 304), fresh("2")),
    function* () {
      expect(yield* get()).toBe("miss 1")
      yield* TestClock.adjust("59 seconds")
      expect(yield* Movies.response(page, { params: { id: "a" } })).toMatchObject({
        cache: "hit",
        headers: { age: "59" }
      })
      yield* TestClock.adjust("1 second")
      expect(yield* get()).toBe("revalidated 1")
      expect(yield* lastHeaders).toMatchObject({ "if-none-match": '"1"', "cache-control": "max-age=0" })
      expect((yield* Movies.response(page, { params: { id: "a" } })).headers["x-new"]).toBe("yes")
      yield* TestClock.adjust("5 seconds")
      expect(yield* get()).toBe("miss 2")
    }
  )

  test(
    "asks again where a 304 is about another response",
    pages(text("1", { etag: '"1"' }), text("", { etag: '"2"' }, 304), fresh("2")),
    function* () {
      expect([yield* get(), yield* get(), yield* get()]).toEqual(["miss 1", "miss 2", "hit 2"])
    }
  )

  test(
    "follows fetch's modes",
    pages(fresh("1"), fresh("2"), fresh("3", { etag: '"3"' }), Stub.status(304)),
    function* () {
      const as = (mode) => HttpCache.withMode(mode)(get())
      expect(yield* Effect.flip(as("only-if-cached"))).toMatchObject({ reason: "Offline", unsent: true })
      expect(yield* as("force-cache")).toBe("miss 1")
      expect([yield* as("no-store"), yield* get()]).toEqual(["undefined 2", "hit 1"])
      expect([yield* as("reload"), yield* as("no-cache")]).toEqual(["miss 3", "revalidated 3"])
      yield* TestClock.adjust("1 day")
      expect([yield* as("force-cache"), yield* as("only-if-cached")]).toEqual(["stale 3", "stale 3"])
      expect(yield* Effect.flip(as("nope"))).toMatchObject({ reason: "InvalidRequest" })
    }
  )

  const refreshed = Stub.hold(fresh("2"))
  test(
    "refreshes once in the background for stale-while-revalidate",
    pages(text("1", { "cache-control": "max-age=1, stale-while-revalidate=60" }), refreshed),
    function* () {
      yield* get()
      yield* TestClock.adjust("2 seconds")
      expect([yield* get(), yield* get(), yield* get()]).toEqual(["stale 1", "stale 1", "stale 1"])
      yield* refreshed.arrived
      yield* refreshed.release
      yield* Effect.repeat(Effect.zipRight(settle, get()), { until: (result) => result === "hit 2" })
      expect(yield* sentCount).toBe(2)
    }
  )

  test(
    "stands in for an outage within stale-if-error only",
    pages(
      text("1", { "cache-control": "max-age=1, stale-if-error=9" }),
      Stub.status(503),
      Stub.fault("reset"),
      Stub.status(503)
    ),
    function* () {
      yield* get()
      yield* TestClock.adjust("9 seconds")
      expect([yield* get(), yield* get()]).toEqual(["stale 1", "stale 1"])
      yield* TestClock.adjust("1 second")
      expect(yield* Effect.flip(get())).toMatchObject({ status: 503 })
    }
  )

  for (const [where, list] of Object.entries({
    alone: (cache) => [cache],
    "below Dedupe": (cache) => [Dedupe.make(), cache],
    "above Dedupe": (cache) => [cache, Dedupe.make()]
  })) {
    const late = Stub.hold(fresh("old"))
    test(
      `never keeps a read from before a write, ${where}`,
      pages(late, fresh("new")),
      function* () {
        const first = yield* Effect.fork(get())
        yield* late.arrived
        yield* put()
        expect(yield* get()).toBe("miss new")
        yield* late.release
        expect([yield* Fiber.join(first), yield* get()]).toEqual(["miss old", "hit new"])
      },
      { list }
    )
  }

  for (const [outcome, answer, expected] of [
    ["succeeds", Stub.status(204), "miss"],
    ["loses its connection", Stub.fault("reset"), "miss"],
    ["gets a 500", Stub.status(500), "miss"],
    ["meets a conflict", Stub.status(412), "miss"],
    ["is forbidden", Stub.status(403), "hit"],
    ["never connects", Stub.fault("refused"), "hit"]
  ]) {
    test(
      `has a ${expected} after a write that ${outcome}`,
      [Stub.on(page, fresh("1")), Stub.on(save, answer)],
      function* () {
        const withQuery = get({ url: "/3/page/a?language=en" })
        yield* Effect.all([get(), withQuery, Effect.ignore(put())])
        expect([yield* get(), yield* withQuery]).toEqual([`${expected} 1`, `${expected} 1`])
      }
    )
  }

  test(
    "invalidates for a write that got a 503 before it was refused",
    [Stub.on(page, fresh("1")), Stub.on(save, [Stub.status(503), Stub.status(400)])],
    function* () {
      yield* get()
      expect(yield* elapsing(Effect.flip(put()), "10 seconds")).toMatchObject({ status: 400 })
      expect(yield* get()).toBe("miss 1")
    },
    { retry: undefined }
  )

  const busy = Stub.hold(Stub.status(503))
  let token = "token-ann"
  test(
    "does not store a response that was fetched with another credential than the call began with",
    pages(busy, fresh("for bob"), fresh("for ann")),
    function* () {
      const first = yield* Effect.fork(get())
      yield* busy.arrived
      token = "token-bob"
      yield* busy.release
      expect(yield* elapsing(Fiber.join(first), "10 seconds")).toBe("miss for bob")
      expect((yield* lastHeaders)["authorization"]).toBe("Bearer token-bob")
      token = "token-ann"
      expect([yield* get(), yield* get()]).toEqual(["miss for ann", "hit for ann"])
    },
    { retry: undefined, auth: Auth.bearer(Effect.sync(() => token)) }
  )

  const unanswered = Stub.hold(Stub.status(204))
  test(
    "invalidates for a write that is interrupted",
    [Stub.on(page, fresh("1")), Stub.on(save, unanswered)],
    function* () {
      yield* get()
      yield* Effect.race(put(), unanswered.arrived)
      expect(yield* get()).toBe("miss 1")
    }
  )

  test(
    "invalidates what a write's Location and Content-Location name",
    [Stub.on(page, fresh("1")), Stub.on(save, text("", { location: "b", "content-location": "/3/page/c" }, 201))],
    function* () {
      const all = Effect.forEach(["b", "c", "d"], (id) => get({}, id))
      yield* Effect.zipRight(all, put())
      expect(yield* all).toEqual(["miss 1", "miss 1", "hit 1"])
    }
  )

  const afterSignOut = Stub.hold(fresh("late"))
  test(
    "keeps users apart, forgets one who signs out, and drops what arrives later",
    pages(fresh("ann"), afterSignOut, fresh("bob"), fresh("again"), fresh("again")),
    function* () {
      const signIn = (identity) => User.signIn({ accessToken: `token-${identity}` }, { identity })
      yield* Effect.zipRight(signIn("u1"), get())
      const late = yield* Effect.fork(get({}, "b"))
      yield* afterSignOut.arrived
      yield* User.signOut
      expect(yield* Effect.flip(get())).toMatchObject({ reason: "SignedOut" })
      yield* Effect.zipRight(afterSignOut.release, Fiber.await(late))
      expect(yield* Effect.zipRight(signIn("u2"), get())).toBe("miss bob")
      yield* signIn("u1")
      expect([yield* get(), yield* get({}, "b")]).toEqual(["miss again", "miss again"])
    },
    { provide: withSession }
  )

  test("keeps apart calls that carry credentials of their own", [Stub.on(page, fresh("1"))], function* () {
    for (const headers of [
      { authorization: "a" },
      { authorization: "b" },
      { x: Redacted.make("a") },
      { x: Redacted.make("b") }
    ]) {
      expect([yield* get({ headers }), yield* get({ headers })]).toEqual(["miss 1", "hit 1"])
    }
  })

  test(
    "keeps a variant for each value in Vary, where the identity stands for the credential",
    pages(
      fresh("en", { vary: "Accept-Language, Authorization" }),
      fresh("de", { vary: "Accept-Language, Authorization" })
    ),
    function* () {
      const both = Effect.forEach(["en", "de"], (language) => get({ headers: { "accept-language": language } }))
      expect([...(yield* both), ...(yield* both)]).toEqual(["miss en", "miss de", "hit en", "hit de"])
    },
    { auth: Auth.bearer("token") }
  )

  test(
    "reuses a response in the language that a request wants most",
    pages(fresh("de", { vary: "Accept-Language", "content-language": "de" }), fresh("fr")),
    function* () {
      const results = yield* Effect.forEach(["en, de", "fr;q=0.5, de", "fr, de;q=0.5"], (language) =>
        get({ headers: { "accept-language": language } })
      )
      expect(results).toEqual(["miss de", "hit de", "miss fr"])
    }
  )

  const tenant = Middleware.make("wire", (request, next) =>
    next({ ...request, headers: { ...request.headers, "x-tenant": "t" } })
  )
  for (const vary of ["cookie", "x-tenant"]) {
    test(
      `lets the server confirm what varies by ${vary}, which is added below the cache`,
      pages(fresh("1", { vary, etag: '"1"', "set-cookie": "id=12345" }), Stub.status(304), fresh("2")),
      function* () {
        expect([yield* get(), yield* get(), yield* get()]).toEqual(["miss 1", "revalidated 1", "miss 2"])
      },
      { list: (cache) => [cache, tenant, CookieJar.make()] }
    )
  }

  test(
    "stores neither a redirected nor a truncated response",
    pages(
      text("", { location: "b" }, 302),
      fresh("b"),
      text("x".repeat(70_000), { "cache-control": "max-age=60" }, 404),
      fresh("a")
    ),
    function* () {
      expect(yield* get()).toBe("miss b")
      expect(yield* Effect.flip(get())).toMatchObject({ status: 404 })
      expect(yield* get()).toBe("miss a")
    }
  )

  test("hands out copies", [Stub.on(bytes, fresh("abc"))], function* () {
    for (const cache of ["miss", "hit", "hit"]) {
      const response = yield* Movies.response(bytes)
      expect([response.cache, [...response.value], response.headers["x"]]).toEqual([cache, [97, 98, 99], undefined])
      response.value.fill(0)
      response.headers["x"] = "changed"
    }
  })

  test("holds a stored body to the call's own limit", [Stub.on(page, fresh("abcdef"))], function* () {
    yield* get()
    expect(yield* Effect.flip(get({ maxResponseBytes: 3 }))).toMatchObject({ reason: "TooLarge" })
  })

  test("answers a range from a whole response", pages(fresh("abcdef", { "content-length": "6" })), function* () {
    yield* get()
    const parts = yield* Effect.forEach(["1-2", "4-", "-3", "5-99"], (range) =>
      get({ headers: { range: `bytes=${range}` } })
    )
    expect(parts).toEqual(["hit bc", "hit ef", "hit def", "hit f"])
  })

  test(
    "evicts the least recently used, and refuses an entry that is too large",
    [Stub.on(page, ({ params }) => fresh("x".repeat(params.id === "large" ? 10_001 : 10_000)))],
    function* () {
      const ids = ["a", "b", "a", "c", "large", "large", "a", "c", "b"]
      const results = yield* Effect.forEach(ids, (id) => get({}, id))
      expect(results.map((result) => result.split(" ")[0]).join(" ")).toBe("miss miss hit miss miss miss hit hit miss")
    },
    { bounds: { maxBytes: 30_000, maxEntryBytes: 10_000 } }
  )

  it.effect.each([{ maxBytes: 0 }, { maxBytes: NaN }, { maxEntryBytes: 1.5 }])("refuses the option %o", (options) =>
    Effect.gen(function* () {
      const built = Effect.void.pipe(
        stubbed([], { middleware: [HttpCache[kind](options)] }),
        Effect.provide(memoryStorage().layer)
      )
      expect(yield* Effect.flip(built)).toMatchObject({ _op: "InvalidData", path: Object.keys(options) })
    })
  )
})

it.scopedLive("keeps fetch from adding no-cache to a conditional request", () =>
  Effect.gen(function* () {
    const server = yield* serve(script(reply(200, "1", { etag: '"1"' }), reply(304)))
    const client = Movies.layer({ baseUrl: server.url, middleware: [HttpCache.memory()] })
    const results = yield* Effect.provide(Effect.all([get(), get()]), Layer.provide(client, FetchHttpClient.layer))
    expect(results).toEqual(["miss 1", "revalidated 1"])
    expect(server.requests[1].headers["cache-control"]).toBe("max-age=0")
  })
)

it.effect("bounds background refreshes, and ends them with the Layer", () =>
  Effect.gen(function* () {
    const counts = { started: 0, stopped: 0 }
    const stall = Middleware.make("call", (request, next) =>
      "if-none-match" in request.headers
        ? Effect.onInterrupt(
            Effect.suspend(() => (counts.started++, Effect.never)),
            () => Effect.sync(() => counts.stopped++)
          )
        : next(request)
    )
    const stale = text("1", { "cache-control": "max-age=0, stale-while-revalidate=60", etag: '"1"' })
    const all = Effect.forEach([...Array(20).keys()], (id) => get({}, String(id)))
    yield* Effect.all([all, all, settle]).pipe(
      stubbed([Stub.on(page, stale)], { middleware: [HttpCache.memory(), stall] })
    )
    expect(counts).toEqual({ started: 16, stopped: 16 })
  })
)
