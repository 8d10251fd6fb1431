import { FetchHttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import {
  Cause,
  Effect,
  FastCheck as fc,
  Fiber,
  Layer,
  Logger,
  Metric,
  Redacted,
  Schedule,
  Schema,
  Stream
} from "effect"
import {
  ApiClient,
  Auth,
  Body,
  CircuitBreaker,
  Control,
  CookieJar,
  Decoder,
  Dedupe,
  Endpoint,
  HttpCache,
  Limit,
  Logging,
  Metrics,
  Session
} from "effect-networking"
import { NodeTransport } from "effect-networking/node"
import { Stub } from "effect-networking/testing"
import { inspect } from "node:util"
import { withLogs } from "../support/logs.js"
import { memoryStorage } from "../support/memoryStorage.js"
import { printedForms, withSpans } from "../support/printed.js"
import { drop, hang, json, reply, serve } from "../support/server.js"

class Api extends ApiClient.Tag("Api")<Api>() {}
class User extends Session.Tag("User")<User>() {}
class Traffic extends Control.Tag("Traffic")<Traffic>() {}

const permits = 4
const everything = () => [
  Metrics.make(),
  HttpCache.persisted(),
  Dedupe.make(),
  CircuitBreaker.make({ failures: 6, cooldown: 10 }),
  Limit.concurrency(permits, { maxQueue: 12 }),
  Traffic.middleware,
  Limit.rate(2000, "1 second", { burst: 8, maxQueue: 12, maxPause: 10 }),
  CookieJar.persisted(),
  Logging.make({ headers: "all", bodies: true, curl: true })
]

const params = Schema.Struct({ id: Schema.Int })
const read = Endpoint.get("/items/:id", { params, success: Schema.String })
const write = Endpoint.put("/items/:id", { params, body: Schema.String, success: Schema.String })
const feed = Endpoint.get("/feed/:id", { params, success: Decoder.bytes })
const barrier = Endpoint.post("/barrier", { timeout: "20 seconds" })

const userOf = ({ headers }) => headers.authorization?.slice(7).split(":")[0]
const answer = (cacheControl) => (request, response) =>
  json(userOf(request), 200, { "cache-control": cacheControl, etag: '"1"', "set-cookie": `who=${userOf(request)}` })(
    request,
    response
  )
const behaviours = {
  fresh: answer("max-age=60"),
  stale: answer("max-age=0, stale-while-revalidate=60, stale-if-error=60"),
  uncached: answer("no-store"),
  unavailable: reply(503, "x".repeat(200_000)),
  busy: reply(429, "", { "retry-after": "0" }),
  expired: reply(401),
  moved: reply(307, "", { location: "/items/0" }),
  drop,
  hang,
  stall: (_, response) => response.writeHead(200).write('"'),
  cut: (_, response) => response.writeHead(200).write('"', () => response.destroy())
}
const names = Object.keys(behaviours)

const action = fc.record({
  kind: fc.constantFrom(
    ...Array(6).fill("read"),
    "write",
    "write",
    "stream",
    "stream",
    "interrupt",
    "interrupt",
    "wait",
    "wait",
    "wait",
    "pause",
    "resume",
    "resume",
    "cancel",
    "switch"
  ),
  pick: fc.nat(50)
})

const play = (transport, order, faults, actions, seen) =>
  Effect.gen(function* () {
    const waiting = []
    const strangers = []
    let calm = false
    const server = yield* serve((request, response) => {
      if (request.headers.cookie && request.headers.cookie !== `who=${userOf(request)}`) strangers.push(request.headers)
      if (request.url !== "/barrier")
        return behaviours[calm ? "uncached" : faults[request.index % faults.length]](request, response)
      if (waiting.push(response) === permits) waiting.forEach((held) => held.end())
    })
    const middleware = everything()
    const services = Api.layer({
      baseUrl: server.url,
      auth: Auth.session(User),
      timeout: 80,
      retry: { times: 2, schedule: Schedule.spaced(1) },
      middleware: order.map((index) => middleware[index])
    }).pipe(
      Layer.provideMerge(
        Layer.merge(
          User.layer({ refresh: (token) => Effect.succeed({ accessToken: `${Redacted.value(token)}:new` }) }),
          Traffic.layer()
        )
      ),
      Layer.provide([transport, memoryStorage().layer])
    )
    yield* Effect.gen(function* () {
      let user = ""
      const signIn = (name) =>
        Effect.suspend(() => User.signIn({ accessToken: `${(user = name)}:old`, refreshToken: name }))
      const asUser = (call) =>
        Effect.suspend(() => {
          const who = user
          return Effect.map(call, (got) => expect(got).toBe(who))
        })
      const calls = []
      yield* signIn("u")
      for (const [index, { kind, pick }] of actions.entries()) {
        const input = { params: { id: pick % 3 } }
        if (kind === "read") calls.push(yield* Effect.fork(asUser(Api.call(read, input))))
        else if (kind === "write") calls.push(yield* Effect.fork(asUser(Api.call(write, { ...input, body: "x" }))))
        else if (kind === "stream")
          calls.push(yield* Effect.fork(Stream.runDrain(Stream.take(Api.stream(feed, input), pick % 3))))
        else if (kind === "interrupt" && calls.length > 0)
          yield* Fiber.interruptFork(calls.at(-1 - (pick % Math.min(calls.length, 4))))
        else if (kind === "wait") yield* Effect.sleep(pick % 8)
        else if (kind === "pause") yield* Traffic.pause
        else if (kind === "resume") yield* Traffic.resume
        else if (kind === "cancel") yield* Traffic.cancelAll
        else if (kind === "switch") yield* signIn(`u${index}`)
      }
      yield* Traffic.resume
      for (const exit of yield* Effect.forEach(calls, Fiber.await)) {
        if (exit._tag === "Failure" && Cause.isDie(exit.cause)) throw new Error(Cause.pretty(exit.cause))
        const error = exit._tag === "Failure" ? Cause.squash(exit.cause) : undefined
        seen.add(error?.reason ?? error?._tag ?? "success")
      }
      calm = true
      yield* Stream.runDrain(Stream.takeUntil(Traffic.active, (count) => count === 0))
      // Only a client with all its permits can have this many requests at the server at once.
      const patiently = Effect.retry({ while: ({ reason }) => reason === "CircuitOpen", schedule: Schedule.spaced(5) })
      yield* patiently(HttpCache.withMode("no-store")(Api.call(read, { params: { id: 9 } }, { timeout: "20 seconds" })))
      yield* Effect.all(Array(permits).fill(patiently(Api.call(barrier))), { concurrency: "unbounded" })
      yield* server.until(() => server.counts.pending === 0)
      expect(strangers).toEqual([])
    }).pipe(Effect.provide(services))
  }).pipe(
    Effect.scoped,
    Effect.provide(Logger.replace(Logger.defaultLogger, Logger.none)),
    Effect.timeout("25 seconds")
  )

it.each([
  ["NodeTransport", NodeTransport.layer({ proxy: false })],
  ["fetch", FetchHttpClient.layer]
])(
  "with all middleware on %s, in any order and under faults, every call ends and nothing leaks",
  async (_, transport) => {
    const seen = new Set()
    const order = fc.shuffledSubarray([...everything().keys()], { minLength: everything().length })
    const faults = fc.array(fc.constantFrom(...names, "fresh", "stale", "uncached"), { minLength: 10, maxLength: 30 })
    await fc.assert(
      fc.asyncProperty(order, faults, fc.array(action, { minLength: 30, maxLength: 60 }), (...chosen) =>
        Effect.runPromise(play(transport, ...chosen, seen))
      ),
      { seed: 5, numRuns: 20, endOnFailure: true }
    )
    expect([...seen]).toEqual(expect.arrayContaining(["success", "InterruptedException", "Cancelled", "SignedOut"]))
  },
  120_000
)

const fields = Schema.Record({ key: Schema.String, value: Schema.Unknown })
const planted = {
  params: fields,
  query: fields,
  headers: fields,
  success: Schema.Struct({ id: Schema.Int }),
  error: Schema.Unknown
}
const endpoints = [
  Endpoint.get("/reset/:token", planted),
  Endpoint.post("/reset/:token", { ...planted, body: fields }),
  Endpoint.post("/reset/:token", { ...planted, body: Body.form(fields) }),
  Endpoint.post("/reset/:token", { ...planted, body: Body.multipart(fields) })
]

it.live.each([
  ["a session", Auth.session(User)],
  ["a bearer token", Auth.bearer(Effect.succeed("PLANTED-bearer"))],
  ["a password", Auth.basic("user", "PLANTED-password")],
  ["a key in a header", Auth.apiKey({ header: "x-app", value: "PLANTED-key" })],
  ["a key in the query", Auth.apiKey({ query: "app", value: "PLANTED-key" })]
])("no log, span, metric, error or stored record holds a secret, with %s", ([, auth]) =>
  Effect.gen(function* () {
    const storage = memoryStorage()
    const echo = (status, headers?) => (request) =>
      Stub.raw(
        JSON.stringify({
          got: [request.url, Object.values(request.headers), request.text],
          accessToken: "PLANTED-reply"
        }),
        {
          status,
          headers: {
            "content-type": "application/json",
            "cache-control": "no-store",
            "x-auth-token": "PLANTED-response",
            ...headers
          }
        }
      )
    const cacheable = () =>
      Stub.raw('{"id":1}', {
        headers: {
          "cache-control": "max-age=0",
          etag: '"1"',
          vary: "x-own, authorization",
          "set-cookie": "sid=COOKIE-value"
        }
      })
    const moved = (request) => Stub.status(307, { headers: { location: request.url } })
    const replies = [cacheable, echo(403), echo(401), echo(503), echo(200), moved, () => Stub.fault("tls"), cacheable]
    let reply = replies[0]
    const services = Api.layer({
      baseUrl: "https://api.test/v1?signature=PLANTED-base",
      auth,
      retry: false,
      headers: { "x-own": Redacted.make("PLANTED-client-header") },
      query: { own: Redacted.make("PLANTED-client-query") },
      middleware: [...everything(), Logging.make({ format: "structured", headers: "all", bodies: true, curl: true })]
    }).pipe(
      Layer.provideMerge(
        Layer.merge(User.layer({ refresh: () => Effect.succeed({ accessToken: "PLANTED-renewed" }) }), Traffic.layer())
      ),
      Layer.provide([
        storage.layer,
        Stub.layer(endpoints.map((endpoint) => Stub.on(endpoint, (_, request) => reply(request))))
      ])
    )
    const input = {
      params: { token: "PLANTED-path" },
      query: { api_key: "PLANTED-query", q: Redacted.make("PLANTED-marked") },
      headers: { "x-csrf-token": "PLANTED-header", "x-note": Redacted.make("PLANTED-marked-header") },
      body: { password: "PLANTED-body", note: Redacted.make("PLANTED-marked-body") }
    }
    const errors = []
    const records = []
    const program = Effect.gen(function* () {
      yield* User.signIn({ accessToken: "PLANTED-access", refreshToken: "PLANTED-refresh" })
      for (const endpoint of endpoints) {
        for (reply of replies) {
          yield* Effect.catchAll(
            Api.call(endpoint, input, { headers: { "x-call": Redacted.make("PLANTED-call") } }),
            (error) => Effect.sync(() => errors.push(error))
          )
          records.push(...storage.data)
        }
      }
    })
    const {
      entries,
      exit: {
        value: { exit, spans }
      }
    } = yield* withLogs(withSpans(Effect.provide(program, services)))
    expect([exit._tag, errors.length, spans.length]).toEqual(["Success", 24, 32])
    expect(entries.length).toBeGreaterThan(100)
    expect(records.some(([key]) => key.startsWith("http-cache/"))).toBe(true)

    const printed =
      inspect([entries, spans, yield* Metric.snapshot], { depth: 30, maxArrayLength: null, maxStringLength: null }) +
      errors.map(printedForms).join()
    const leaks = (text, pattern) => [...new Set(text.match(pattern))]
    expect(leaks(printed, new RegExp(`.{0,60}(PLANTED[\\w-]*|COOKIE|${btoa("user:PLANTED-password")})`, "g"))).toEqual(
      []
    )
    // The jar exists to store cookies, and nothing else may.
    const stored = records.map(
      ([key, text]) => `${key} ${text} ${text.match(/[\w+/]{8,}=*/g)?.map((run) => Buffer.from(run, "base64"))}`
    )
    expect(leaks(stored.join(), /.{0,60}PLANTED[\w-]*/g)).toEqual([])
    expect(stored.filter((text) => text.includes("COOKIE") && !text.includes("cookies"))).toEqual([])
  })
)
