/** The adapters under code that we did not write, and what takes real time or a garbage collection. */
import {
  HttpApi,
  HttpApiBuilder,
  HttpApiClient,
  HttpApiEndpoint,
  HttpApiError,
  HttpApiGroup,
  HttpApiSchema,
  HttpServer,
  HttpServerRequest,
  HttpServerResponse,
  Multipart
} from "@effect/platform"
import { NodeHttpServer } from "@effect/platform-node"
import { Client } from "@modelcontextprotocol/sdk/client/index.js"
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js"
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js"
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js"
import { Octokit } from "@octokit/core"
import { Effect, Layer, Schema } from "effect"
import { Adapter, Limit } from "effect-networking"
import ky, { HTTPError, TimeoutError } from "ky"
import { createServer } from "node:http"
import { describe, expect, it, onTestFinished } from "vitest"
import { transports } from "../contract/transports.js"
import { hang, json, reply, script } from "../support/server.js"
import { fetchSuite } from "./fetchSuite.js"
import { Api, collectUntil, echo, holding, rejection, runner, signedIn, start, troubled } from "./harness.js"

const tokens = (server) => server.requests.map(({ headers }) => headers.authorization.slice("Bearer token-".length))

class NoMovie extends Schema.TaggedError<NoMovie>()(
  "NoMovie",
  { id: Schema.Number },
  HttpApiSchema.annotations({ status: 404 })
) {}
const Movie = Schema.Struct({ id: Schema.Number, title: Schema.String })
const id = HttpApiSchema.param("id", Schema.NumberFromString)
const Poster = HttpApiSchema.Multipart(Schema.Struct({ file: Multipart.SingleFileSchema }))
const MoviesApi = HttpApi.make("movies").add(
  HttpApiGroup.make("movies")
    .add(
      HttpApiEndpoint.get("get")`/movies/${id}`
        .setUrlParams(Schema.Struct({ title: Schema.String }))
        .addSuccess(Movie)
        .addError(NoMovie)
    )
    .add(HttpApiEndpoint.put("save")`/movies`.setPayload(Movie).addSuccess(Movie))
    .add(HttpApiEndpoint.post("poster")`/posters`.setPayload(Poster).addSuccess(Schema.String))
    .add(HttpApiEndpoint.del("remove")`/movies/${id}`.addError(HttpApiError.Unauthorized))
)
const Handlers = HttpApiBuilder.group(MoviesApi, "movies", (handlers) =>
  handlers
    .handle("get", ({ path, urlParams }) =>
      path.id > 0 ? Effect.succeed({ ...path, ...urlParams }) : new NoMovie(path)
    )
    .handle("save", ({ payload }) => Effect.succeed(payload))
    .handle("poster", ({ payload }) => Effect.succeed(payload.file.name))
    .handle("remove", () => new HttpApiError.Unauthorized())
)

describe.each(transports)("on %s", (name, transport) => {
  if (name !== "NodeTransport.layer") fetchSuite(transport)

  it("HttpApiClient survives a 503 and an expired token, and keeps its typed errors", async () => {
    const statuses = []
    const gate = (app) =>
      Effect.gen(function* () {
        const { headers } = yield* HttpServerRequest.HttpServerRequest
        const status = statuses.length === 0 ? 503 : headers.authorization.endsWith("old") ? 401 : 200
        statuses.push(status)
        return status === 200 ? yield* app : HttpServerResponse.empty({ status })
      })
    const { address } = await runner(
      HttpApiBuilder.serve().pipe(
        Layer.provide(HttpApiBuilder.middleware(gate)),
        Layer.provide(Layer.provide(HttpApiBuilder.api(MoviesApi), Handlers)),
        Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 }))
      )
    )(HttpServer.HttpServer)
    const run = runner(signedIn(`http://127.0.0.1:${address.port}`, { transport }))
    const { movies } = await run(HttpApiClient.makeWith(MoviesApi, { httpClient: await run(Adapter.httpClient(Api)) }))
    const movie = { id: 1, title: "a & ü" }
    expect([await run(movies.save({ payload: movie })), statuses]).toEqual([movie, [503, 401, 200]])
    expect(await run(movies.get({ path: movie, urlParams: movie }))).toEqual(movie)
    expect(await rejection(run(movies.get({ path: { id: 0 }, urlParams: movie })))).toBeInstanceOf(NoMovie)
    const payload = new FormData()
    payload.append("file", new File(["png"], "a.png"))
    expect(await run(movies.poster({ payload }))).toBe("a.png")
    expect(await rejection(run(movies.remove({ path: movie })))).toBeInstanceOf(HttpApiError.Unauthorized)
  })

  it("Octokit survives a 503 and an expired token, and keeps its errors", async () => {
    const answers = script(
      undefined,
      undefined,
      json({ merged: true }),
      json({ message: "Not Found" }, 404),
      reply(304),
      hang
    )
    const { fetch, server } = await start(troubled(answers), { transport })
    const octokit = new Octokit({ baseUrl: server.url, request: { fetch } })
    const merged = await octokit.request("PUT /repos/{repo}/pulls/1/merge", { repo: "a", sha: "abc" })
    expect(merged).toMatchObject({ data: { merged: true }, url: `${server.url}/repos/a/pulls/1/merge` })
    expect([tokens(server), String(server.requests[2].body)]).toEqual([["old", "old", "new"], '{"sha":"abc"}'])
    expect(await rejection(octokit.request("GET /x"))).toMatchObject({
      name: "HttpError",
      status: 404,
      message: "Not Found"
    })
    expect((await rejection(octokit.request("GET /x", { headers: { "if-none-match": '"1"' } }))).status).toBe(304)
    const controller = new AbortController()
    const aborted = rejection(octokit.request("GET /x", { request: { signal: controller.signal } }))
    await server.until(() => server.requests.length === 6)
    controller.abort()
    expect((await aborted).name).toBe("AbortError")
  })

  it("ky survives a 503 and an expired token, and keeps its errors, hooks and timeout", async () => {
    const { fetch, server } = await start(troubled(script(undefined, undefined, echo, json({ a: 1 }, 422), hang)), {
      transport
    })
    const urls = []
    const hooks = { afterResponse: [(_, __, response) => void urls.push(response.url)] }
    const api = ky.create({ fetch, prefixUrl: server.url, retry: 0, timeout: false, hooks })
    expect(await api.put("x", { json: { a: 1 } }).json()).toEqual({ a: 1 })
    expect([tokens(server), urls]).toEqual([["old", "old", "new"], [`${server.url}/x`]])
    expect(server.requests[2].headers).toMatchObject({ "content-type": "application/json", "content-length": "7" })
    const error = await rejection(api.get("x"))
    expect([error instanceof HTTPError, await error.response.json()]).toEqual([true, { a: 1 }])
    expect(await rejection(api.get("x", { timeout: 50 }))).toBeInstanceOf(TimeoutError)
    await server.until(() => server.counts.pending === 0)
  })
})

