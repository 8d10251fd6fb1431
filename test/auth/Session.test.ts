import { describe, expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Fiber, Option, Redacted, Stream, TestClock } from "effect"
import { Body, Endpoint, Middleware } from "effect-networking"
import { Stub } from "effect-networking/testing"
import {
  addMovie,
  elapsing,
  fetchMovie,
  getMovie,
  movie,
  Movies,
  renew,
  sentCount,
  settle,
  User,
  withSession
} from "../support/movies.js"

const signIn = (expiresIn?) => User.signIn({ accessToken: "a1", refreshToken: "r1", expiresIn })
const renewed = Stub.ok({ accessToken: "a2", refreshToken: "r2" })
const accepting = (...tokens) =>
  Stub.on(getMovie, (_, { headers }) =>
    tokens.includes(headers.authorization.slice(7)) ? Stub.ok(movie) : Stub.status(401)
  )
const refreshes = Effect.map(Stub.requests, (sent) =>
  sent.filter(({ url }) => url.endsWith("/refresh")).map(({ text }) => JSON.parse(text).refreshToken)
)
const bearers = Effect.map(Stub.requests, (sent) =>
  sent.flatMap(({ headers }) => headers.authorization?.slice(7) ?? [])
)
const together = (count, effect) => Effect.all(Array(count).fill(effect), { concurrency: "unbounded" })
const watch = Effect.gen(function* () {
  const seen = []
  yield* Effect.fork(
    Stream.runForEach(User.changes, (change) => Effect.sync(() => seen.push(change.reason ?? change._tag)))
  )
  yield* settle
  return Effect.as(settle, seen)
})

