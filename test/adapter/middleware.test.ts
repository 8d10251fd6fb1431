import { KeyValueStore } from "@effect/platform"
import { Effect, Layer, Metric, Stream } from "effect"
import {
  Adapter,
  CircuitBreaker,
  Control,
  CookieJar,
  Dedupe,
  Endpoint,
  HttpCache,
  Lock,
  Logging,
  Metrics,
  Middleware,
  SessionPool
} from "effect-networking"
import { Cassette, Stub } from "effect-networking/testing"
import { expect, it } from "vitest"
import { withLogs } from "../support/logs.js"
import { getMovie, movie, Movies, stubbed } from "../support/movies.js"
import { withSpans } from "../support/printed.js"
import { reply, script } from "../support/server.js"
import { Api, holding, listen, node, rejection, runner, signedIn, start, text } from "./harness.js"

const fresh = { "cache-control": "max-age=60" }

/** Lets a test wait until calls have reached the middleware that follows. */
const arrivals = (wanted) => {
  let [count, done] = [0, undefined]
  const all = new Promise((resolve) => (done = resolve))
  const middleware = Middleware.make(
    "call",
    (request, next) => (++count === wanted && setImmediate(done), next(request))
  )
  return { all, middleware }
}

it("the cache answers both adapters, revalidates, obeys `cache`, and forgets after a write", async () => {
  const { fetch, http, run, server } = await start(
    (request, response) =>
      request.headers["if-none-match"]
        ? response.writeHead(304).end()
        : response.writeHead(200, { ...fresh, etag: '"1"' }).end(`answer ${request.index}`),
    { middleware: [HttpCache.memory()] }
  )
  const read = async (init?) => (await fetch("/x", init)).text()
  expect([await read(), await read(), await run((await run(http.get("/x"))).text)]).toEqual(Array(3).fill("answer 0"))
  expect([await read({ cache: "no-cache" }), server.requests.length]).toEqual(["answer 0", 2])
  expect((await fetch("/x", { headers: { "if-none-match": '"1"' } })).status).toBe(304)
  expect(await read({ headers: { authorization: "Bearer other" } })).toBe("answer 3")
  await fetch("/x", { method: "PUT" })
  expect(await read()).toBe("answer 5")
})

it("the cache refreshes in the background after the call has ended", async () => {
  const stale = { "cache-control": "max-age=0, stale-while-revalidate=60" }
  const answers = script(reply(200, "old", stale), reply(200, "new", fresh))
  const { fetch, server } = await start(answers, { middleware: [HttpCache.memory()] })
  const read = async () => (await fetch("/x")).text()
  expect([await read(), await read()]).toEqual(["old", "old"])
  await expect.poll(read, { timeout: 20_000 }).toBe("new")
  expect(server.requests).toHaveLength(2)
})

it("the cache stores no stream, and gives a stored redirect only to those who want to see it", async () => {
  const large = reply(200, "x".repeat(1_100_000), fresh)
  const moved = reply(301, "", { ...fresh, location: "/large" })
  const { fetch } = await start((request, response) => (request.url === "/large" ? large : moved)(request, response), {
    middleware: [HttpCache.memory()]
  })
  expect((await fetch("/x", { redirect: "manual" })).status).toBe(301)
  const followed = await fetch("/x")
  for (const response of [followed, await fetch(followed.url), await fetch(followed.url)]) {
    expect((await response.text()).length).toBe(1_100_000)
  }
})

it("Dedupe shares a short response, though the first caller leaves", async () => {
  const { all, middleware } = arrivals(3)
  let answer
  const { fetch, server } = await start((_, response) => (answer = response), {
    middleware: [middleware, Dedupe.make()]
  })
  const controller = new AbortController()
  const first = rejection(fetch("/x", { signal: controller.signal }))
  const others = [fetch("/x"), fetch("/x")]
  await Promise.all([all, server.until(() => server.requests.length === 1)])
  controller.abort()
  await first
  answer.end("shared")
  expect(await Promise.all(others.map(async (response) => (await response).text()))).toEqual(["shared", "shared"])
  expect(server.requests).toHaveLength(1)
})

it("Dedupe gives each caller a stream of its own", async () => {
  const { fetch, server } = await start(holding(), { middleware: [Dedupe.make()] })
  for (const response of await Promise.all([fetch("/x"), fetch("/x")])) {
    const reader = response.body.getReader()
    expect(text((await reader.read()).value)).toBe("first")
    await reader.cancel()
  }
  await server.until(() => server.counts.pending === 0)
})

it("cookies, retry.when and the circuit breaker apply", async () => {
  const answers = script(reply(200, "throttled", { "set-cookie": "a=1" }), reply(200, "ok"), reply(500))
  const { fetch, server } = await start(answers, {
    middleware: [CookieJar.make(), CircuitBreaker.make()],
    retry: { when: ({ body }) => text(body) === "throttled", statuses: [] }
  })
  expect([await (await fetch("/x")).text(), server.requests[1].headers.cookie]).toEqual(["ok", "a=1"])
  const untilOpen = () => fetch("/x").then(untilOpen)
  expect((await rejection(untilOpen())).cause.reason).toBe("CircuitOpen")
})

