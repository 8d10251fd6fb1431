import { FetchHttpClient, HttpClient, HttpClientRequest } from "@effect/platform"
import { NodeFileSystem } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Schema, Stream } from "effect"
import { Auth, Decoder, Endpoint } from "effect-networking"
import { Cassette } from "effect-networking/testing"
import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { fileURLToPath } from "node:url"
import { gzipSync } from "node:zlib"
import { scratchDirectory } from "../support/certificates.js"
import { Accounts, addMovie, fetchMovie, movie, Movies, refresh, User } from "../support/movies.js"
import { drop, json, reply, script, serve } from "../support/server.js"
import { death, transports } from "./transports.js"

const fixture = (name) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url))
const on = (baseUrl, transport, options = {}) =>
  Effect.provide(
    Movies.layer({ baseUrl, retry: false, ...options }).pipe(
      Layer.provideMerge(transport),
      Layer.provide(NodeFileSystem.layer)
    )
  )
const text = (path) => Endpoint.get(path, { success: Decoder.text })
const bytes = (path) => Endpoint.get(path, { success: Decoder.bytes })

/** Runs a program against a server while recording, and then from the recording. */
const both = (handler, program, { options, recording, transport = FetchHttpClient.layer } = {}) =>
  Effect.gen(function* () {
    const server = yield* serve(handler)
    let har
    const recorder = Cassette.recordWith((saved) => Effect.sync(() => (har = saved)), recording)
    const live = yield* program(server.url).pipe(on(server.url, Layer.provide(recorder, transport), options))
    const count = server.requests.length
    const replayed = yield* program(server.url).pipe(on(server.url, Cassette.fromHar(har), options))
    expect(server.requests).toHaveLength(count)
    return { live, replayed, har, url: server.url }
  })

