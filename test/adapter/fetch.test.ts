import { Effect, Layer, TestClock, TestContext } from "effect"
import { getEventListeners } from "node:events"
import { Adapter, Auth, FetchTransport, Limit, UnauthorizedError } from "effect-networking"
import { describe, expect, it } from "vitest"
import { printedForms } from "../support/printed.js"
import { hang, reply, script } from "../support/server.js"
import { fetchSuite } from "./fetchSuite.js"
import { Api, echo, holding, listen, node, rejection, runner, signedIn, start, text } from "./harness.js"

describe("on NodeTransport", () => fetchSuite(node))

it("joins a relative URL to the base URL, and leaves its query as it is", async () => {
  const { fetch, server } = await start(reply(200), { query: { lang: "en" } })
  for (const url of ["/a", "a?q=%7e+b&flag", "?lang=fr", new URL(`${server.url}/b`)]) await fetch(url)
  const urls = ["/v1/a?lang=en", "/v1/a?q=%7e+b&flag&lang=en", "/v1?lang=fr", "/b?lang=en"]
  expect(server.requests.map(({ url }) => url)).toEqual(urls)
})

it("gives a trusted origin the credentials, and keeps a key in the query out of `url`", async () => {
  const other = await listen(reply(200))
  const auth = Auth.apiKey({ query: "key", value: "hunter2" })
  const { fetch } = await start(reply(200), { auth, trustedOrigins: [other.url] })
  expect((await fetch(`${other.url}/a`)).url).toBe(`${other.url}/a`)
  expect(other.requests[0].url).toBe("/a?key=hunter2")
})

it("sends QUERY and `patch` as they are given, and retries only what is safe", async () => {
  const methods = []
  const transport = FetchTransport.layer({
    fetch: async (_, { method }) => (methods.push(method), new Response("", { status: 503 }))
  })
  const { fetch } = await start(echo, { transport })
  for (const method of ["QUERY", "patch", "post", "LOCK"]) await fetch("/x", { method, body: "b" })
  await fetch("/x", { method: "POST", headers: { "Idempotency-Key": "1" } })
  expect(methods.join(" ")).toBe("QUERY QUERY QUERY patch POST LOCK POST POST POST")
})

it("lets `init` win over the Request", async () => {
  const { fetch, server } = await start(echo)
  const signal = AbortSignal.abort()
  const request = new Request(server.url, { method: "POST", body: "a", headers: { "x-a": "1" }, signal })
  await fetch(request, { method: "PUT", body: "b", headers: [["x-b", "2"]], signal: null })
  const [{ body, headers, method }] = server.requests
  expect([method, String(body), headers["x-a"], headers["x-b"]]).toEqual(["PUT", "b", undefined, "2"])
})

it("leaves an SDK's own authorization alone, unless it is omitted", async () => {
  const headers = { Authorization: "Bearer own" }
  const { fetch, run, server } = await start(script(reply(401), reply(200)))
  expect((await fetch("/x", { headers })).status).toBe(401)
  await (
    await run(Adapter.fetch(Api, { omitHeaders: ["Authorization"] }))
  )("/x", { headers })
  expect(server.requests.map(({ headers }) => headers.authorization)).toEqual(["Bearer own", "Bearer token-old"])
})

it("gives the 401 that ended the session, and then sends nothing", async () => {
  const refresh = () => Effect.fail(new UnauthorizedError({ reason: "Rejected" }))
  const { fetch, server } = await start(reply(401, "expired"), { refresh })
  const response = await fetch("/x")
  expect([response.status, await response.text()]).toEqual([401, "expired"])
  expect((await rejection(fetch("/x"))).cause).toMatchObject({ _tag: "UnauthorizedError", reason: "SignedOut" })
  expect(server.requests).toHaveLength(1)
})