describe("one refresh", () => {
  it.effect("serves 1,000 calls that get 401 together", () => {
    const held = Stub.hold(Stub.status(401))
    return Effect.gen(function* () {
      yield* signIn()
      const calls = yield* Effect.fork(together(1000, fetchMovie))
      yield* Effect.repeat(Effect.zipRight(settle, sentCount), { until: (count) => count === 1000 })
      yield* held.release
      expect(yield* Fiber.join(calls)).toEqual(Array(1000).fill(movie))
      expect(yield* refreshes).toEqual(["r1"])
    }).pipe(
      withSession([
        Stub.on(getMovie, (_, { headers }) => (headers.authorization === "Bearer a2" ? Stub.ok(movie) : held)),
        Stub.on(renew, [renewed])
      ])
    )
  })

  it.effect("holds new calls back, and they take the token after the wait", () => {
    const held = Stub.hold(renewed)
    return Effect.gen(function* () {
      yield* signIn()
      const first = yield* Effect.fork(fetchMovie)
      yield* held.arrived
      const later = yield* Effect.fork(together(3, fetchMovie))
      yield* settle
      expect(yield* bearers).toEqual(["a1"])
      yield* held.release
      yield* Fiber.joinAll([first, later])
      expect(yield* bearers).toEqual(["a1", "a2", "a2", "a2", "a2"])
    }).pipe(withSession([accepting("a2"), Stub.on(renew, [held])]))
  })

  it.effect("is enough for a slow 401 that arrives after it", () => {
    const slow = Stub.hold(Stub.status(401))
    return Effect.gen(function* () {
      yield* signIn()
      const late = yield* Effect.fork(fetchMovie)
      yield* slow.arrived
      yield* fetchMovie
      yield* slow.release
      expect(yield* Fiber.join(late)).toEqual(movie)
    }).pipe(
      withSession([
        Stub.on(getMovie, [slow, Stub.status(401), Stub.ok(movie), Stub.ok(movie)]),
        Stub.on(renew, [renewed])
      ])
    )
  })

  it.effect.each([
    [600_000, 570_000],
    [20_000, 10_000]
  ])("starts early for a token that lives %d ms", ([life, due]) =>
    Effect.gen(function* () {
      yield* signIn(life)
      yield* TestClock.adjust(due - 1)
      yield* fetchMovie
      yield* TestClock.adjust(1)
      yield* fetchMovie
      expect(yield* bearers).toEqual(["a1", "a2"])
    }).pipe(withSession([accepting("a1", "a2"), Stub.on(renew, [renewed])]))
  )

  it.effect("outlives the call that started it", () => {
    const held = Stub.hold(renewed)
    return Effect.gen(function* () {
      yield* signIn()
      const starter = yield* Effect.fork(fetchMovie)
      yield* held.arrived
      const others = yield* Effect.fork(together(3, fetchMovie))
      yield* Fiber.interrupt(starter)
      yield* held.release
      expect(yield* Fiber.join(others)).toHaveLength(3)
      expect(Redacted.value(Option.getOrThrow(yield* Stream.runHead(User.changes)).refreshToken)).toBe("r2")
    }).pipe(withSession([accepting("a2"), Stub.on(renew, [held])]))
  })

  it.effect("is waited for when the Layer closes, but only briefly", () =>
    Effect.gen(function* () {
      const closeDuring = (duration) => {
        let outcome
        const refresh = () =>
          Effect.sleep(duration).pipe(
            Effect.as({ accessToken: "a2" }),
            Effect.onExit((exit) => Effect.sync(() => (outcome = exit._tag)))
          )
        const program = Effect.zipRight(signIn(), Effect.ignore(Effect.timeout(fetchMovie, 1)))
        return Effect.map(elapsing(withSession([accepting()], {}, { refresh })(program), "4 seconds"), () => outcome)
      }
      expect(yield* closeDuring("2 seconds")).toBe("Success")
      expect(yield* closeDuring("20 seconds")).toBe("Failure")
    })
  )

  it.effect("keeps the refresh token that a reply leaves out", () =>
    Effect.gen(function* () {
      yield* signIn()
      yield* fetchMovie
      yield* fetchMovie
      expect(yield* refreshes).toEqual(["r1", "r1"])
    }).pipe(
      withSession([
        Stub.on(getMovie, [Stub.status(401), Stub.ok(movie), Stub.status(401), Stub.ok(movie)]),
        Stub.on(renew, Stub.ok({ accessToken: "a2" }))
      ])
    )
  )

  it.effect("does not use up a retry", () =>
    Effect.map(Effect.zipRight(signIn(), elapsing(fetchMovie)), (value) => expect(value).toEqual(movie)).pipe(
      withSession([
        Stub.on(getMovie, [Stub.status(503), Stub.status(401), Stub.status(503), Stub.ok(movie)]),
        Stub.on(renew, [renewed])
      ])
    )
  )

  it.effect("can be started by a status other than 401", () => {
    const me = Endpoint.get("/me", { isUnauthorized: ({ status }) => status === 419 })
    return Effect.gen(function* () {
      yield* Effect.zipRight(signIn(), Movies.call(me))
      expect(yield* bearers).toEqual(["a1", "a2"])
    }).pipe(withSession([Stub.on(me, [Stub.status(419), Stub.ok()]), Stub.on(renew, [renewed])]))
  })

  it.effect("still happens for a body that cannot be replayed", () => {
    const upload = Endpoint.put("/file", { body: Body.stream })
    const send = Movies.call(upload, { body: { stream: Stream.make(new Uint8Array(1)) } })
    return Effect.gen(function* () {
      yield* signIn()
      expect((yield* Effect.flip(send)).reason).toBe("Rejected")
      yield* send
      expect(yield* bearers).toEqual(["a1", "a2"])
    }).pipe(withSession([Stub.on(upload, [Stub.status(401), Stub.ok()]), Stub.on(renew, [renewed])]))
  })
})

