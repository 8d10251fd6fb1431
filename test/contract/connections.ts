import { Deferred, Effect, Exit, Fiber, Stream, TestClock, TestContext } from "effect"
import { Body, Decoder, Endpoint, Middleware } from "effect-networking"
import { readFileSync } from "node:fs"
import { expect } from "vitest"
import { freePort } from "../support/process.js"
import { drop, garble, type Handler, hang, json, reply, script, serve, serveDirectly } from "../support/server.js"
import { clientOf, endless, getItem, guarded, item, ok, postItem, setUp, signedIn, type Test } from "./harness.js"
import { inBrowser, onBun, onDeno, onNode } from "./runtime.js"

const stall: Handler = (_, response) => response.writeHead(200).write('{"name":')
const upload = Endpoint.put("/file", { body: Body.stream })
const pem = readFileSync(new URL("selfSigned.pem", import.meta.url))
/** Only Node never resends a request by itself after a reset of a reused connection. */
const reuse = (isSafe: boolean) => (isSafe ? {} : { connection: "close" })
const tlsFault = inBrowser ? "Transport" : "Tls"

export const connections = (test: Test) => {
  test("a POST that the server applies and then drops is sent once", function* () {
    const { api, server } = yield* setUp(script(json(item, 200, reuse(!inBrowser && !onDeno)), drop))
    yield* api.call(getItem)
    expect(yield* Effect.flip(api.call(postItem, { body: item }))).toMatchObject({ reason: "Transport" })
    expect(server.requests.map(({ method }) => method)).toEqual(["GET", "POST"])
  })

  for (const [name, body] of [
    ["bytes", { endpoint: postItem, body: item }],
    ["a file", { endpoint: Endpoint.post("/file", { body: Body.stream }), body: new Blob([JSON.stringify(item)]) }]
  ] as const) {
    test(`a POST of ${name} to a refused port is retried`, function* () {
      const port = yield* freePort
      const start = yield* Effect.cached(serve(ok, { port }))
      const { protocol } = new URL((yield* serve(ok)).url)
      const startLate = Middleware.make("attempt", (request, next) =>
        request.attempt === 2 ? Effect.zipRight(start, next(request)) : next(request)
      )
      const api = yield* clientOf(`${protocol}//127.0.0.1:${port}`, { middleware: [startLate] })
      yield* api.call(body.endpoint, { body: body.body })
      expect((yield* start).requests.map((request) => String(request.body))).toEqual([JSON.stringify(item)])
    })
  }

  test("transport errors and 503s share one counter", function* () {
    const { api, server } = yield* setUp(script(drop, reply(503, "", reuse(onNode)), drop, ok))
    expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ reason: "Transport" })
    expect(server.requests).toHaveLength(3)
  })

  test("a 408 is retried and a 501 is not", function* () {
    const { api, server } = yield* setUp(script(reply(408), reply(501), ok))
    expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ status: 501 })
    expect(server.requests).toHaveLength(2)
  })

  test("an answer that is not HTTP is a LoadingError", function* () {
    const { api } = yield* setUp(garble("HTTP/1.1 200 OK\r\nnot HTTP\0"))
    expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ _tag: "LoadingError" })
  })

  test("a body that stalls after the headers is a Timeout, and is aborted", function* () {
    const { api, server } = yield* setUp(stall, { retry: false, timeout: 300 })
    expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ reason: "Timeout" })
    yield* server.until(() => server.counts.pending === 0)
  })

  test("the second try has a fresh timeout", function* () {
    let answer = () => {}
    const { api, server } = yield* setUp((request, response) => (answer = () => void ok(request, response)))
    yield* Effect.gen(function* () {
      const call = yield* Effect.fork(api.call(getItem))
      yield* server.until(() => server.requests.length === 1)
      yield* TestClock.adjust("30 seconds")
      yield* server.until(() => server.requests.length === 2)
      yield* TestClock.adjust("29 seconds")
      answer()
      expect(yield* Fiber.join(call)).toEqual(item)
    }).pipe(Effect.provide(TestContext.TestContext))
    expect(server.requests).toHaveLength(2)
  })

  const stallInGzip: Handler = (_, response) => response.writeHead(200, { "content-encoding": "gzip" }).write("\x1f")
  for (const [name, handler] of Object.entries({
    "the headers": hang,
    "the body": stall,
    "a gzip body": stallInGzip
  })) {
    test(`interruption while waiting for ${name} aborts the request`, function* () {
      const { api, server } = yield* setUp(script(handler, ok))
      const call = yield* Effect.fork(api.call(getItem))
      yield* server.until(() => server.requests.length === 1)
      // By the end of a second exchange, the client has read what there is of the first.
      // It has another URL, since Chromium would make it wait for the first in its cache.
      yield* api.call(Endpoint.get("/other"))
      expect(Exit.isInterrupted(yield* Fiber.interrupt(call))).toBe(true)
      yield* server.until(() => server.counts.pending === 0)
    })
  }

  test("interruption during an upload aborts the request and ends its stream", function* () {
    const { api, server } = yield* setUp(ok)
    const ended = yield* Deferred.make<void>()
    const stream = Stream.concat(Stream.make(Buffer.from("start")), Stream.never).pipe(
      Stream.ensuring(Deferred.succeed(ended, undefined))
    )
    const call = yield* Effect.fork(api.call(upload, { body: { stream } }))
    yield* server.until(() => server.counts.pending === 1)
    yield* Fiber.interrupt(call)
    yield* server.until(() => server.counts.pending === 0)
    yield* ended
    expect(server.requests).toEqual([])
  })

  test("a connection that is reset during an upload is a Transport error, and ends the stream", function* () {
    const server = yield* serve(ok, { onUpload: () => server.reset() })
    const api = yield* clientOf(server.url)
    const ended = yield* Deferred.make<void>()
    const stream = Stream.repeatValue(Buffer.alloc(65_536)).pipe(Stream.ensuring(Deferred.succeed(ended, undefined)))
    expect(yield* Effect.flip(api.call(upload, { body: { stream } }))).toMatchObject({ reason: "Transport" })
    yield* ended
  })

  test("retried, ignored and oversized bodies leave no connection held", function* () {
    const { api, server } = yield* setUp(
      (request, response) => endless(Number(request.url.slice(1)))(request, response),
      {
        maxResponseBytes: 100_000
      }
    )
    for (let round = 0; round < 5; round++) {
      expect(yield* Effect.flip(api.call(Endpoint.get("/503")))).toMatchObject({ status: 503 })
      yield* api.call(Endpoint.get("/200"))
      const error = yield* Effect.flip(api.call(Endpoint.get("/200", { success: Decoder.bytes })))
      expect(error).toMatchObject({ reason: "TooLarge" })
    }
    // Chromium may repeat a GET whose URL was dropped a moment before.
    if (inBrowser) expect(server.requests.length).toBeGreaterThanOrEqual(25)
    else expect(server.requests).toHaveLength(25)
    yield* server.until(() => server.counts.pending === 0)
  })

  test("connections are reused after successes, failures and ignored bodies", function* () {
    const { api, server } = yield* setUp((request, response) =>
      [ok, reply(404, "missing"), reply(204)][request.index % 3]!(request, response)
    )
    for (let round = 0; round < 30; round++) yield* Effect.ignore(api.call(round % 2 ? getItem : Endpoint.get("/")))
    expect(server.requests).toHaveLength(30)
    // A pool may open a spare while it takes a connection back. One without keep-alive closes each by itself.
    if (server.requests[0]!.headers.connection === "close") expect(server.counts.accepted).toBe(30)
    else expect(server.counts.accepted).toBeLessThanOrEqual(3)
  })

  test("a self-signed certificate is a Tls error, and is not retried", function* () {
    const server = yield* serveDirectly(ok, { tls: { key: pem, cert: pem } })
    const api = yield* clientOf(server.url)
    expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ reason: tlsFault })
    if (inBrowser) expect(server.requests).toEqual([])
    else expect([server.counts.accepted, server.requests.length]).toEqual([1, 0])
  })

  test("https to a plain port is a Tls error", function* () {
    const api = yield* clientOf((yield* serveDirectly(ok)).url.replace("http", "https"))
    expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ reason: tlsFault })
  })

  test("1,000 calls that get 401 together cause one refresh", function* () {
    const held: Array<() => void> = []
    // The runtime queues the others, which have their token by then.
    const atOnce = inBrowser ? 1 : onBun ? 256 : 1000
    // A browser needs a preflight for each.
    const calls = inBrowser ? 50 : 1000
    const server = yield* serve((request, response) => {
      if (request.index >= atOnce) return guarded(request, response)
      if (held.push(() => guarded(request, response)) === atOnce) held.forEach((answer) => answer())
    })
    const { api, issuer } = yield* signedIn(server.url)
    const values = yield* Effect.all(Array(calls).fill(api.call(getItem)), { concurrency: "unbounded" })
    expect(values).toEqual(Array(calls).fill(item))
    expect([issuer.requests.length, server.requests.length]).toEqual([1, 2 * calls])
  })
}
