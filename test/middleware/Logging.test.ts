import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Logger, LogLevel, Redacted, Schema, Stream } from "effect"
import { Auth, Body, Decoder, Endpoint, Logging, LoadingError, Middleware } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { consoleOutput, withLogs } from "../support/logs.js"
import { elapsing, fetchMovie, getMovie, movie, Movies, stubbed } from "../support/movies.js"

const fields = Schema.Record({ key: Schema.String, value: Schema.Unknown })
const post = (body = Schema.Unknown) =>
  Endpoint.post("/x", { query: fields, headers: fields, body, success: Decoder.bytes })
const logged = (effect, routes, options = {}, { middleware = [], ...client } = {}) =>
  withLogs(elapsing(effect)).pipe(
    stubbed(routes, { traceHeaders: false, middleware: [Logging.make(options), ...middleware], ...client })
  )
const onMovie = (answer) => [Stub.on(getMovie, answer)]
const answerLog = (reply, options = {}) =>
  Effect.map(logged(fetchMovie, onMovie(reply), { bodies: true, ...options }), ({ texts }) => texts[1])

it.effect("logs a block for each request and each response", () =>
  Effect.gen(function* () {
    const routes = onMovie([Stub.status(503), Stub.delay(Stub.ok(movie), 41)])
    const { texts } = yield* logged(fetchMovie, routes, { bodies: true }, { query: { api_key: "k" } })
    expect(texts).toEqual([
      "-> GET https://api.example.com/3/movie/550?api_key=<redacted>\n   accept: application/json",
      "<- 503 GET /3/movie/550  0 ms",
      "-> GET https://api.example.com/3/movie/550?api_key=<redacted>  try 2\n   accept: application/json",
      '<- 200 GET /3/movie/550  41 ms  try 2\n   {"id":550,"title":"Example"}'
    ])
  })
)

it.effect.each([
  ["default", Logger.add(Logger.defaultLogger)],
  ["pretty", Logger.pretty]
])("is visible under the %s logger, with no body unless asked", ([, logger]) =>
  Effect.map(consoleOutput(Effect.provide(fetchMovie, logger)), (output) => {
    expect(output).toContain("-> GET https://api.example.com/3/movie/550\n   accept: application/json")
    expect(output).toContain("<- 200 GET /3/movie/550  0 ms")
    expect(output).not.toContain("Example")
  }).pipe(stubbed(onMovie(Stub.ok(movie)), { middleware: [Logging.make()] }))
)

it.effect("the structured format has one line, and the rest in annotations", () =>
  Effect.gen(function* () {
    const options = { format: "structured", headers: "all", bodies: true, level: LogLevel.Warning }
    const { entries } = yield* logged(fetchMovie, onMovie(Stub.delay(Stub.ok(movie), 7)), options)
    expect(entries[1]).toMatchObject({
      text: "<- 200 GET /3/movie/550  7 ms",
      level: "WARN",
      fields: {
        event: "response",
        client: "Movies",
        "url.template": "/movie/:id",
        "http.response.status_code": 200,
        "http.response.header.content-type": "application/json",
        "http.response.body.content": JSON.stringify(movie),
        duration_ms: 7
      }
    })
  })
)

const refuse = Middleware.make("attempt", (request) =>
  Effect.fail(new LoadingError({ reason: "Overloaded", request, detail: "full" }))
)

it.effect.each([
  [Stub.fault("tls"), {}, /^<- failed GET \/3\/movie\/550 {2}0 ms\n {3}Tls: /],
  [Stub.hold(Stub.ok(movie)), { timeout: 50, retry: false }, /^<- failed .* 50 ms\n {3}Timeout: no whole/],
  [Stub.hold(Stub.ok(movie)), { totalTimeout: 50 }, /^<- failed .* 50 ms\n {3}Timeout: the call/],
  [Stub.ok(movie), { middleware: [refuse] }, /^<- failed .*\n {3}Overloaded: full$/],
  [Stub.ok(movie), { middleware: [Middleware.make("wire", () => Effect.die("oops"))] }, /^<- failed .*\n {3}oops$/]
])("a failure is logged once (%#)", ([reply, client, expected]) =>
  Effect.map(logged(fetchMovie, onMovie(reply), {}, client), ({ texts }) =>
    expect(texts.filter((text) => text.startsWith("<-"))).toEqual([expect.stringMatching(expected)])
  )
)

