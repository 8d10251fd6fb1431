import { HttpClient, HttpClientRequest } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, FastCheck as fc, Redacted, Schema } from "effect"
import { Auth, CookieJar, Decoder, Dedupe, Endpoint, Logging, Middleware } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { inspect } from "node:util"
import { anyEscaping, anySecret, escaped, escapes } from "../support/escapes.js"
import { withLogs } from "../support/logs.js"
import { baseUrl, elapsing, Movies, sentCount, stubbed } from "../support/movies.js"
import { printedForms, withSpans } from "../support/printed.js"

const fields = Schema.Record({ key: Schema.String, value: Schema.Unknown })
const post = Endpoint.post("/x", { query: fields, headers: fields, body: Schema.Unknown, success: Decoder.text })
const seeded = { seed: 10, numRuns: 1000 }
const key = "Zq8vN2kLw5Xr7TbY4mHc9PdF"

/** The redactor that middleware gets, in a call that knows these secrets. */
const redactorOf = (secrets = [], client = {}) => {
  let redact
  const grab = Middleware.make("call", (request, next) => {
    for (const secret of secrets) request.call.addSecret(secret)
    redact = request.call.redact
    return next(request)
  })
  const call = Movies.call(post, { body: {} }).pipe(
    stubbed([Stub.on(post, Stub.raw(""))], { ...client, middleware: [grab] })
  )
  return Effect.runPromise(Effect.map(call, () => redact))
}

/** The excerpt in the error of a call whose server answers 400 with `body`. */
const excerpt = (body, input = {}, client = {}, headers = {}) =>
  Effect.flip(Movies.call(post, { body: {}, ...input })).pipe(
    Effect.map(({ text }) => text),
    stubbed([Stub.on(post, Stub.raw(body, { status: 400, headers }))], client)
  )

