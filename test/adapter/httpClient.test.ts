import { Cookies, HttpBody, HttpClient, HttpClientRequest } from "@effect/platform"
import { Effect, Fiber, Layer, Stream } from "effect"
import { Adapter, ApiClient, Auth, Decoder, Endpoint, HttpCache } from "effect-networking"
import { describe, expect, it } from "vitest"
import { printedForms } from "../support/printed.js"
import { transports } from "../contract/transports.js"
import { drop, hang, reply, script } from "../support/server.js"
import {
  Api,
  atOnce,
  echo,
  holding,
  listen,
  rejection,
  runner,
  signedIn,
  start,
  text,
  troubled,
  User
} from "./harness.js"

const textOf = Effect.flatMap((response) => response.text)

it("sends urlParams and no hash, on the base URL or on one that a wrapper adds", async () => {
  const { http, run, server } = await start(reply(200))
  await run(http.get("/a?x=%7e", { urlParams: { y: ["1", "b c"] }, hash: "part" }))
  await run(HttpClient.mapRequest(http, HttpClientRequest.prependUrl(`${server.url}/v2`)).get("/a"))
  expect(server.requests.map(({ url }) => url)).toEqual(["/v1/a?x=%7e&y=1&y=b+c", "/v2/a"])
})

it.each([
  [HttpBody.unsafeJson({ a: 1 }), '{"a":1}', "application/json"],
  [HttpBody.raw("raw", { contentType: "text/csv" }), "raw", "text/csv"],
  [HttpBody.stream(Stream.encodeText(Stream.make("a", "b")), "text/csv"), "ab", "text/csv"],
  [HttpBody.stream(Stream.encodeText(Stream.make("a", "b")), "text/csv", 2), "ab", "text/csv"],
  [HttpBody.formDataRecord({ a: "b" }), expect.stringContaining('name="a"'), expect.stringContaining("boundary=")]
])("resends a body after a 503 and a 401: %#", async (body, sent, type) => {
  const { http, run, server } = await start(troubled(echo))
  expect(await run(textOf(http.execute(HttpClientRequest.make("PROPFIND")("/x", { body }))))).toEqual(sent)
  expect(server.requests.map(({ headers }) => headers["content-type"])).toEqual([type, type, type])
})

it("gives any status with all of its body and its cookies, as often as it is asked", async () => {
  const body = "x".repeat(2_000_000)
  const { http, run } = await start(
    reply(503, body, { "set-cookie": ["a=1", "b=2; Expires=Wed, 21 Oct 2099 07:28:00 GMT"] })
  )
  const response = await run(http.get("/x"))
  expect([response.status, Cookies.toRecord(response.cookies)]).toEqual([503, { a: "1", b: "2" }])
  expect([(await run(response.text)).length, (await run(response.arrayBuffer)).byteLength]).toEqual([2e6, 2e6])
})

it("fails with the platform's errors", async () => {
  const held = []
  const answers = script(drop, holding(held), reply(404), reply(200, "x".repeat(101)))
  const { http, run } = await start(answers, { retry: false, maxResponseBytes: 100 })
  const failure = async (effect) => {
    const { _tag, reason } = await rejection(run(effect))
    return `${_tag} ${reason}`
  }
  expect(await failure(http.get("ftp://127.0.0.1/x"))).toBe("RequestError InvalidUrl")
  expect(await failure(http.get("/x", { headers: { a: "b\nc" } }))).toBe("RequestError Encode")
  expect(await rejection(run(http.get("/x")))).toMatchObject({ reason: "Transport", cause: { _tag: "LoadingError" } })
  const response = await run(http.get("/x"))
  held[0].destroy()
  expect(await failure(response.text)).toBe("ResponseError Decode")
  expect(await failure(HttpClient.filterStatusOk(http).get("/x"))).toBe("ResponseError StatusCode")
  expect(await failure(textOf(http.get("/x")))).toBe("ResponseError Decode")
})

