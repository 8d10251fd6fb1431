import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Schema, TestClock } from "effect"
import { Auth, Endpoint, SessionPool, WebSocketClient } from "effect-networking"
import { NodeWebSocket } from "effect-networking/node"
import { Stub } from "effect-networking/testing"
import { readFileSync } from "node:fs"
import { withLogs } from "../support/logs.js"
import { memoryStorage } from "../support/memoryStorage.js"
import {
  Accounts,
  baseUrl,
  fetchMovie,
  getMovie,
  movie,
  Movies,
  renew,
  stubbed,
  User,
  withSession
} from "../support/movies.js"
import { printedForms } from "../support/printed.js"
import { serveSockets } from "../support/webSocket.js"

const signIn = (more = {}) => User.signIn({ accessToken: "a1", refreshToken: "r1", ...more })
const renewed = Stub.on(renew, Stub.ok({ accessToken: "a2" }))
const anyToken = Stub.on(getMovie, Stub.ok(movie))
const only = (header, value) =>
  Stub.on(getMovie, (_, { headers }) => (headers[header] === value ? Stub.ok(movie) : Stub.status(401)))
/** Each request, as its value for the header, or "refresh". */
const sent = (header = "authorization") =>
  Effect.map(Stub.requests, (all) =>
    all.map(({ headers, url }) => (url.endsWith("/refresh") ? "refresh" : headers[header]))
  )
const together = (count, effect) => Effect.all(Array(count).fill(effect), { concurrency: "unbounded" })
const byCookie = { refresh: undefined, renew: Accounts.call(renew, { body: { refreshToken: "" } }) }
const test = (name, provide, body) => it.effect(name, () => provide(Effect.gen(body)))

describe("Auth.session's header and prefix", () => {
  for (const [options, header, prefix] of [
    [{ prefix: "" }, "authorization", ""],
    [{ prefix: "Token " }, "authorization", "Token "],
    [{ header: "X-Auth" }, "x-auth", "Bearer "],
    [{ header: "X-Vault", prefix: "" }, "x-vault", ""]
  ]) {
    const provide = withSession([only(header, `${prefix}a2`), renewed], { auth: Auth.session(User, options) })
    test(`${JSON.stringify(options)} is sent, refreshed and replayed`, provide, function* () {
      yield* signIn()
      expect(yield* fetchMovie).toEqual(movie)
      expect(yield* sent(header)).toEqual([`${prefix}a1`, "refresh", `${prefix}a2`])
    })
  }

  const echo = Stub.on(getMovie, (_, { headers }) => Stub.raw(`bad ${headers["x-who"]}`, { status: 400 }))
  const inOwnHeader = { auth: Auth.session(User, { header: "x-who", prefix: "id=" }) }
  test("the token is hidden under any header", withSession([echo], inOwnHeader), function* () {
    yield* signIn({ accessToken: "the-access-token-1" })
    expect(String(printedForms(yield* Effect.flip(fetchMovie)))).not.toContain("the-access-token-1")
  })

  for (const bad of [{ header: "a b" }, { header: "" }, { header: true }, { prefix: "a\n" }, { prefix: 1 }]) {
    it.effect(`${JSON.stringify(bad)} fails the Layer`, () =>
      Effect.gen(function* () {
        const error = yield* Effect.flip(withSession([], { auth: Auth.session(User, bad) })(Effect.void))
        expect(error.path.slice(0, 2)).toEqual(["auth", Object.keys(bad)[0]])
      })
    )
  }

  it.scopedLive("a WebSocket's credential has the token without its prefix", () =>
    Effect.gen(function* () {
      const server = yield* serveSockets(() => {})
      const room = WebSocketClient.make(Endpoint.get("/room"), { receive: Schema.String, send: Schema.String })
      const connect = WebSocketClient.connect(Movies, room, {}, { credential: { query: "t" } })
      yield* Effect.zipRight(signIn(), Effect.scoped(connect)).pipe(
        withSession([], { ...inOwnHeader, baseUrl: server.url }),
        Effect.provide(NodeWebSocket.layer())
      )
      expect(server.handshakes[0].url).toBe("/room?t=a1")
    })
  )

  class Users extends SessionPool.Tag("Users")<Users>() {}
  const pool = Users.layer({ refresh: () => Effect.succeed({ accessToken: "a2" }) })
  const withPool = (effect) =>
    effect.pipe(
      stubbed([anyToken], { auth: Auth.session(Users, { header: "x-who", prefix: "" }) }),
      Effect.provide(Layer.provide(pool, memoryStorage().layer))
    )
  test("a pool takes them too, and invalidates one user's token", withPool, function* () {
    for (const user of ["ann", "bob"]) yield* Users.signIn(user, { accessToken: user, refreshToken: "r" })
    yield* Users.invalidate("ann")
    for (const user of ["ann", "bob"]) yield* Users.as(user)(fetchMovie)
    expect(yield* sent("x-who")).toEqual(["a2", "bob"])
  })
})