describe("a known secret", () => {
  it("is hidden whole in any escaping, and nothing around it is", async () => {
    for (const secret of fc.sample(anySecret, { ...seeded, numRuns: 100 })) {
      const redact = await redactorOf([secret])
      const hides = (names) =>
        void expect(redact.text(`a (${escaped(secret, names)}) &amp; b`)).toBe("a (<redacted>) &amp; b")
      fc.assert(fc.property(anyEscaping, hides), { seed: secret.length, numRuns: 40 })
    }
  })

  it("is hidden where each character is escaped in a way of its own", async () => {
    const secret = "a&b+c/d=é \"f'😀<g>"
    const redact = await redactorOf([secret])
    const ways = fc.array(anyEscaping, { minLength: secret.length, maxLength: secret.length })
    const hides = (all) =>
      void expect(redact.text([...secret].map((char, at) => escaped(char, all[at])).join(""))).toBe("<redacted>")
    fc.assert(fc.property(ways, hides), { ...seeded, numRuns: 300 })
  })

  it("is hidden in base64 at any offset, which may be escaped in turn", async () => {
    for (const [at, secret] of fc.sample(anySecret, { ...seeded, numRuns: 30 }).entries()) {
      const redact = await redactorOf([secret])
      for (const alphabet of ["base64", "base64url"]) {
        for (const inner of [secret, escapes.form(secret)]) {
          const encoded = Buffer.from(`${"user".repeat(at % 3)}:${inner}`).toString(alphabet)
          for (const name of ["none", "component", "phpJson", "goHtml"]) {
            expect(redact.text(`Basic ${escapes[name](encoded)}.`)).toMatch(/^Basic \w{0,12}<redacted>\.$/)
          }
        }
      }
    }
  })

  it.each([
    ["a&b-1234\\", "a&amp;b-1234\\)"],
    ["a&b-1234%", "a&amp;b-1234%41"],
    ["name-1234", "DOMAIN\\name-1234"]
  ])("%s is hidden where it forms an escape with its neighbour", async (secret, text) =>
    expect((await redactorOf([secret])).text(text)).not.toContain("1234")
  )

  it("that overlaps another, or repeats itself, is hidden whole", async () => {
    const redact = await redactorOf(["first-shared", "shared-second", `${"a".repeat(4000)}b`, "9".repeat(2000)])
    expect(redact.text("first-shared-second")).toBe("<redacted>")
    expect(redact.text(`${"a".repeat(200_000)}b`)).toBe(`${"a".repeat(196_000)}<redacted>`)
    expect(redact.text("9".repeat(200_000))).toBe("<redacted>")
  })

  it("that is a short word or number is not found inside longer ones", async () => {
    const redact = await redactorOf(["pass", "1234"])
    expect(redact.text("pass passenger 1234 912345")).toBe("<redacted> passenger <redacted> 912345")
  })

  const attach = (change) => ({
    middleware: [Middleware.make("wire", (request, next) => next({ ...request, ...change(request) }))]
  })
  const header = (name, value) => attach(({ headers }) => ({ headers: { ...headers, [name]: value } }))
  const secret = "k3y&with+Zq8vN2kL"

  it.effect.each([
    ["auth", { auth: Auth.apiKey({ query: "app", value: secret }) }],
    ["a header of middleware", header("x-signature", secret)],
    ["a scheme of middleware", header("authorization", `Token ${secret}`)],
    ["a parameter of middleware", header("authorization", `HMAC id="7", signature="${secret}"`)],
    ["Basic of middleware", header("authorization", `Basic ${btoa(`ann:${secret}`)}`)],
    ["a cookie of middleware", header("cookie", `theme=dark; id=${encodeURIComponent(secret)}`)],
    ["a query of middleware", attach(({ url }) => ({ url: `${url}?sig=${encodeURIComponent(secret)}` }))],
    ["addSecret", attach(({ call }) => call.addSecret(Redacted.make(secret)))],
    ["a listed name", { ...header("x-tenant", secret), redact: ["X-Tenant"] }],
    ["a kept name of auth", { auth: Auth.apiKey({ header: "key", value: secret }), keep: ["key"] }]
  ])("from %s shows in no error, span or log", ([, { middleware = [], ...client }]) =>
    Effect.gen(function* () {
      const { entries, exit } = yield* withLogs(withSpans(Movies.call(post, { body: {} })))
      const { error } = exit.value.exit.cause
      expect(error.text).toBe("<p>bad <redacted> in the dark</p>")
      expect(printedForms(error) + inspect([entries, exit.value.spans], { depth: 20 })).not.toContain("Zq8vN2kL")
    }).pipe(
      stubbed([Stub.on(post, Stub.raw(`<p>bad ${escapes.goHtml(secret)} in the dark</p>`, { status: 400 }))], {
        ...client,
        middleware: [...middleware, Logging.make({ bodies: true, curl: true })]
      })
    )
  )

  it.effect("in a cookie that the response sets under a secret's name is hidden, even as a word", () =>
    Effect.map(excerpt("got letmein", {}, {}, { "set-cookie": "session=letmein; Path=/" }), (text) =>
      expect(text).toBe("got <redacted>")
    )
  )

  it.effect("that middleware attached is hidden from a caller who shares the exchange", () =>
    Effect.gen(function* () {
      const call = Effect.flip(Movies.call(Endpoint.get("/x")))
      const errors = yield* elapsing(Effect.all([call, call], { concurrency: 2 }))
      expect([errors.map(({ text }) => text), yield* sentCount]).toEqual([["<redacted>", "<redacted>"], 1])
    }).pipe(
      stubbed([Stub.on(Endpoint.get("/x"), Stub.delay(Stub.raw(secret, { status: 400 }), 10))], {
        middleware: [Dedupe.make(), ...header("x-signature", secret).middleware]
      })
    )
  )

  it.effect("that the HttpClient attached is hidden", () =>
    Effect.map(Effect.flip(Movies.call(post, { body: {} })), ({ text }) => expect(text).toBe("<redacted>")).pipe(
      Effect.provide(Movies.layer({ baseUrl })),
      Effect.updateService(HttpClient.HttpClient, HttpClient.mapRequest(HttpClientRequest.bearerToken(secret))),
      Effect.provide(Stub.layer([Stub.on(post, Stub.raw(escapes.form(secret), { status: 400 }))]))
    )
  )

  it.effect.each([
    [{ body: { password: "this is my passphrase" } }, "this is my passphrase"],
    [{ body: { pin: 4821 } }, "4821"],
    [{ body: { credentials: { value: "letmein" } } }, "letmein"],
    [{ body: { items: [...Array(300).fill({ key: "colour" }), Redacted.make("last-one")] } }, "last-one"],
    [{ query: { key } }, key]
  ])("in the input %j is hidden", ([input, value]) =>
    Effect.map(excerpt(`got ${value}.`, input), (text) => expect(text).toBe("got <redacted>."))
  )
})