it.effect("an interruption is logged once", () =>
  Effect.gen(function* () {
    const abandoned = Effect.fork(fetchMovie).pipe(Effect.zipLeft(Effect.sleep(12)), Effect.flatMap(Fiber.interrupt))
    const { texts } = yield* logged(abandoned, onMovie(Stub.hold(Stub.ok(movie))))
    expect(texts.slice(1)).toEqual(["<- interrupted GET /3/movie/550  12 ms"])
  })
)

it.effect.each([
  ["hit", "cache hit"],
  [undefined, "not sent"]
])("an answer that never reached the wire says so (%#)", ([cache, note]) => {
  const answer = Middleware.make("call", ({ url }) =>
    Effect.succeed({ status: 200, headers: {}, url, body: new Uint8Array(), cache })
  )
  return Effect.map(logged(fetchMovie, [], {}, { middleware: [answer] }), ({ texts }) =>
    expect(texts).toEqual([`<- 200 GET /3/movie/550  0 ms  ${note}`])
  )
})

it.effect.each([
  [Stub.raw("é".repeat(100_000)), "ééééé… (200000 bytes)"],
  [Stub.raw(new Uint8Array([0xff, 0xd8, 0xff])), "(binary, 3 bytes)"],
  [Stub.raw(new Uint8Array(4)), "(binary, 4 bytes)"],
  [Stub.raw("a\n   b"), "a b"]
])("a body is cut short, put on one line, or described (%#)", ([reply, expected]) =>
  Effect.map(answerLog(reply, { maxBodyLength: 5 }), (text) => expect(text.split("\n   ")[1]).toBe(expected))
)

it.effect("streams are left to their readers", () =>
  Effect.gen(function* () {
    let runs = 0
    const upload = post(Body.stream)
    const stream = Stream.sync(() => (runs++, new Uint8Array([1, 2])))
    const call = Stream.runCollect(Movies.stream(upload, { body: { stream } }))
    const routes = [Stub.on(upload, Stub.stream(Stream.make("ab", "c")))]
    const { exit, texts } = yield* logged(call, routes, { bodies: true, curl: true })
    expect([Buffer.concat([...exit.value]).toString(), runs]).toEqual(["abc", 1])
    expect(texts).toEqual([expect.stringContaining("(stream)"), expect.stringContaining("(stream)")])
  })
)

it.effect("a server cannot forge a line or move the cursor", () =>
  Effect.gen(function* () {
    const text = yield* answerLog(
      Stub.raw("a\r\n<- 200 GET /\u001b[2J\u009b\u2028\u202e\u0008", { headers: { "x-a": "\u0085\u009b" } }),
      { headers: "all" }
    )
    expect(text.replaceAll("\n   ", "")).toMatch(/^[ -~]+$/)
    expect(text).toContain("   a <- 200 GET /\\u001b[2J")
  })
)

const cookie = Middleware.make("attempt", (request, next) =>
  next({ ...request, headers: { ...request.headers, cookie: "id=hunter2-cookie" } })
)