it("frees the connection on an interruption, at the end of a Stream, and with the Scope of withScope", async () => {
  const { http, run, server } = await start(script(hang, holding()))
  const freed = () => server.until(() => server.counts.pending === 0)
  const fiber = await run(Effect.forkDaemon(http.get("/x")))
  await server.until(() => server.requests.length === 1)
  await run(Fiber.interrupt(fiber))
  await freed()
  const response = await run(http.get("/x"))
  expect(text((await run(Stream.runHead(response.stream))).value)).toBe("first")
  await freed()
  expect((await rejection(run(response.text))).message).toContain("read already")
  const scoped = await run(Effect.scoped(HttpClient.withScope(http).get("/x")))
  await freed()
  expect((await rejection(run(scoped.text))).message).toContain("released")
})

describe.each(transports.filter(([name]) => /^(FetchHttpClient|FetchTransport|NodeTransport).layer$/.test(name)))(
  "under another client, on %s",
  (_, transport) => {
    class Outer extends ApiClient.Tag("Outer")<Outer>() {}
    const get = Endpoint.get("/x", { success: Decoder.text })
    const nested = (server, outer = {}, inner = {}) =>
      runner(
        Outer.layer({ baseUrl: server.url, retry: atOnce, ...outer }).pipe(
          Layer.provide(Layer.effect(HttpClient.HttpClient, Adapter.httpClient(Api))),
          Layer.provideMerge(signedIn(server.url, { transport, ...inner }))
        )
      )

    it("refreshes inside, and retries in one layer only", async () => {
      const server = await listen(script(reply(401), reply(200, "ok"), reply(503)))
      const run = nested(server)
      expect(await run(Outer.call(get))).toBe("ok")
      const tries = async (call) => -server.requests.length + (await rejection(run(call)), server.requests.length)
      expect(await tries(Outer.call(get))).toBe(3)
      expect(await tries(Outer.call(get, {}, { retry: false }))).toBe(3)
      expect(await tries(Outer.call(Endpoint.get("/x", { idempotent: false }), {}, { retry: false }))).toBe(1)
      await run(User.signOut)
      expect(await rejection(run(Outer.call(get)))).toMatchObject({ _tag: "UnauthorizedError", reason: "SignedOut" })
    })

    it("keeps the credentials of both from another origin, and from where that one leads", async () => {
      const other = await listen((...parts) => reply(302, "", { location: `${server.url}/back` })(...parts))
      const away = (request, response) =>
        reply(302, "", { location: other.url + request.url.replace("/x", "/y") })(request, response)
      const server = await listen(script(away, reply(200, "back")))
      const run = nested(
        server,
        { auth: Auth.apiKey({ header: "x-outer", value: "hunter2-outer" }) },
        { auth: Auth.apiKey({ query: "k", value: "hunter2-inner" }), headers: { "x-api-key": "hunter2-fixed" } }
      )
      expect(await run(Outer.response(get))).toMatchObject({ value: "back", url: `${server.url}/back` })
      const secrets = ({ headers, url }) => JSON.stringify([headers, url]).match(/hunter2/g)?.length ?? 0
      expect([...server.requests, ...other.requests].map(secrets)).toEqual([3, 0, 0])
    })

    it("does not cache one user's response for another, or print the inner token", async () => {
      const mine = (status) => (request, response) =>
        reply(status, `for ${request.headers.authorization.slice(7)}`, { "cache-control": "max-age=60" })(
          request,
          response
        )
      const server = await listen(script(mine(200), mine(200), mine(400)))
      const run = nested(server, { middleware: [HttpCache.memory()] })
      expect(await run(Outer.call(get))).toBe("for token-old")
      await run(User.signIn({ accessToken: "hunter2-second" }))
      expect(await run(Outer.call(get))).toBe("for hunter2-second")
      expect(printedForms(await rejection(run(Outer.call(get))))).not.toContain("hunter2")
    })
  }
)
