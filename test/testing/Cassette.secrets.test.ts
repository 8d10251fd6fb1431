import { HttpClient, HttpClientRequest, HttpClientResponse } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, FastCheck as fc, Layer, Redacted, Schema } from "effect"
import { Auth, CookieJar, Decoder, Endpoint } from "effect-networking"
import { Cassette } from "effect-networking/testing"
import { readdirSync, readFileSync } from "node:fs"
import { anyEscaping, anySecret, escaped } from "../support/escapes.js"
import { withLogs } from "../support/logs.js"
import { baseUrl, Movies } from "../support/movies.js"

const fields = Schema.Record({ key: Schema.String, value: Schema.Unknown })
const get = Endpoint.get("/x", { query: fields, success: Decoder.text })
const ask = (...queries) => Effect.forEach(queries, (query) => Movies.call(get, { query }))
const [one, two] = ["Zq8vN2kLw5Xr7TbY4mHc9PdF", "9f86d081884c7d659a2feaa0c55ad015"]

const on = (transport, client) => Effect.provide(Layer.provideMerge(Movies.layer({ baseUrl, ...client }), transport))

/** The HAR of a program whose server gives `answer(url, index)`, as a Response or its text. */
const record = (program, answer, client = {}) =>
  Effect.gen(function* () {
    let [har, count] = ["", 0]
    const server = HttpClient.make((request, url) => {
      const reply = answer(url, count++)
      return Effect.succeed(
        HttpClientResponse.fromWeb(request, reply instanceof Response ? reply : new Response(reply))
      )
    })
    const recorder = Cassette.recordWith((saved) => Effect.sync(() => (har = saved)))
    yield* program.pipe(on(Layer.provide(recorder, Layer.succeed(HttpClient.HttpClient, server)), client))
    return har
  })

/** What a program gives from a HAR, and the warnings on the way. */
const replay = (har, program, client) =>
  Effect.flatMap(withLogs(program.pipe(on(Cassette.fromHar(har), client))), ({ exit, texts }) =>
    Effect.map(exit, (value) => [value, texts])
  )

const numbered = (_, index) => `answer ${index}`
const fixture = (name) => readFileSync(new URL(`../fixtures/${name}`, import.meta.url))

it.effect("a known secret is in no cassette, in any escaping", () =>
  Effect.forEach(fc.sample(anySecret, { seed: 10, numRuns: 20 }), (secret, seed) =>
    Effect.gen(function* () {
      const echoes = fc.sample(anyEscaping, { seed, numRuns: 20 }).map((names) => `(${escaped(secret, names)})`)
      const program = ask({ q: Redacted.make(secret) }, {})
      const har = yield* record(program, (_, index) => (index === 0 ? echoes.join() : JSON.stringify(echoes)))
      const safe = echoes.map(() => "(<redacted>)")
      expect(yield* replay(har, program)).toEqual([[safe.join(), JSON.stringify(safe)], []])
    })
  )
)

describe("requests that differ in one value", () => {
  it.effect.each([
    ["key", "colour", "size"],
    ["code", "DE", "FR"],
    ["pageToken", one, two],
    ["key", one, two],
    ["token", one, two]
  ])("each get their own answer in any order (%s=%s)", ([name, ...values]) =>
    Effect.gen(function* () {
      const [a, b] = values.map((value) => ({ [name]: value }))
      const har = yield* record(ask(a, b, a), numbered, { auth: Auth.apiKey({ query: "app", value: "real" }) })
      const replayed = yield* replay(har, ask(b, b, a, a), { auth: Auth.apiKey({ query: "app", value: "dummy" }) })
      expect(replayed).toEqual([["answer 1", "answer 1", "answer 0", "answer 2"], []])
      expect(har.includes(one)).toBe(name === "pageToken")
    })
  )

  it.effect("come in order, with a warning, where a digest would give the value away", () =>
    Effect.gen(function* () {
      const program = ask({ pin: "4821" }, { pin: "9917" })
      const har = yield* record(program, numbered)
      expect(JSON.parse(har).log.entries.map(({ request }) => request._redacted)).toEqual([["1"], ["2"]])
      expect(yield* replay(har, program)).toEqual([
        ["answer 0", "answer 1"],
        [expect.stringContaining("recorded order")]
      ])
    })
  )

  it.effect("prefer the entry that has the value to one with a gap, and warn of an ordinary value in a gap", () =>
    Effect.gen(function* () {
      const har = yield* record(ask({ key: one }, { key: "colour" }), numbered)
      expect(yield* replay(har, ask({ key: "colour" }, { key: "colour" }))).toEqual([["answer 1", "answer 1"], []])
      expect(yield* replay(har, ask({ key: "size" }))).toEqual([["answer 0"], [expect.stringContaining("for `key`")]])
    })
  )

  it.effect("warn where a key that the recording kept is not the one that is asked for", () =>
    Effect.gen(function* () {
      const har = yield* record(ask({ key: one }), numbered, { keep: ["key"] })
      expect((yield* replay(har, ask({ key: two })))[1]).toEqual([expect.stringContaining("for `key`")])
    })
  )

  it.effect("replay from the checked-in cassette with labels", () =>
    Effect.map(replay(fixture("cassette-v1-labels.har"), ask({ key: two }, { key: one })), (replayed) =>
      expect(replayed).toEqual([["answer 1", "answer 0"], []])
    )
  )

  it.effect("replay in order, with a warning, from the checked-in cassette that hid ordinary values", () =>
    Effect.gen(function* () {
      const har = fixture("cassette-v1-over-redacted.har")
      expect(yield* replay(har, ask({ key: "colour" }, { key: "size" }, { key: "colour" }))).toEqual([
        ["answer 0", "answer 1", "answer 0"],
        [expect.stringContaining("may give the wrong response to GET https://api.example.com/3/x?key=colour")]
      ])
      // The second of these was recorded once the cookie `theme=dark` was set.
      expect(yield* replay(har, ask({ q: "dark" }, { q: "dark" }, { q: "dark" }))).toEqual([
        ["answer 2", "answer 4", "answer 4"],
        []
      ])
    })
  )
})