describe("a guess", () => {
  it.each([
    ...["password", "access_token", "x-api-key", "clientSecret", "page_access_token", "private_key", "sessionId", "pwd"]
      .concat("password_confirmation", "SecretAccessKey", "user[password]", "otp_code", "auth", "X-Amz-Signature")
      .map((name) => [name, "letmein"]),
    ...["key", "code", "session", "primaryKey", "tokens", "token_id", "device_code"].flatMap((name) =>
      [key, "9f86d081884c7d659a2feaa0c55ad015", "123e4567-e89b-12d3-a456-426614174000"].map((value) => [name, value])
    ),
    ["password", "correct horse battery staple"],
    ["authorization", "Bearer the"],
    ["secret_url", `https://h.test/${key}`]
  ])("hides %s: %s in that place only", async (name, value) => {
    const redact = await redactorOf()
    const pairs = (first) =>
      `?${new URLSearchParams({ [name]: "_" }).toString().slice(0, -1)}${first}&q=${escapes.form(value)}`
    expect(JSON.parse(redact.text(JSON.stringify({ [name]: value, q: value })))).toEqual({
      [name]: "<redacted>",
      q: value
    })
    expect(redact.url(pairs(escapes.form(value)))).toBe(pairs("<redacted>"))
    expect(redact.headers({ [name]: value })).toEqual({ [name]: "<redacted>" })
  })

  it.each([
    ["<Password>letmein</Password>", "<Password><redacted></Password>"],
    ['{"pin":{"value":4821,"tries":3}}', '{"pin":{"value":"<redacted>","tries":3}}'],
    ["grant_type=authorization_code&code=abc", "grant_type=authorization_code&code=<redacted>"],
    ["/verify?code=482913", "/verify?code=<redacted>"],
    [`https://${key}@h.test`, "https://<redacted>@h.test"]
  ])("hides the secret in %s", async (text, safe) => expect((await redactorOf()).text(text)).toBe(safe))

  it("almost never takes a random key for a word", async () => {
    const redact = await redactorOf()
    const keys = ["0123456789abcdef", "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"].flatMap(
      (chars) =>
        fc.sample(fc.noBias(fc.string({ unit: fc.constantFrom(...chars), minLength: 24, maxLength: 40 })), seeded)
    )
    expect(keys.filter((key) => redact.text(JSON.stringify({ key })).includes(key))).toEqual([])
  })
})