it("refuses bad input with a TypeError that quotes no secret, and sends nothing", async () => {
  const { fetch, server } = await start(echo)
  const used = new Request(server.url, { method: "POST", body: "a" })
  await used.text()
  const locked = new ReadableStream()
  locked.getReader()
  for (const [input, init] of [
    ["/x", { body: "a" }],
    ["/x", { method: "GET /x" }],
    ["/x", { method: "connect" }],
    ["/x", { headers: { authorization: "hunter2\nx" } }],
    ["/x", { redirect: "never" }],
    ["/x", { integrity: "sha256-abc" }],
    ["/x", { method: "POST", body: locked }],
    ["/x", { method: "POST", body: ReadableStream.from([1]) }],
    ["/x", { method: "POST", body: { [Symbol.toStringTag]: "FormData" } }],
    [server.url.replace("//", "//me:hunter2@")],
    ["http://[hunter2"],
    ["data:,a"],
    [used]
  ]) {
    const error = await rejection(fetch(input, init))
    expect(error).toBeInstanceOf(TypeError)
    expect(printedForms(error)).not.toContain("hunter2")
  }
  expect(server.requests).toEqual([])
})

it.each([{ timeout: -1 }, { omitHeaders: "authorization" }, { maxReplayBytes: 0.5 }])(
  "names a bad %o",
  async (options) => {
    const run = runner(Layer.provide(Api.layer({ baseUrl: "http://127.0.0.1" }), node))
    expect(await rejection(run(Adapter.fetch(Api, options)))).toMatchObject({ path: Object.keys(options) })
  }
)

it("sends the bytes that the body had when it was called", async () => {
  const { fetch } = await start(script(reply(503), echo))
  const body = Buffer.from("one")
  const response = fetch("/x", { method: "PUT", body })
  body.fill(0)
  expect(await (await response).text()).toBe("one")
})

it("gives a status that the Response constructor refuses", async () => {
  const { fetch } = await start(reply(999, "denied"))
  const response = (await fetch("/x")).clone()
  expect([response.status, response.ok, await response.text()]).toEqual([999, false, "denied"])
})

it("retries a short body that breaks off, and gives the last one's status", async () => {
  const cut = (_, response) => response.writeHead(200, { "content-length": 9 }).write("half", () => response.destroy())
  const { fetch, server } = await start(script(cut, reply(200, "whole"), cut))
  expect(await (await fetch("/x")).text()).toBe("whole")
  const response = await fetch("/x")
  expect([response.status, server.requests.length]).toEqual([200, 5])
  expect(await rejection(response.text())).toBeInstanceOf(TypeError)
})

it("streams JSON that does not end, to a reader with a buffer of its own", async () => {
  const held = []
  const { fetch } = await start(holding(held, { "content-type": "application/json" }))
  const reader = (await fetch("/watch")).body.getReader({ mode: "byob" })
  expect(text((await reader.read(new Uint8Array(9))).value)).toBe("first")
  held[0].end()
  expect((await reader.read(new Uint8Array(9))).done).toBe(true)
})

it("frees the permit of a short body that nobody reads, though it ends late", async () => {
  const held = []
  const { fetch } = await start(script(holding(held), reply(200)), { middleware: [Limit.concurrency(1)] })
  const unread = await fetch("/x")
  held[0].end(" and last")
  await fetch("/x")
  expect(await unread.text()).toBe("first and last")
})

it("honours an abort before a whole body is read, and leaves no listener on the signal", async () => {
  const { fetch } = await start(script(reply(200, "a", { "content-type": "text/event-stream" }), reply(200, "b")))
  const controller = new AbortController()
  await (await fetch("/x", { signal: controller.signal })).text()
  const response = await fetch("/x", { signal: controller.signal })
  expect(getEventListeners(controller.signal, "abort")).toEqual([])
  controller.abort()
  expect((await rejection(response.text())).name).toBe("AbortError")
})

it("the timeouts end the wait for a response, but not a stream", async () => {
  const held = []
  const server = await listen(script(holding(held, {}), hang))
  const run = runner(Layer.provideMerge(signedIn(server.url, { retry: false }), TestContext.TestContext))
  const fetch = await run(Adapter.fetch(Api, { timeout: "1 second", totalTimeout: "2 seconds" }))
  const reading = (await fetch("/x")).text()
  const waiting = rejection(fetch("/x"))
  await server.until(() => server.requests.length === 2)
  await run(TestClock.adjust("1 hour"))
  expect((await waiting).cause.reason).toBe("Timeout")
  held[0].end(" and last")
  expect(await reading).toBe("first and last")
})