describe.each(transports)("over %s", (_, transport) => {
  it.scopedLive("a body that a wrapper below has read is recorded, and reaches the call", () =>
    Effect.gen(function* () {
      const reading = Effect.map(
        HttpClient.HttpClient,
        HttpClient.tap((response) => response.text)
      )
      const { live, replayed } = yield* both(reply(200, "café"), () => Movies.call(text("/")), {
        transport: Layer.provide(Layer.effect(HttpClient.HttpClient, reading), transport)
      })
      expect([live, replayed]).toEqual(["café", "café"])
    })
  )

  it.scopedLive("a body that a wrapper below has taken as a stream fails the call, and is not taken for empty", () =>
    Effect.gen(function* () {
      const draining = Effect.map(
        HttpClient.HttpClient,
        HttpClient.tap((response) => Stream.runDrain(response.stream))
      )
      const { live } = yield* both(reply(200, "café"), () => Effect.flip(Movies.call(text("/"))), {
        transport: Layer.provide(Layer.effect(HttpClient.HttpClient, draining), transport)
      })
      expect(live.message).toMatch(/Protocol.*has read the body|has been read already/)
    })
  )

  it.scopedLive("redirects, gzip, charsets, binary, streams, repeats and faults replay as they happened", () =>
    Effect.gen(function* () {
      const routes = {
        "/old": reply(302, "", { location: "/gzip" }),
        "/gzip": reply(200, gzipSync("café"), { "content-encoding": "gzip" }),
        "/latin": reply(200, Buffer.from("café", "latin1"), { "content-type": "text/plain; charset=iso-8859-1" }),
        "/binary": reply(200, Uint8Array.of(0, 255, 128)),
        "/stream": (_, response) => response.write("one ", () => response.end("two")),
        "/endless": (_, response) => response.write("x"),
        "/count": ({ index }, response) => response.end(`${index}`),
        "/cut": (_, response) =>
          response.writeHead(200, { "content-length": 9 }).write("abc", () => response.destroy()),
        "/drop": drop
      }
      const fault = (path) => Effect.map(Effect.flip(Movies.call(text(path))), ({ reason, unsent }) => [reason, unsent])
      const { live, replayed } = yield* both(
        (request, response) => routes[request.url](request, response),
        () =>
          Effect.all([
            ...["/count", "/count", "/old", "/latin"].map((path) => Movies.call(text(path))),
            Movies.call(bytes("/binary")),
            Stream.mkString(Movies.stream(text("/stream"))),
            Stream.mkString(Stream.take(Movies.stream(text("/endless")), 1)),
            fault("/cut"),
            fault("/drop")
          ]),
        { transport }
      )
      const broken = ["Transport", false]
      expect(live).toEqual(["0", "1", "café", "café", Uint8Array.of(0, 255, 128), "one two", "x", broken, broken])
      expect(replayed).toEqual(live)
    })
  )

  it.scopedLive("a login and a refresh replay from a recording that holds none of their secrets", () =>
    Effect.gen(function* () {
      const login = Endpoint.post("/login", {
        body: Schema.Struct({ user: Schema.String, password: Schema.String, pin: Schema.Int }),
        success: Schema.Struct({
          jot: Schema.String,
          refreshToken: Schema.String,
          refresh_token_expires_in: Schema.Int,
          otp: Schema.Int,
          ssn: Schema.String,
          session: Schema.Struct({ id: Schema.String, status: Schema.Literal("active"), started: Schema.Date })
        })
      })
      const session = { id: "SECRET-id", status: "active", started: "2024-01-02T03:04:05.000Z" }
      const granted = {
        jot: "SECRET-a1",
        refreshToken: "SECRET-r1",
        refresh_token_expires_in: 60,
        otp: 918273,
        ssn: "SECRET-ssn",
        session
      }
      const program = (baseUrl) =>
        Effect.gen(function* () {
          const reply = yield* Accounts.call(login, { body: { user: "u", password: 'SECRET "p"', pin: 918274 } })
          yield* User.signIn({ accessToken: reply.jot, refreshToken: reply.refreshToken })
          return [reply.refresh_token_expires_in, yield* fetchMovie]
        }).pipe(
          Effect.provide(
            Movies.layer({ baseUrl, auth: Auth.session(User), query: { api_key: "SECRET-q" } }).pipe(
              Layer.provideMerge(User.layer({ refresh })),
              Layer.provideMerge(Accounts.layer({ baseUrl }))
            )
          )
        )
      const { har, live, replayed } = yield* both(
        script(
          json(granted, 200, { "set-cookie": ["a=SECRET-c1; Path=/", "b=SECRET-c2; HttpOnly"] }),
          json({ message: "SECRET-a1 has expired, cookie SECRET-c1" }, 401),
          reply(200, gzipSync('{"accessToken":"SECRET-a2"}'), { "content-encoding": "gzip" }),
          json(movie)
        ),
        program,
        { transport, recording: { redact: ["SSN"] } }
      )
      expect([live, replayed]).toEqual([
        [60, movie],
        [60, movie]
      ])
      expect(har).not.toMatch(/SECRET|91827[34]|base64/)
      expect(har).toContain('"a=<redacted>; Path=/"')
      expect(har).toContain('"b=<redacted>; HttpOnly"')
    })
  )

  it.scopedLive("forms, multipart and streamed uploads of a bare HttpClient match by their content", () =>
    Effect.gen(function* () {
      const form = new FormData()
      form.set("password", "SECRET-m")
      form.set("file", new Blob([Uint8Array.of(0, 255)]), "a.bin")
      const bodies = [
        HttpClientRequest.bodyUrlParams({ client_secret: "SECRET-f", code: "SECRET-code", a: "1" }),
        HttpClientRequest.bodyFormData(form),
        HttpClientRequest.bodyStream(Stream.encodeText(Stream.make("up", "load")))
      ]
      let runs = 0
      const { har, live, replayed } = yield* both(
        ({ body, index }, response) => response.end(index === 2 ? body : `${index}`),
        (url) =>
          Effect.forEach(runs++ ? [...bodies].reverse() : bodies, (body) =>
            Effect.flatMap(HttpClient.execute(body(HttpClientRequest.post(url))), (response) => response.text)
          ),
        { transport }
      )
      expect([live, replayed]).toEqual([
        ["0", "1", "upload"],
        ["upload", "1", "0"]
      ])
      const sent = JSON.parse(har).log.entries.map(({ request: { postData } }) =>
        postData._encoding ? atob(postData.text) : postData.text
      )
      expect(har + sent.join()).not.toContain("SECRET")
    })
  )

  it.scopedLive("a call's own bound holds while recording", () =>
    Effect.gen(function* () {
      const { live, replayed } = yield* both(
        (_, response) => response.write("x".repeat(5000)),
        () => Effect.flip(Movies.call(text("/"))),
        { transport, options: { maxResponseBytes: 100 } }
      )
      expect([live.reason, replayed.reason]).toEqual(["TooLarge", "TooLarge"])
    })
  )
})