describe("what is no secret", () => {
  it.effect.each([
    '{"errors":{"password":["is too short"]}}',
    '{"password":["This field is required."],"token":"Required","api_key":"ist ungültig","secret":"密码太短"}',
    '{"errors":{"password":[{"code":"too_short","count":8,"message":"8 or more"}]}}',
    '{"max_tokens":4096,"usage":{"total_tokens":7,"prompt_tokens_details":{"cached_tokens":0}},"tokens":12}',
    `{"nextPageToken":"${key}","NextToken":"${key}","idempotency_key":"${key}","public_key":"${key}"}`,
    '{"license":{"key":"apache-2.0"},"key":"PROJ-123","code":"InvalidParameterValue","session":"morning"}',
    '{"token_type":"bearer","token_expires_at":"2030-01-02T03:04:05Z","token_url":"https://h.test/oauth2/token"}',
    '{"secretary":"Ann","tokenizer":"cl100k_base","token":"","code":40001234}',
    "<Error><Code>SignatureDoesNotMatch</Code><Key>photos/2024/cat.jpg</Key></Error>",
    `/a?key=colour&code=DE&pageToken=${key}&max_tokens=5&include_token=true`,
    'Bearer authentication is required: Bearer resource_metadata="x", or use ssh://git@h.test'
  ])("stays readable: %s", (body) => Effect.map(excerpt(body), (text) => expect(text).toBe(body)))

  it.effect("is not searched for because the call sent it under such a name", () =>
    Effect.gen(function* () {
      const input = { query: { key: "colour", pageToken: key }, body: { password: "short", max_tokens: "4096" } }
      const body = `A dark colour is too short, 4096, true, Europe/Berlin, ${key}`
      const client = { query: { token_type: "true" }, middleware: [CookieJar.make()] }
      const cookies = { "set-cookie": "theme=dark, logged_in=true, tz=Europe/Berlin" }
      expect(yield* excerpt(body, input, client, cookies)).toBe(body)
    })
  )

  it("comes back unchanged, whatever it holds and however it is escaped", async () => {
    const redact = await redactorOf([key, "hunter2&+"])
    const word = fc.constantFrom("colour", "is too short", "PROJ-12", "user_settings", "2024-01-02", "a&b", "é", "100%")
    const name = fc.constantFrom("key", "code", "session", "max_tokens", "pageToken", "token_type", "sort_key", "q")
    const { data } = fc.letrec((tie) => ({
      data: fc.oneof(
        { maxDepth: 3 },
        word,
        fc.integer({ max: 99_999, min: 0 }),
        fc.array(tie("data")),
        fc.dictionary(name, tie("data"))
      )
    }))
    const stays = (value, names) => {
      const text = escaped(JSON.stringify(value), names.slice(0, 2))
      expect(redact.text(text)).toBe(text)
    }
    fc.assert(fc.property(data, anyEscaping, stays), { ...seeded, numRuns: 300 })
  })
})

describe("a client's names", () => {
  it.effect("hide more, and leave others alone, in errors and spans", () =>
    Effect.gen(function* () {
      const { exit, spans } = yield* withSpans(
        Movies.call(post, { query: { ssn: "078051120", token: "ETH-USD" }, body: {} })
      )
      expect(spans[0].attributes.get("url.full")).toMatch(/\?ssn=<redacted>&token=ETH-USD$/)
      expect(exit.cause.error.text).toBe('{"token":"ETH-USD","Ssn":"<redacted>","echo":"<redacted>"}')
    }).pipe(
      stubbed([Stub.on(post, Stub.raw('{"token":"ETH-USD","Ssn":"it is 1","echo":"078051120"}', { status: 400 }))], {
        redact: ["SSN"],
        keep: ["Token"]
      })
    )
  )

  it.effect.each([{ redact: "ssn" }, { keep: [""] }, { keep: null }])("%j is a ConfigError", (client) =>
    Effect.map(Effect.flip(stubbed([], client)(Effect.void)), (error) =>
      expect(error.path).toEqual(Object.keys(client))
    )
  )
})

describe("a redirect to another origin", () => {
  const redirected = (input, client) =>
    Effect.zipRight(Effect.either(Movies.call(post, input)), Stub.requests).pipe(
      Effect.map((requests) => requests[1]?.url),
      stubbed(
        [Stub.on(post, [Stub.raw("", { status: 307, headers: { location: "https://b.test/x?n=100" } }), Stub.raw("")])],
        client
      )
    )

  it.effect("takes harmless names along", () =>
    Effect.map(redirected({ body: { max_tokens: "100", pageToken: key } }, { query: { max_tokens: "100" } }), (url) =>
      expect(url).toBe("https://b.test/x?n=100")
    )
  )

  it.effect.each([
    [{ key: "word" }, {}],
    [{ password: "abc" }, { keep: ["password"] }],
    [{ ssn: "1" }, { redact: ["ssn"] }]
  ])("is refused for the body %j, however it looks", ([body, client]) =>
    Effect.map(redirected({ body }, client), (url) => expect(url).toBeUndefined())
  )
})