describe("no deadlock", () => {
  it.effect("with a concurrency limit that rejected calls have filled", () => {
    const permits = Effect.unsafeMakeSemaphore(5)
    const limit = Middleware.make("attempt", (request, next) => permits.withPermits(1)(next(request)))
    return Effect.map(Effect.zipRight(signIn(), together(10, fetchMovie)), (all) => expect(all).toHaveLength(10)).pipe(
      withSession([accepting("a2"), Stub.on(renew, [renewed])], { middleware: [limit] })
    )
  })

  it.effect("with a listener that makes an authenticated call", () =>
    Effect.gen(function* () {
      yield* signIn()
      const results = yield* User.changes.pipe(
        Stream.mapEffect(() => fetchMovie),
        Stream.take(2),
        Stream.runCollect
      )
      expect([...results]).toEqual([movie, movie])
    }).pipe(withSession([accepting("a2"), Stub.on(renew, [renewed])]))
  )

  it.effect("with a listener that falls behind: it still gets the latest state", () =>
    Effect.scoped(
      Effect.gen(function* () {
        const pull = yield* Stream.toPull(User.changes)
        yield* pull
        yield* Effect.repeatN(signIn(), 200)
        yield* User.signOut
        const tags = yield* Effect.replicateEffect(
          Effect.map(pull, ([change]) => change._tag),
          64
        )
        expect(tags.at(-1)).toBe("SignedOut")
      })
    ).pipe(withSession([]))
  )

  it.effect("for a public endpoint during a refresh", () => {
    const health = Endpoint.get("/health", { auth: false })
    const held = Stub.hold(renewed)
    return Effect.gen(function* () {
      yield* signIn()
      yield* Effect.zipRight(Effect.fork(fetchMovie), held.arrived)
      yield* Movies.call(health)
      expect(yield* bearers).toEqual(["a1"])
      yield* held.release
    }).pipe(withSession([accepting("a2"), Stub.on(renew, [held]), Stub.on(health, Stub.ok())]))
  })
})

describe("a server that always answers 401", () => {
  it.effect("gets one refresh a call, and 5 in 30 s", () =>
    Effect.gen(function* () {
      yield* signIn()
      expect(yield* Effect.flip(fetchMovie)).toMatchObject({ _tag: "UnauthorizedError", reason: "Rejected" })
      expect(yield* sentCount).toBe(3)
      yield* Effect.repeatN(Effect.flip(fetchMovie), 20)
      expect(yield* refreshes).toHaveLength(5)
      yield* TestClock.adjust("30 seconds")
      yield* Effect.flip(fetchMovie)
      expect(yield* refreshes).toHaveLength(6)
    }).pipe(withSession([accepting(), Stub.on(renew, renewed)]))
  )

  it.effect("gets at most 4 requests from each of many calls", () =>
    Effect.gen(function* () {
      yield* signIn()
      yield* elapsing(together(50, Effect.flip(fetchMovie)))
      expect((yield* bearers).length).toBeLessThanOrEqual(200)
      expect((yield* refreshes).length).toBeLessThanOrEqual(5)
    }).pipe(withSession([accepting(), Stub.on(renew, Stub.delay(renewed, 10))]))
  )

  it.effect("is told apart from one whose 401s each refresh cures", () =>
    Effect.gen(function* () {
      yield* signIn()
      yield* Effect.repeatN(fetchMovie, 19)
      expect(yield* refreshes).toHaveLength(20)
    }).pipe(
      withSession([
        Stub.on(
          getMovie,
          Array(20)
            .fill([Stub.status(401), Stub.ok(movie)])
            .flat()
        ),
        Stub.on(renew, renewed)
      ])
    )
  )
})

it.effect("another origin's 401 starts no refresh", () => {
  const redirect = Stub.status(302, { headers: { location: "https://cdn.example.com/3/movie/550" } })
  return Effect.gen(function* () {
    yield* signIn()
    expect((yield* Effect.flip(fetchMovie)).reason).toBe("Rejected")
    yield* settle
    expect((yield* Stub.requests).map(({ url }) => new URL(url).host)).toEqual(["api.example.com", "cdn.example.com"])
  }).pipe(
    withSession([
      Stub.on(getMovie, (_, { url }) => (url.includes("cdn.") ? Stub.status(401) : redirect)),
      Stub.on(renew, renewed)
    ])
  )
})