it.scopedLive.each([
  ["text/event-stream", 'data: {"token":"SECRET","otp":5}\n\n', 'data: {"token":"<redacted>","otp":0}\n\n'],
  ["application/xml", "<a><password>SECRET</password></a>", "<a><password><redacted></password></a>"],
  [
    "application/json",
    '{"id":12345678901234567890,"total_tokens":7,"key":"k"}',
    '{"id":12345678901234567890,"total_tokens":7,"key":"k"}'
  ],
  ["application/json; charset=utf-16le", Buffer.from('{"token":"SECRET"}', "utf16le"), '{"token":"<redacted>"}']
])("a body of %s loses its secrets, and nothing else", ([type, body, expected]) =>
  Effect.map(
    both(reply(200, body, { "content-type": type }), () => Movies.call(text("/")), { recording: { keep: ["key"] } }),
    ({ replayed }) => expect(replayed).toBe(expected)
  )
)

it.scopedLive(
  "the file is replaced when the Layer closes, and a recording past its bound dies and keeps the rest",
  () =>
    Effect.gen(function* () {
      const server = yield* serve(script(json(movie), reply(200, "x".repeat(9000))))
      const directory = yield* scratchDirectory
      const path = `${directory}/movies.har`
      writeFileSync(path, "old")
      yield* Effect.gen(function* () {
        yield* fetchMovie
        expect(yield* death(Movies.call(text("/big")))).toContain("maxBytes of 4096")
        expect(readFileSync(path, "utf8")).toBe("old")
      }).pipe(on(server.url, Layer.provide(Cassette.record(path, { maxBytes: 4096 }), FetchHttpClient.layer)))
      expect(readdirSync(directory)).toEqual(["movies.har"])
      expect(yield* fetchMovie.pipe(on(server.url, Cassette.replay(path)))).toEqual(movie)
      for (const layer of [Cassette.record(directory), Cassette.record(`${path}/a.har`), Cassette.replay(`${path}x`)]) {
        const error = yield* Effect.flip(Effect.void.pipe(on(server.url, Layer.provide(layer, FetchHttpClient.layer))))
        expect(error).toMatchObject({ _tag: "CassetteError", reason: "File" })
      }
    })
)

describe("the checked-in cassette of version 1", () => {
  const replaying = (query) => on("https://api.example.com/3", Cassette.replay(fixture("cassette-v1.har")), { query })

  it.effect("matches whatever the order of the query and the redacted values", () =>
    Effect.gen(function* () {
      expect(yield* fetchMovie).toEqual(movie)
      expect(yield* Movies.call(addMovie, { body: movie })).toEqual(movie)
      expect(yield* Movies.call(bytes("/poster"))).toEqual(Uint8Array.of(0, 255, 128))
      expect(yield* Effect.flip(Movies.call(text("/down")))).toMatchObject({ reason: "Transport", unsent: true })
    }).pipe(replaying({ api_key: "another", v: 2 }))
  )

  it.effect("dies at a miss, and shows the nearest entry", () =>
    Effect.gen(function* () {
      const message = yield* death(Movies.call(addMovie, { body: { ...movie, id: 1 } }))
      expect(message).toContain(
        'Nearest, with another body:\n  POST https://api.example.com/3/movie?v=2&api_key=<redacted> {"id":550,'
      )
      expect(message).not.toContain("another-key")
    }).pipe(replaying({ api_key: "another-key", v: 2 }))
  )
})