describe("renew", () => {
  test(
    "refreshes once, with no refresh token",
    withSession([only("authorization", "Bearer a2"), renewed], {}, byCookie),
    function* () {
      expect(yield* Effect.flip(fetchMovie)).toMatchObject({ reason: "SignedOut" })
      yield* User.signIn({ accessToken: "a1" })
      yield* together(20, fetchMovie)
      expect((yield* sent()).filter((one) => one === "refresh")).toHaveLength(1)
    }
  )

  const refused = [only("authorization", "none"), Stub.on(renew, Stub.status(401))]
  test("a refusal ends the session", withSession(refused, {}, byCookie), function* () {
    yield* User.signIn({ accessToken: "a1" })
    expect(yield* Effect.flip(fetchMovie)).toMatchObject({ reason: "RefreshRefused" })
    expect(yield* Effect.flip(fetchMovie)).toMatchObject({ reason: "SignedOut" })
    expect(yield* sent()).toEqual(["Bearer a1", "refresh"])
  })

  const givesNothing = { refresh: undefined, renew: Effect.void }
  test("must give a token where the sign-in had one", withSession(refused, {}, givesNothing), function* () {
    yield* User.signIn({ accessToken: "a1" })
    expect(yield* Effect.flip(fetchMovie)).toMatchObject({ reason: "RefreshFailed" })
  })

  test("a login with no token is not sent in a header", withSession([anyToken], {}, byCookie), function* () {
    yield* User.signIn({})
    expect((yield* Effect.flip(fetchMovie)).message).toContain("header: false")
    expect(yield* sent()).toEqual([])
  })

  it.effect("with `header: false`, processes that share a store renew once for each expiry", () =>
    Effect.gen(function* () {
      const server = { needs: 0, renewals: 0 }
      const route = Stub.on(getMovie, () => (server.renewals >= server.needs ? Stub.ok(movie) : Stub.status(401)))
      const storage = memoryStorage()
      const start = Layer.build(
        Movies.layer({ baseUrl, auth: Auth.session(User, { header: false }) }).pipe(
          Layer.provideMerge(User.layerPersisted({ renew: Effect.sync(() => void server.renewals++) })),
          Layer.provideMerge(Layer.merge(Stub.layer([route]), storage.layer))
        )
      )
      const first = yield* start
      yield* Effect.provide(User.signIn({}), first)
      const all = [first, yield* start, yield* start]
      for (server.needs = 1; server.needs <= 3; server.needs++) {
        const calls = yield* Effect.fork(
          Effect.forEach(all, (one) => Effect.provide(fetchMovie, one), { concurrency: 3 })
        )
        yield* TestClock.adjust("5 seconds")
        yield* Fiber.join(calls)
        expect(server.renewals).toBe(server.needs)
      }
      expect(new Set(yield* Effect.provide(sent(), first))).toEqual(new Set([undefined]))
    }).pipe(Effect.scoped)
  )

  it.effect("a stored login that lives in cookies opens, and is stored again in the same form", () =>
    Effect.gen(function* () {
      const key = "effect-networking/session/User"
      const stored = readFileSync(new URL("../fixtures/session-cookie-login-v1.txt", import.meta.url), "utf8")
      const storage = memoryStorage()
      storage.data.set(key, stored)
      const stubs = Stub.layer([Stub.on(getMovie, [Stub.status(401), Stub.ok(movie)])])
      const client = Movies.layer({ baseUrl, auth: Auth.session(User, { header: false }) }).pipe(
        Layer.provide(User.layerPersisted({ renew: Effect.void })),
        Layer.provide(Layer.merge(stubs, storage.layer))
      )
      expect(yield* Effect.provide(fetchMovie, client)).toEqual(movie)
      expect(storage.data.get(key)).toBe(stored.replace('"renewals":2', '"renewals":3'))
    })
  )

  for (const bad of [{ renew: Effect.void }, { refresh: undefined, renew: () => Effect.void }]) {
    it.effect(`is an Effect, and stands alone: ${typeof bad.renew}`, () =>
      Effect.map(Effect.flip(withSession([], {}, bad)(Effect.void)), ({ path }) => expect(path).toEqual(["renew"]))
    )
  }
})