it.effect.each([
  [{ auth: Auth.bearer("hunter2") }, {}],
  [{ auth: Auth.apiKey({ query: "app", value: "hunter2" }) }, {}],
  [{ middleware: [cookie] }, {}],
  [{}, { headers: { "x-app": Redacted.make("hunter2") } }],
  [{}, { body: { user: { password: "hunter2's (!)" } } }],
  [{}, { body: { client_secret: "hunter2" } }, Body.form(fields)],
  [{}, { body: { password: "hunter2" } }, Body.multipart(fields)],
  [{}, { query: { SSN: "hunter2" } }],
  [{}, { headers: { ssn: "hunter2" } }],
  [{}, { body: { people: [{ ssn: "hunter2" }] } }],
  [{}, { body: "user[ssn]=hunter2" }, Body.text]
])("no format shows the secret of place %#, even when it is echoed", ([client, input, body]) =>
  Effect.forEach(["text", "structured"], (format) => {
    const endpoint = post(body)
    const echo = (_, { headers, text, url }) =>
      Stub.raw(JSON.stringify([url, Object.values(headers), text]), { headers: { "set-cookie": "a=hunter2" } })
    const options = { format, bodies: true, curl: true, headers: "all", redact: ["Ssn"] }
    const call = Movies.call(endpoint, { body: {}, ...input })
    return Effect.map(logged(call, [Stub.on(endpoint, echo)], options, client), ({ entries }) => {
      expect(entries[1].text).toContain("<- 200")
      expect(JSON.stringify(entries)).not.toContain("hunter2")
    })
  })
)

it.effect.each([
  '{"pass\\u0077ord":"hunter2"}',
  JSON.stringify({ data: JSON.stringify({ token: "hunter2" }) }),
  '{"link":"/a?b=1\\u0026sig=hunter2"}',
  `payload=${encodeURIComponent('{"password":"hunter2"}')}`,
  "next=https://h.test/?token=hunter2",
  `next=${encodeURIComponent("https://h.test/?token=hunter2")}`,
  "<p>ssn=hunter2</p>",
  "redis://user:a@hunter2@h.test"
])("the secret nested in %s is hidden", (body) =>
  Effect.map(answerLog(Stub.raw(body), { redact: ["ssn"] }), (text) => {
    expect(text).toContain("<redacted>")
    expect(text).not.toContain("hunter2")
  })
)

it.effect("a secret that is part of a name, or of the mark, uncovers and garbles nothing", () =>
  Effect.gen(function* () {
    const endpoint = post()
    const call = Movies.call(endpoint, { body: { passwords: ["token", "reda", "cted"].map(Redacted.make) } })
    const routes = [Stub.on(endpoint, Stub.raw('{"my_token":"hunter2"} my_token=hunter2'))]
    const { texts } = yield* logged(call, routes, { bodies: true })
    expect(texts[1]).toContain('{"my_<redacted>":"<redacted>"} my_<redacted>=<redacted>')
  })
)

it.effect("a secret that straddles the cut is hidden", () =>
  Effect.gen(function* () {
    const options = { bodies: true, maxBodyLength: 8 }
    const client = { auth: Auth.bearer("hunter2-long") }
    const { texts } = yield* logged(fetchMovie, onMovie(Stub.raw("got hunter2-long")), options, client)
    expect(texts[1]).toContain("got <red…")
  })
)

it.effect.each([
  [LogLevel.Debug, false],
  [LogLevel.Info, true]
])("a response is looked at only where the level is on (%#)", ([level, on]) =>
  Effect.gen(function* () {
    let read = false
    const watch = Middleware.make("wire", (request, next) =>
      Effect.map(next(request), (response) =>
        Object.defineProperty({ ...response }, "headers", {
          value: new Proxy(response.headers, { ownKeys: (target) => ((read = true), Reflect.ownKeys(target)) })
        })
      )
    )
    const { texts } = yield* logged(
      fetchMovie,
      onMovie(Stub.ok(movie)),
      { level, headers: "all" },
      { middleware: [watch] }
    )
    expect([read, texts.length > 0]).toEqual([on, on])
  })
)

it.effect.each([
  { level: "debug" },
  { level: null },
  { format: "json" },
  { headers: true },
  { bodies: "yes" },
  { curl: 1 },
  { maxBodyLength: 0 },
  { redact: "ssn" }
])("%j is a ConfigError that names the option", (options) =>
  Effect.map(Effect.flip(logged(fetchMovie, [], options)), (error) =>
    expect(error.path).toEqual(["Logging", ...Object.keys(options)])
  )
)