it("cancelAll ends a body that is being read", async () => {
  class Traffic extends Control.Tag("Traffic")<Traffic>() {}
  const server = await listen(holding())
  const run = runner(Layer.provideMerge(signedIn(server.url, { middleware: [Traffic.middleware] }), Traffic.layer()))
  const reading = rejection((await (await run(Adapter.fetch(Api)))("/x")).text())
  await run(Traffic.cancelAll)
  expect((await reading).cause.reason).toBe("Cancelled")
  await server.until(() => server.counts.pending === 0)
})

it("logs, spans and metrics have no secret, and few labels", async () => {
  const middleware = [Metrics.make(), Logging.make({ bodies: true, headers: "all" })]
  const { run } = await start(reply(404, "no token-old here"), { middleware })
  const calls = Effect.flatMap(Adapter.fetch(Api), (fetch) =>
    Effect.promise(async () => {
      for (const method of ["PROPFIND", "REPORT"]) await fetch(`/${method}?api_key=hunter2`, { method })
    })
  )
  const { exit, spans } = await run(
    withSpans(withLogs(Effect.withSpan(Effect.tagMetrics(calls, "test", "adapter"), "sdk")))
  )
  const attributes = spans.map((span) => Object.fromEntries(span.attributes))
  expect(spans.map(({ name, parent }) => [name, parent.value?.name])).toEqual([
    ["sdk", undefined],
    ["PROPFIND /*", "sdk"],
    ["REPORT /*", "sdk"]
  ])
  expect(attributes[1]).toMatchObject({ "http.request.method": "PROPFIND", "error.type": "404" })
  const printed = JSON.stringify([attributes, exit.value.entries])
  expect(printed).toContain("no <redacted> here")
  expect(printed).not.toMatch(/hunter2|token-old/)
  const series = (await run(Metric.snapshot)).filter(({ metricKey }) =>
    metricKey.tags.some(({ value }) => value === "adapter")
  )
  const timed = series.filter(({ metricKey }) => metricKey.name === "http.client.request.duration")
  expect(timed.map(({ metricState }) => metricState.count)).toEqual([2])
})

it("an HttpClient calls as the user of each request, and a fetch as the user who made it", async () => {
  class Users extends SessionPool.Tag("Users")<Users>() {}
  const server = await listen((request, response) =>
    reply(200, request.headers.authorization, fresh)(request, response)
  )
  const run = runner(
    Api.layer({ baseUrl: server.url, auth: Users.auth, middleware: [HttpCache.memory()] }).pipe(
      Layer.provideMerge(Users.layer({ refresh: () => Effect.die("not needed") })),
      Layer.provide([node, KeyValueStore.layerMemory, Lock.layerMemory])
    )
  )
  for (const user of ["ann", "bob"]) await run(Users.signIn(user, { accessToken: `token-${user}` }))
  const [http, fetch] = await run(Users.as("ann")(Effect.all([Adapter.httpClient(Api), Adapter.fetch(Api)])))
  expect(await (await fetch("/me")).text()).toBe("Bearer token-ann")
  expect(await run((await run(Users.as("bob")(http.get("/me")))).text)).toBe("Bearer token-bob")
  expect((await rejection(run(http.get("/me")))).cause.reason).toBe("SignedOut")
})

it("a stub answers by the URL, and a request with none is a defect that names it", async () => {
  const events = Endpoint.get("/events")
  const routes = [
    Stub.on(getMovie, ({ params }) => Stub.ok({ ...movie, id: params.id })),
    Stub.on(events, Stub.stream(Stream.concat(Stream.make("first"), Stream.never)))
  ]
  const fetch = await Effect.runPromise(stubbed(routes)(Adapter.fetch(Movies)))
  expect(await (await fetch("/movie/7")).json()).toEqual({ ...movie, id: 7 })
  const reader = (await fetch("/events")).body.getReader()
  expect(text((await reader.read()).value)).toBe("first")
  await reader.cancel()
  expect((await rejection(fetch("/movies"))).message).toMatch(/No stub matches GET \S+\/3\/movies\n/)
})

it("a cassette records an SDK's requests and replays them", async () => {
  const server = await listen(reply(422, "e".repeat(100_000)))
  const read = (transport) =>
    Effect.flatMap(Adapter.fetch(Api), (fetch) =>
      Effect.promise(async () => (await (await fetch("/x", { method: "POST", body: "b" })).text()).length)
    ).pipe(Effect.provide(signedIn(server.url, { transport })), Effect.runPromise)
  let har
  const recording = Cassette.recordWith((text) => Effect.sync(() => (har = text)))
  expect([await read(Layer.provide(recording, node)), await read(Cassette.fromHar(har))]).toEqual([100_000, 100_000])
  expect([server.requests.length, har.includes("token-old")]).toEqual([1, false])
})
