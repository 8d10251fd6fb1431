import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Logger, LogLevel, Redacted, Schedule, TestClock } from "effect"
import {
  Auth,
  CookieJar,
  Decoder,
  Dedupe,
  Endpoint,
  HttpCache,
  LoadingError,
  Logging,
  Middleware
} from "effect-networking"
import { Stub } from "effect-networking/testing"
import { withLogs } from "../support/logs.js"
import {
  addMovie,
  baseUrl,
  elapsing,
  fetchMovie,
  getMovie,
  movie,
  Movies,
  renew,
  sentCount,
  settle,
  stubbed,
  User,
  withSession
} from "../support/movies.js"
import { printedForms } from "../support/printed.js"

const raw = (status, headers = {}, body = "") => Stub.raw(body, { status, headers })
const inTurn =
  (...replies) =>
  () =>
    replies.length > 1 ? replies.shift() : replies[0]
const ok = Stub.ok(movie)
const movies = [Stub.on(getMovie, ok), Stub.on(addMovie, ok)]
const getText = Endpoint.get("/text", { success: Decoder.text })
const fetchText = Movies.call(getText)
const cacheable = [Stub.on(getText, raw(200, { "cache-control": "max-age=60" }, "text"))]
const retry = { schedule: Schedule.once }
const token = Redacted.make("the-access-token")

/** Runs `program` on a client that `provide` makes, and gives what a middleware saw of its last call. */
const seenIn = (program, provide, routes, options = Object()) =>
  Effect.suspend(() => {
    const seen = {}
    const spy = Middleware.scoped((client) =>
      Effect.succeed({
        call: (request, next) =>
          Effect.tap(next(request), (response) =>
            Object.assign(seen, { client, request, response, call: request.call })
          )
      })
    )
    const middleware = [spy, ...(options.middleware ?? [])]
    return Effect.as(provide(routes, { ...options, middleware })(program), Object(seen))
  })
const marking = Middleware.make("wire", (request, next) => (request.call.markPrivate(), next(request)))

describe("the public Call", () => {
  it.effect("tells its limits", () =>
    Effect.gen(function* () {
      yield* TestClock.adjust(500)
      const options = { retry: false, totalTimeout: 2000, maxResponseBytes: 99 }
      const { call } = yield* seenIn(fetchMovie, stubbed, movies, options)
      expect(call.limits).toEqual({ ...options, endsAt: 2500 })
    })
  )

  it.effect("counts retries, replays and refreshes", () =>
    Effect.gen(function* () {
      const routes = [
        Stub.on(getMovie, inTurn(raw(503), raw(401), ok)),
        Stub.on(renew, Stub.ok({ accessToken: "new" }))
      ]
      const program = Effect.zipRight(User.signIn({ accessToken: "old", refreshToken: "refresh" }), fetchMovie)
      const { call } = yield* seenIn(program, withSession, routes, { retry })
      expect(call.counts).toEqual({ retries: 1, replays: 1, refreshes: 1 })
      expect(call.shareable).toBe(true)
    })
  )

  it.effect("has no known identity and is not shareable once the credential has changed", () =>
    Effect.gen(function* () {
      let count = 0
      const auth = Auth.bearer(Effect.sync(() => Redacted.make(`token-${count++}`)))
      const steady = yield* seenIn(fetchMovie, stubbed, movies, { auth })
      expect(Redacted.value(steady.call.knownIdentity)).toBe(Redacted.value(yield* steady.call.identity))
      expect([steady.call.shareable, steady.client.auth.perCaller]).toEqual([true, true])
      const { call } = yield* seenIn(fetchMovie, stubbed, [Stub.on(getMovie, inTurn(raw(503), ok))], { auth, retry })
      expect([call.knownIdentity, call.shareable]).toEqual([undefined, false])
    })
  )

  it.effect("tells where auth applies, and how the endpoint judges a response", () =>
    Effect.gen(function* () {
      const { call, request, response } = yield* seenIn(fetchMovie, stubbed, movies, { auth: Auth.bearer(token) })
      const targets = [{}, { url: "https://other.example" }, { headers: { authorization: "own" } }]
      expect(targets.map((target) => call.usesAuth({ ...request, ...target }))).toEqual([true, false, false])
      expect([200, 404].map((status) => call.isSuccess(status))).toEqual([true, false])
      expect([401, 403].map((status) => call.isUnauthorized({ ...response, status }))).toEqual([true, false])
      expect(call.mayResend(request)).toBe(true)
    })
  )

  it.effect("lets a POST be sent again only where it never left", () =>
    Effect.gen(function* () {
      const { call, request } = yield* seenIn(Movies.call(addMovie, { body: movie }), stubbed, movies)
      const after = (unsent) => call.mayResend(request, new LoadingError({ reason: "Transport", unsent }))
      expect([call.mayResend(request), after(false), after(true)]).toEqual([false, false, true])
    })
  )

  it.effect("knows its secrets, and those of its client", () =>
    Effect.gen(function* () {
      const options = { auth: Auth.bearer(token), headers: { "x-api-key": "the-client-key" } }
      const { call, client } = yield* seenIn(fetchMovie, stubbed, movies, options)
      expect(call.secrets.map(Redacted.value)).toEqual(expect.arrayContaining(["the-access-token", "the-client-key"]))
      expect(["a the-access-token", "a movie"].map(call.redact.finds)).toEqual([true, false])
      const wider = call.redact.including({ url: baseUrl, headers: { "x-mine": "not-yet-sent" } }, ["X-Mine"])
      expect(wider.text("got not-yet-sent")).toBe("got <redacted>")
      expect(client.secrets.map(Redacted.value)).toEqual(["the-client-key"])
      expect(client.auth).toMatchObject({ names: ["authorization"], perCaller: false })
      expect(Redacted.value(yield* client.auth.identity)).toBe(Redacted.value(yield* call.identity))
      expect(printedForms(client) + JSON.stringify(call)).not.toMatch(/the-access-token|the-client-key/)
    })
  )

  it.effect("gets a response that tells its redirects and the headers that were sent", () =>
    Effect.gen(function* () {
      const hops = [301, 307].map((status) => raw(status, { location: `${baseUrl}/movie/${status}` }))
      const routes = [Stub.on(getMovie, inTurn(...hops, ok))]
      const { response } = yield* seenIn(fetchMovie, stubbed, routes, { auth: Auth.bearer(token) })
      expect(response.redirects).toEqual([301, 307])
      expect(["authorization", "x-none"].map(response.sentHeader)).toEqual(["Bearer the-access-token", undefined])
    })
  )

  describe.each(["call", "attempt", "wire"] as const)("at the %s stage", (stage) => {
    it.effect.each([(call) => ({ ...call }), () => ({ client: "Mine" }), () => undefined])(
      "cannot be copied or made by hand (%#)",
      (forge) =>
        Effect.gen(function* () {
          const forging = Middleware.make(stage, (request, next) => next({ ...request, call: forge(request.call) }))
          yield* Effect.gen(function* () {
            const error = yield* Effect.flip(fetchMovie)
            expect(error).toMatchObject({ reason: "InvalidRequest" })
            expect(error.message).toContain("without the `call` that it was given")
            expect(yield* sentCount).toBe(0)
          }).pipe(stubbed(movies, { middleware: [forging, HttpCache.memory(), CookieJar.make()] }))
        })
    )
  })
})