describe("invalidate", () => {
  test("makes the next calls share one refresh before they leave", withSession([anyToken, renewed]), function* () {
    yield* User.invalidate
    yield* signIn()
    yield* fetchMovie
    yield* together(3, User.invalidate)
    yield* together(2, fetchMovie)
    yield* fetchMovie
    expect(yield* sent()).toEqual(["Bearer a1", "refresh", "Bearer a2", "Bearer a2", "Bearer a2"])
  })

  const downOnce = Stub.on(renew, [Stub.status(503), Stub.ok({ accessToken: "a2" })])
  test("the token is not sent while the refresh fails", withSession([anyToken, downOnce]), function* () {
    yield* signIn({ expiresInSeconds: 3600 })
    yield* User.invalidate
    expect(yield* Effect.flip(fetchMovie)).toMatchObject({ reason: "RefreshFailed" })
    yield* fetchMovie
    expect(yield* sent()).toEqual(["refresh", "refresh", "Bearer a2"])
  })

  test("with no way to refresh, the server decides", withSession([anyToken]), function* () {
    yield* User.signIn({ accessToken: "a1" })
    yield* User.invalidate
    expect(yield* fetchMovie).toEqual(movie)
  })
})

describe("the life of a token", () => {
  for (const expiresInSeconds of [3600, "3600"]) {
    test(`expiresInSeconds as a ${typeof expiresInSeconds}`, withSession([anyToken, renewed]), function* () {
      yield* signIn({ expiresInSeconds })
      yield* Effect.zipRight(TestClock.adjust("3569 seconds"), fetchMovie)
      yield* Effect.zipRight(TestClock.adjust("1 second"), fetchMovie)
      expect(yield* sent()).toEqual(["Bearer a1", "refresh", "Bearer a2"])
    })
  }

  test("a bad expiresInSeconds is named", withSession([]), function* () {
    for (const expiresInSeconds of [-1, NaN, "", "1 hour", {}]) {
      expect((yield* Effect.flip(signIn({ expiresInSeconds }))).message).toContain("expiresInSeconds")
    }
  })

  const short = [anyToken, Stub.on(renew, Stub.ok({ accessToken: "a2", expiresIn: 3600 }))]
  for (const [first, warnings] of [
    [3600, ["3600", undefined]],
    [10_000, [undefined, "3600"]],
    ["1 second", [undefined, "3600"]]
  ]) {
    it.effect(`a small bare expiresIn warns once, after a sign-in with ${first}`, () =>
      Effect.gen(function* () {
        const expire = Effect.zipRight(TestClock.adjust("1 minute"), fetchMovie)
        const steps = Effect.all([signIn({ expiresIn: first }), Effect.log("signed in"), expire, expire])
        const { texts } = yield* withLogs(withSession(short)(steps))
        const warning = (life) => (life ? [expect.stringMatching(`is ${life}, .* expiresInSeconds`)] : [])
        expect(texts).toEqual([...warning(warnings[0]), "signed in", ...warning(warnings[1])])
      })
    )
  }
})
