import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Fiber, Redacted, Schedule, Schema, Stream } from "effect"
import { Auth, CookieJar, Decoder, Dedupe, Endpoint, HttpCache, Middleware } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { getItem, ok, setUp, testOn } from "../contract/harness.js"
import { transports } from "../contract/transports.js"
import {
  addMovie,
  elapsing,
  fetchMovie,
  getMovie,
  movie,
  Movies,
  sentCount,
  settle,
  stubbed,
  User,
  withSession
} from "../support/movies.js"
import { printedForms } from "../support/printed.js"

const middleware = [Dedupe.make()]
const slow = (reply) => Stub.delay(reply, "1 second")
const movies = [Stub.on(getMovie, slow(Stub.ok(movie)))]
const getBytes = Endpoint.get("/movie/550", { success: Decoder.bytes })
const fetchWith = (options) => Movies.call(getMovie, { params: { id: 550 } }, options)
const together = (...calls) => elapsing(Effect.all(calls, { concurrency: "unbounded" }))
const start = (call) => Effect.zipLeft(Effect.fork(call), settle)
class Token extends Context.Tag("Token")<Token, Effect.Effect<string, string>>() {}

describe("Dedupe", () => {
  it.effect("sends equal requests in flight once, and a later one again", () =>
    Effect.gen(function* () {
      expect(yield* together(...Array(50).fill(fetchMovie))).toEqual(Array(50).fill(movie))
      expect(yield* sentCount).toBe(1)
      yield* elapsing(fetchMovie)
      expect(yield* sentCount).toBe(2)
    }).pipe(stubbed(movies, { middleware }))
  )

  it.effect.each([
    { headers: { authorization: "Bearer other" } },
    { url: "550?api_key=other" },
    { maxResponseBytes: 1000 },
    { timeout: 5000 },
    { retry: false },
    { retry: { schedule: Schedule.once } }
  ])("does not share with a call that has %o", (options) =>
    Effect.gen(function* () {
      yield* together(fetchMovie, fetchWith(options), fetchWith(options))
      expect(yield* sentCount).toBe(2)
    }).pipe(stubbed(movies, { middleware }))
  )

  it.effect("shares between endpoints that read alike, and each decodes for itself", () => {
    const getTitle = Endpoint.get("/movie/550", { success: Schema.Struct({ title: Schema.String }) })
    return Effect.gen(function* () {
      expect(yield* together(fetchMovie, Movies.call(getTitle))).toEqual([movie, { title: movie.title }])
      expect(yield* sentCount).toBe(1)
    }).pipe(stubbed(movies, { middleware }))
  })

  it.effect("does not share between cache modes", () =>
    Effect.gen(function* () {
      const offline = Effect.flip(HttpCache.withMode("only-if-cached")(fetchMovie))
      expect(yield* together(fetchMovie, offline)).toMatchObject([movie, { reason: "Offline" }])
    }).pipe(stubbed(movies, { middleware: [...middleware, HttpCache.memory()] }))
  )

  it.effect("never shares writes or streams", () =>
    Effect.gen(function* () {
      const [write, stream] = [Movies.call(addMovie, { body: movie }), Stream.runDrain(Movies.stream(getBytes))]
      yield* together(write, write, stream, stream)
      expect(yield* sentCount).toBe(4)
    }).pipe(stubbed([Stub.on(addMovie, slow(Stub.ok(movie))), Stub.on(getBytes, slow(Stub.raw("a")))], { middleware }))
  )

  it.effect("outlives the interruption of the first caller", () =>
    Effect.gen(function* () {
      const [first, second] = [yield* start(fetchMovie), yield* start(fetchMovie)]
      yield* Fiber.interrupt(first)
      expect(yield* elapsing(Fiber.join(second))).toEqual(movie)
      expect(yield* sentCount).toBe(1)
    }).pipe(stubbed(movies, { middleware }))
  )

  it.effect("goes on retrying past the first caller's total timeout", () =>
    Effect.gen(function* () {
      const results = yield* together(Effect.flip(fetchWith({ totalTimeout: 500 })), fetchMovie)
      expect(results).toMatchObject([{ reason: "Timeout" }, movie])
      expect(yield* sentCount).toBe(2)
    }).pipe(stubbed([Stub.on(getMovie, [slow(Stub.status(503)), Stub.ok(movie)])], { middleware }))
  )

  it.effect("sends a joiner's own request where the shared one interrupts itself", () => {
    let calls = 0
    const quits = Middleware.make("attempt", (request, next) =>
      calls++ === 0 ? Effect.delay(Effect.interrupt, 10) : next(request)
    )
    return Effect.gen(function* () {
      yield* start(fetchMovie)
      expect(yield* elapsing(fetchMovie)).toEqual(movie)
    }).pipe(stubbed(movies, { middleware: [...middleware, quits] }))
  })

  it.effect("gives each caller its own bytes and headers", () =>
    Effect.gen(function* () {
      const spoil = Effect.map(Movies.response(getBytes), ({ headers, value }) => {
        const seen = [value[0], headers["x-a"]]
        value.fill(0)
        Object.assign(headers, { "x-a": "spoilt" })
        return seen
      })
      expect(yield* together(spoil, spoil, spoil)).toEqual(Array(3).fill([97, "b"]))
      expect(yield* sentCount).toBe(1)
    }).pipe(stubbed([Stub.on(getBytes, slow(Stub.raw("a", { headers: { "x-a": "b" } })))], { middleware }))
  )

  it.effect("does not join a read from before a write began, or from before it ended", () => {
    const written = Stub.hold(Stub.ok(movie))
    return Effect.gen(function* () {
      yield* start(fetchMovie)
      const write = yield* start(Movies.call(addMovie, { body: movie }))
      yield* start(fetchMovie)
      yield* Effect.zipRight(written.release, Fiber.join(write))
      yield* together(fetchMovie, fetchMovie)
      expect((yield* Stub.requests).map(({ method }) => method)).toEqual(["GET", "POST", "GET", "GET"])
    }).pipe(stubbed([...movies, Stub.on(addMovie, written)], { middleware }))
  })

  it.effect("shares only within an identity, and not what another credential fetched or failed with", () => {
    const as = (token) => Effect.provideService(fetchMovie, Token, token)
    const changing = (then) => {
      let uses = 0
      return Effect.suspend(() => (uses++ === 0 ? Effect.succeed("ann") : then))
    }
    let tries = 0
    const echo = Stub.on(getMovie, (_, { headers }) =>
      slow(tries++ === 0 ? Stub.status(503) : Stub.ok({ id: 1, title: headers["authorization"]! }))
    )
    const ann = as(Effect.succeed("ann"))
    const titles = [{ title: "Bearer bob" }, { title: "Bearer ann" }]
    return Effect.gen(function* () {
      expect(yield* together(as(changing(Effect.succeed("bob"))), ann)).toMatchObject(titles)
      expect(yield* together(as(Effect.succeed("bob")), ann)).toMatchObject(titles)
      tries = 0
      expect(yield* together(Effect.flip(as(changing(Effect.fail("private")))), ann)).toMatchObject([
        { reason: "RefreshFailed" },
        titles[1]
      ])
    }).pipe(
      stubbed([echo], { middleware, auth: Auth.bearer(Effect.flatten(Token)) }),
      Effect.provideService(Token, Effect.fail("none"))
    )
  })

  it.effect("hides the token and the cookies of the exchange in a joiner's error", () => {
    const reply = Stub.raw("saw t0ken-value and c00kie-value", {
      status: 400,
      headers: { "set-cookie": "a=c00kie-value" }
    })
    return Effect.gen(function* () {
      yield* User.signIn({ accessToken: "t0ken-value" })
      const errors = yield* together(Effect.flip(fetchMovie), Effect.flip(fetchMovie))
      expect(errors).toMatchObject(Array(2).fill({ text: "saw <redacted> and <redacted>" }))
      expect(yield* sentCount).toBe(1)
    }).pipe(withSession([Stub.on(getMovie, slow(reply))], { middleware: [...middleware, CookieJar.make()] }))
  })

  it.effect("hides in a caller's error a value that only it marks as secret", () =>
    Effect.gen(function* () {
      const failing = (value) => Effect.flip(fetchWith({ url: "550?x=hush-hush", headers: { "x-a": value } }))
      const [, error] = yield* together(failing("hush-hush"), failing(Redacted.make("hush-hush")))
      expect(printedForms(error)).not.toContain("hush-hush")
    }).pipe(stubbed([Stub.on(getMovie, slow(Stub.fault("tls")))], { middleware }))
  )

  it.effect("shares a failure, and needs no session for a call with its own credential", () =>
    Effect.gen(function* () {
      expect(yield* Effect.flip(fetchMovie)).toMatchObject({ reason: "SignedOut" })
      expect(yield* elapsing(Effect.flip(fetchWith({ headers: { authorization: "Bearer own" } })))).toMatchObject({
        reason: "Tls"
      })
      yield* User.signIn({ accessToken: "a1" })
      expect(yield* together(Effect.flip(fetchMovie), Effect.flip(fetchMovie))).toMatchObject(
        Array(2).fill({ reason: "Tls" })
      )
      expect(yield* sentCount).toBe(2)
    }).pipe(withSession([Stub.on(getMovie, slow(Stub.fault("tls")))], { middleware }))
  )
})

describe.each(transports)("Dedupe on %s", (_, transport) => {
  testOn(transport)("the last caller to leave aborts the exchange, and the next call starts afresh", function* () {
    const { api, server } = yield* setUp((request, response) => request.index > 0 && ok(request, response), {
      middleware
    })
    const callers = [yield* Effect.fork(api.call(getItem)), yield* Effect.fork(api.call(getItem))]
    yield* server.until(() => server.requests.length === 1)
    yield* Fiber.interruptAll(callers)
    yield* server.until(() => server.counts.pending === 0)
    yield* api.call(getItem)
    expect(server.requests).toHaveLength(2)
  })
})