describe("a refresh that fails", () => {
  it.effect.each([400, 401])("with %d signs out once, until the next sign-in", (status) =>
    Effect.gen(function* () {
      yield* signIn()
      const changes = yield* watch
      const errors = yield* elapsing(together(5, Effect.flip(fetchMovie)))
      expect(errors.map(({ _tag, reason }) => [_tag, reason])).toEqual(
        Array(5).fill(["UnauthorizedError", "RefreshRefused"])
      )
      expect((yield* Effect.flip(fetchMovie)).reason).toBe("SignedOut")
      yield* User.signOut
      expect(yield* changes).toEqual(["SignedIn", "RefreshRefused"])
      yield* Effect.zipRight(signIn(), fetchMovie)
      expect(yield* changes).toEqual(["SignedIn", "RefreshRefused", "SignedIn", "Refreshed"])
    }).pipe(withSession([accepting("a2"), Stub.on(renew, [Stub.delay(Stub.status(status), 10), renewed])]))
  )

  it.effect.each([Stub.fault(), Stub.status(503), Stub.status(403), Stub.raw("<html>"), Stub.hold(renewed)])(
    "in another way (%#) keeps the tokens",
    (reply) =>
      Effect.gen(function* () {
        yield* signIn()
        const errors = yield* elapsing(together(5, Effect.flip(fetchMovie)))
        expect(errors.map(({ reason }) => reason)).toEqual(Array(5).fill("RefreshFailed"))
        expect(yield* fetchMovie).toEqual(movie)
        expect(yield* refreshes).toEqual(["r1", "r1"])
      }).pipe(withSession([accepting("a2"), Stub.on(renew, [Stub.delay(reply, 10), renewed])]))
  )

  it.effect("lets calls use a token that is still valid, and tries again after a rest", () =>
    Effect.gen(function* () {
      yield* signIn("100 seconds")
      yield* TestClock.adjust("80 seconds")
      yield* Effect.repeatN(fetchMovie, 3)
      expect(yield* refreshes).toHaveLength(1)
      yield* TestClock.adjust("20 seconds")
      const error = yield* Effect.flip(fetchMovie)
      expect([error.reason, error.cause.status]).toEqual(["RefreshFailed", 503])
    }).pipe(withSession([accepting("a1"), Stub.on(renew, Stub.status(503))]))
  )

  it.effect("keeps the rotated token of a reply whose access token is unusable", () =>
    Effect.gen(function* () {
      yield* signIn()
      expect((yield* Effect.flip(fetchMovie)).message).toContain("accessToken")
      yield* fetchMovie
      expect(yield* refreshes).toEqual(["r1", "r9"])
    }).pipe(withSession([accepting("a2"), Stub.on(renew, [Stub.ok({ accessToken: "", refreshToken: "r9" }), renewed])]))
  )

  it.effect("can be judged a refusal by the user", () =>
    Effect.map(Effect.zipRight(signIn(), Effect.flip(fetchMovie)), ({ reason }) =>
      expect(reason).toBe("RefreshRefused")
    ).pipe(
      withSession([accepting(), Stub.on(renew, Stub.status(403))], {}, { isRefusal: (error) => error.status === 403 })
    )
  )

  it.effect("for want of a stub shows that", () =>
    Effect.map(Effect.zipRight(signIn(), Effect.exit(fetchMovie)), (exit) => {
      expect(Exit.isFailure(exit) && Cause.isDie(exit.cause) && Cause.pretty(exit.cause)).toContain(
        "No stub matches POST"
      )
    }).pipe(withSession([accepting()]))
  )
})