describe.each(transports.filter(([name]) => name.endsWith("Transport.layer")))("with time, on %s", (_, transport) => {
  it("frees the connection and the permit of a body that nobody can read, and of no other", async () => {
    const held = []
    const { fetch, http, run, server } = await start(holding(held), { transport, middleware: [Limit.concurrency(4)] })
    const { signal } = new AbortController()
    await fetch("/x", { signal }).then(() => {})
    await run(http.get("/x")).then(() => {})
    const reading = [
      fetch("/x").then((response) => response.text()),
      run(Effect.flatMap(http.get("/x"), (response) => response.text))
    ]
    await server.until(() => held.length === 4)
    await collectUntil(() => server.counts.pending === 2)
    const controller = new AbortController()
    const aborted = rejection(
      fetch(new Request(server.url, { signal: controller.signal })).then((response) => response.text())
    )
    await server.until(() => held.length === 5)
    let rounds = 0
    await collectUntil(() => rounds++ === 3)
    controller.abort()
    expect((await aborted).name).toBe("AbortError")
    for (const response of held.slice(2, 4)) response.end(" and last")
    expect(await Promise.all(reading)).toEqual(["first and last", "first and last"])
  })

  it("a body that is not read holds the server back", async () => {
    let sent = 0
    const chunk = Buffer.alloc(65_536)
    const flood = (_, response) => {
      const write = () => {
        do sent += chunk.length
        while (sent < 2 ** 27 && response.write(chunk))
      }
      response.on("drain", write)
      write()
    }
    const { fetch } = await start(flood, { transport })
    const response = await fetch("/x")
    let before
    await expect.poll(() => before === (before = sent), { interval: 200, timeout: 20_000 }).toBe(true)
    expect(sent).toBeLessThan(2 ** 25)
    await response.body.cancel()
  })
})

it("the MCP SDK hears a tool's progress before its result, after an expired token", async () => {
  let finish
  const finished = new Promise((resolve) => (finish = resolve))
  const mcp = new McpServer({ name: "counter", version: "1" })
  mcp.registerTool("count", {}, async ({ _meta, sendNotification }) => {
    await sendNotification({ method: "notifications/progress", params: { ..._meta, progress: 1 } })
    return { content: [{ type: "text", text: await finished }] }
  })
  const serving = new StreamableHTTPServerTransport({ sessionIdGenerator: () => "one" })
  await mcp.connect(serving)
  const http = createServer((request, response) =>
    request.headers.authorization.endsWith("old")
      ? response.writeHead(401).end()
      : serving.handleRequest(request, response)
  )
  await new Promise((resolve) => http.listen(0, "127.0.0.1", resolve))
  onTestFinished(() => mcp.close().then(() => http.close().closeAllConnections()))
  const url = new URL(`http://127.0.0.1:${http.address().port}/mcp`)
  const client = new Client({ name: "test", version: "1" })
  await client.connect(
    new StreamableHTTPClientTransport(url, { fetch: await runner(signedIn(url))(Adapter.fetch(Api)) })
  )
  const result = await client.callTool({ name: "count" }, undefined, { onprogress: () => finish("done") })
  expect(result.content).toEqual([{ type: "text", text: "done" }])
  await client.close()
})