describe("a HAR that Chromium saved", () => {
  const saved = readFileSync(fixture("chromium.har"), "utf8")
  const { origin } = new URL(JSON.parse(saved).log.entries[0].request.url)
  const edited = (change) => {
    const har = JSON.parse(saved)
    change(har.log.entries.find(({ request }) => request.url.endsWith("/movie/550")).response)
    return on(origin, Cassette.fromHar(har))
  }

  it.effect.each([
    ["text", saved],
    ["text with a byte-order mark", `\ufeff${saved}`],
    ["UTF-8 with a byte-order mark", Buffer.from(`\ufeff${saved}`)],
    ["UTF-16", Buffer.from(`\ufeff${saved}`, "utf16le")]
  ])("replays from %s", ([, har]) =>
    Effect.gen(function* () {
      expect(yield* fetchMovie).toEqual({ id: 550, title: "Café" })
      expect(yield* Movies.call(bytes("/poster"))).toEqual(Uint8Array.of(0, 255, 128))
    }).pipe(on(origin, Cassette.fromHar(har)))
  )

  it.effect("replays with pseudo-headers, and a 304 that has its body", () =>
    Effect.map(fetchMovie, ({ id }) => expect(id).toBe(550)).pipe(
      edited((response) => ((response.status = 304), response.headers.push({ name: ":status", value: "304" })))
    )
  )

  it.effect("status 0 is a fault", () =>
    Effect.map(Effect.flip(fetchMovie), (error) =>
      expect(error).toMatchObject({ reason: "Transport", unsent: true })
    ).pipe(edited((response) => Object.assign(response, { status: 0, _error: "net::ERR_CONNECTION_REFUSED" })))
  )

  it.effect("a body that was not saved is not taken for an empty one", () =>
    Effect.map(death(fetchMovie), (message) => expect(message).toContain("saved without its body")).pipe(
      edited((response) => delete response.content.text)
    )
  )

  it.effect.each([
    ["it is empty", ""],
    ["cut short", saved.slice(0, 500)],
    ["log: is missing", {}],
    ["log.entries[0].request: is missing", { log: { entries: [{}] } }],
    ["log._cassette: is not 1", { log: { _cassette: 2, entries: [] } }],
    ["request.method: is not an HTTP method", saved.replace('"GET"', '"GET."')],
    ["zip archive", Buffer.from("PK\x03\x04")],
    ["save it as UTF-8", Buffer.from(saved, "latin1")],
    ["content.text: is not valid base64", saved.replace("AP+A", "?")]
  ])("is refused where: %s", ([message, har]) =>
    Effect.map(Effect.flip(Effect.provide(Effect.void, Cassette.fromHar(har))), (error) =>
      expect(error).toMatchObject({ reason: "Invalid", message: expect.stringContaining(message) })
    )
  )
})

it.scopedLive("a kept name keeps its value in the request and its echo", () =>
  Effect.gen(function* () {
    const find = Endpoint.get("/", { query: Schema.Struct({ key: Schema.String }), success: Schema.Unknown })
    const call = () => Movies.call(find, { query: { key: "PROJECT-12" } })
    const { replayed } = yield* both(json({ key: "PROJECT-12" }), call, { recording: { keep: ["key"] } })
    expect(replayed).toEqual({ key: "PROJECT-12" })
  })
)