describe("signing in and out", () => {
  it.effect("a call with nobody signed in is not sent", () =>
    Effect.gen(function* () {
      expect(yield* Effect.flip(fetchMovie)).toMatchObject({ _tag: "UnauthorizedError", reason: "SignedOut" })
      expect(yield* sentCount).toBe(0)
    }).pipe(withSession([]))
  )

  it.effect("the state says who is signed in", () =>
    Effect.gen(function* () {
      expect(yield* User.state).toEqual({ _tag: "SignedOut", reason: "NotSignedIn" })
      yield* User.signIn({ accessToken: "a1", refreshToken: "r1" }, { identity: "one" })
      yield* fetchMovie
      expect(yield* User.state).toMatchObject({ _tag: "SignedIn", identity: "one", accessToken: Redacted.make("a2") })
    }).pipe(withSession([accepting("a2"), Stub.on(renew, renewed)]))
  )

  it.effect("a 401 without a refresh token is final", () =>
    Effect.gen(function* () {
      yield* User.signIn({ accessToken: Redacted.make("a1") })
      expect((yield* Effect.flip(fetchMovie)).reason).toBe("Rejected")
    }).pipe(withSession([accepting()]))
  )

  it.effect.each([{ accessToken: "" }, { accessToken: "a\r\nb" }, { accessToken: "a", expiresIn: -1 }, undefined])(
    "the tokens %j are refused",
    (tokens) =>
      Effect.map(Effect.flip(User.signIn(tokens)), ({ reason }) => expect(reason).toBe("InvalidRequest")).pipe(
        withSession([])
      )
  )

  it.effect.each([
    [User.signOut, "SignedOut"],
    [User.signIn({ accessToken: "b1" }), movie]
  ])("wins over a refresh under way (%#)", ([change, after]) => {
    const held = Stub.hold(renewed)
    return Effect.gen(function* () {
      yield* signIn()
      const waiter = yield* Effect.fork(Effect.flip(fetchMovie))
      yield* Effect.all([held.arrived, change, held.release, settle])
      expect(yield* Fiber.join(waiter)).toMatchObject({ _tag: "UnauthorizedError", reason: "SignedOut" })
      expect(yield* Effect.catchAll(fetchMovie, ({ reason }) => Effect.succeed(reason))).toEqual(after)
      expect(yield* bearers).not.toContain("a2")
    }).pipe(withSession([accepting("a2", "b1"), Stub.on(renew, [held])]))
  })

  it.effect.each([
    ["other", ["a1"]],
    ["same", ["a1", "b1"]]
  ])("a call that waits to retry goes on only as its own user (%s)", ([identity, expected]) =>
    Effect.gen(function* () {
      yield* User.signIn({ accessToken: "a1" }, { identity: "same" })
      const call = yield* Effect.fork(Effect.either(fetchMovie))
      yield* settle
      yield* User.signIn({ accessToken: "b1" }, { identity })
      yield* elapsing(Fiber.join(call))
      expect(yield* bearers).toEqual(expected)
    }).pipe(withSession([Stub.on(getMovie, [Stub.status(503), Stub.ok(movie)])]))
  )

  it.effect("middleware is told of each identity that ends", () => {
    const ended = []
    const forgetful = Middleware.scoped((client) =>
      Effect.as(
        client.onSignOut((identity) => Effect.sync(() => ended.push(Redacted.value(identity)))),
        {}
      )
    )
    return Effect.gen(function* () {
      for (const identity of ["one", "one", "two"]) yield* User.signIn({ accessToken: "a" }, { identity })
      yield* User.signOut
      expect(ended).toEqual(["one", "two"])
    }).pipe(withSession([], { middleware: [forgetful] }))
  })
})

describe("a 401 at the end of a redirect", () => {
  const moved = (status) => [
    Stub.on(addMovie, Stub.raw("", { status, headers: { location: "/3/movie/550" } })),
    Stub.on(Endpoint.post("/movie/550"), [Stub.status(401), Stub.raw(JSON.stringify(movie))]),
    accepting("a2"),
    Stub.on(renew, [renewed])
  ]
  const posts = Effect.map(Stub.requests, (sent) => sent.filter(({ url }) => url.endsWith("/movie")).length)
  const add = (options?) => Effect.zipRight(signIn(), Movies.call(addMovie, { body: movie }, options))

  it.effect.each([302, 303])("does not replay a POST that a %d has answered, but refreshes", (status) =>
    Effect.gen(function* () {
      expect(yield* Effect.either(add())).toMatchObject({ left: { reason: "Rejected" } })
      expect([yield* fetchMovie, yield* posts, yield* refreshes]).toEqual([movie, 1, ["r1"]])
    }).pipe(withSession(moved(status)))
  )

  it.effect.each([
    [307, undefined],
    [303, { idempotencyKey: "k1" }]
  ])("replays a POST that was only passed on, or is safe to resend: %j", ([status, options]) =>
    Effect.gen(function* () {
      expect([yield* add(options), yield* posts]).toEqual([movie, 2])
    }).pipe(withSession(moved(status)))
  )
})

it.effect("a 401 after the call's own early refresh failed is RefreshFailed, since the session stands", () =>
  Effect.gen(function* () {
    yield* Effect.zipRight(signIn("10 minutes"), TestClock.adjust(580_000))
    expect((yield* Effect.flip(fetchMovie)).reason).toBe("RefreshFailed")
    expect(yield* fetchMovie).toEqual(movie)
  }).pipe(withSession([accepting("a2"), Stub.on(renew, [Stub.status(503), renewed])]))
)

it.effect.each(["", 42])("the identity %j, which could not be stored, is refused", (identity) =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(User.signIn({ accessToken: "a1" }, { identity }))
    expect(error.message).toContain("InvalidRequest: identity")
  }).pipe(withSession([]))
)