it.effect("a walk by nextPageToken replays the same items", () =>
  Effect.gen(function* () {
    const tokens = [undefined, one, "eyJhbGciOiJIUzI1NiJ9.eyJwYWdlIjozfQ.c2ln"]
    const pages = tokens.map((_, at) => JSON.stringify({ items: [at], nextPageToken: tokens[at + 1] }))
    const walk = (pageToken) =>
      Effect.flatMap(ask({ pageToken }), ([text]) => {
        const { nextPageToken } = JSON.parse(text)
        return Effect.map(nextPageToken ? walk(nextPageToken) : Effect.succeed([]), (rest) => [text, ...rest])
      })
    const har = yield* record(walk(), (url) => pages[tokens.indexOf(url.searchParams.get("pageToken") ?? undefined)])
    expect(yield* replay(har, walk())).toEqual([pages, []])
  })
)

it.effect("a cookie that is a setting changes nothing, and one that is a secret is hidden everywhere", () =>
  Effect.gen(function* () {
    const headers = [
      ["set-cookie", "theme=dark"],
      ["set-cookie", "tz=Europe/Berlin"],
      ["set-cookie", `id=${one}`]
    ]
    const answer = () => new Response(`A dark night in Europe/Berlin, for ${one}`, { headers })
    const client = { middleware: [CookieJar.make()] }
    const har = yield* record(ask({}, {}), answer, client)
    for (const cookie of ["theme=dark", "id=<redacted>"]) expect(har).toContain(cookie)
    expect(yield* replay(har, ask({}, {}), client)).toEqual([
      Array(2).fill("A dark night in Europe/Berlin, for <redacted>"),
      []
    ])
  })
)

it.effect("a guess that the program passes on is hidden in that request too, which still replays", () =>
  Effect.gen(function* () {
    const program = Effect.flatMap(ask({}), ([text]) => ask({ id: JSON.parse(text).session }))
    const har = yield* record(program, (_, index) => (index === 0 ? JSON.stringify({ session: one }) : "done"))
    expect(har).not.toContain(one)
    expect(yield* replay(har, program)).toEqual([["done"], []])
  })
)

it.effect("a client's own names apply to its cassette", () =>
  Effect.gen(function* () {
    const client = { redact: ["ssn"], keep: ["token"] }
    const har = yield* record(ask({ token: "ETH-USD" }), () => '{"token":"ETH-USD","ssn":"078-05-1120"}', client)
    expect(yield* replay(har, ask({ token: "ETH-USD" }), client)).toEqual([
      ['{"token":"ETH-USD","ssn":"<redacted>"}'],
      []
    ])
  })
)

describe("GitHub's recorded exchanges", () => {
  const folder = new URL("../../node_modules/@octokit/fixtures/scenarios/api.github.com/", import.meta.url)
  const textOf = (body) => (typeof body === "string" ? body : JSON.stringify(body))

  it.effect.each(readdirSync(folder))("%s loses its token and nothing else", (scenario) =>
    Effect.gen(function* () {
      const exchanges = JSON.parse(readFileSync(new URL(`${scenario}/normalized-fixture.json`, folder), "utf8"))
      const responseOf = ({ headers, response, responseIsBinary, status }) => {
        const body = responseIsBinary ? Buffer.from(response, "hex") : Buffer.from(textOf(response))
        const { "content-length": _, "transfer-encoding": __, ...rest } = headers
        return new Response(body.length === 0 ? null : body, { status, headers: rest })
      }
      const contentOf = (response) =>
        Effect.map(response.arrayBuffer, (body) => [
          response.status,
          { ...response.headers },
          Buffer.from(body).toString("latin1")
        ])
      const program = Effect.forEach(exchanges, ({ body, method, path, reqheaders, scope }) =>
        HttpClientRequest.make(method.toUpperCase())(scope + path).pipe(
          (request) => (body ? HttpClientRequest.bodyText(request, textOf(body)) : request),
          HttpClientRequest.setHeaders(reqheaders),
          // The fixtures give their token the same digits as a commit.
          HttpClientRequest.bearerToken(one),
          HttpClient.execute,
          Effect.flatMap(contentOf)
        )
      )
      let live
      const run = Effect.tap(program, (seen) => void (live = seen))
      const har = yield* record(run, (_, index) => responseOf(exchanges[index]))
      expect(yield* replay(har, program)).toEqual([live, []])
      expect(har.match(/redacted/g)).toHaveLength(exchanges.length)
      expect(har).not.toContain(one)
    })
  )
})