describe("the built-in middleware", () => {
  it.effect("Dedupe leaves the total timeout of the first caller alone", () =>
    Effect.gen(function* () {
      const start = (totalTimeout) =>
        Effect.zipLeft(Effect.fork(withLogs(Movies.call(getMovie, { params: { id: 550 } }, { totalTimeout }))), settle)
      const [first, second] = [yield* start(1000), yield* start(9000)]
      const [hasty, patient] = yield* elapsing(Effect.all([Fiber.join(first), Fiber.join(second)]))
      expect(yield* Effect.flip(hasty.exit)).toMatchObject({ reason: "Timeout" })
      expect(hasty.texts.join()).toContain("the call took more than 1000 ms")
      expect(yield* patient.exit).toEqual(movie)
      expect(yield* sentCount).toBe(1)
    }).pipe(stubbed([Stub.on(getMovie, Stub.delay(ok, 5000))], { middleware: [Logging.make(), Dedupe.make()] }))
  )

  it.effect("Dedupe hides an echoed cookie from every caller's error", () =>
    Effect.gen(function* () {
      const errors = yield* elapsing(Effect.all([Effect.flip(fetchText), Effect.flip(fetchText)], { concurrency: 2 }))
      expect(errors.map((error) => printedForms(error).includes("hunter2-cookie"))).toEqual([false, false])
      for (const error of errors) expect(printedForms(error)).toContain("bad <redacted>")
    }).pipe(
      stubbed(
        [Stub.on(getText, Stub.delay(raw(400, { "set-cookie": "session=hunter2-cookie" }, "bad hunter2-cookie"), 10))],
        { middleware: [Dedupe.make()] }
      )
    )
  )

  it.effect("HttpCache says once that it cannot store private responses", () =>
    Effect.gen(function* () {
      const { entries } = yield* withLogs(Effect.repeatN(fetchText, 2).pipe(Logger.withMinimumLogLevel(LogLevel.Debug)))
      expect(entries).toMatchObject([{ level: "DEBUG", text: expect.stringContaining("HttpCache did not store") }])
      expect(yield* sentCount).toBe(3)
    }).pipe(stubbed(cacheable, { middleware: [HttpCache.memory(), marking] }))
  )

  it.effect("HttpCache stores the response to a link that holds the client's API key", () =>
    Effect.gen(function* () {
      yield* Effect.repeatN(Movies.call(getText, {}, { url: `${baseUrl}/text?api_key=the-access-token&page=2` }), 1)
      expect(yield* sentCount).toBe(1)
    }).pipe(
      stubbed(cacheable, { auth: Auth.apiKey({ query: "api_key", value: token }), middleware: [HttpCache.memory()] })
    )
  )

  it.effect("CookieJar keeps cookies where later middleware stands in for the session", () => {
    const own = Middleware.make("attempt", (request, next) =>
      next({ ...request, headers: { ...request.headers, authorization: "Bearer own" } })
    )
    return Effect.gen(function* () {
      yield* Effect.repeatN(fetchText, 1)
      expect((yield* Stub.requests).map(({ headers }) => headers["cookie"])).toEqual([undefined, "a=1", "a=1"])
    }).pipe(
      withSession([Stub.on(getText, inTurn(raw(200, { "set-cookie": "a=1" }), raw(503), raw(200)))], {
        retry,
        middleware: [CookieJar.make(), own]
      })
    )
  })
})
