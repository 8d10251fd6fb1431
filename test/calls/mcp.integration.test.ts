import { expect, it } from "@effect/vitest"
import { InMemoryEventStore } from "@modelcontextprotocol/sdk/examples/shared/inMemoryEventStore.js"
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js"
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js"
import { Effect, Layer, Option, Schema, Stream } from "effect"
import { ApiClient, Endpoint, EventStream } from "effect-networking"
import { NodeTransport } from "effect-networking/node"
import { randomUUID } from "node:crypto"
import { createServer } from "node:http"

/** Its tool reports progress, and answers only once `finish` is called. */
const mcpServer = (enableJsonResponse) =>
  Effect.acquireRelease(
    Effect.promise(async () => {
      let finish
      const finished = new Promise((resolve) => (finish = resolve))
      const mcp = new McpServer({ name: "counter", version: "1" })
      mcp.registerTool("count", {}, async ({ sendNotification }) => {
        await sendNotification({ method: "notifications/progress", params: { progressToken: 1, progress: 1 } })
        if (!enableJsonResponse) await finished
        return { content: [{ type: "text", text: "done" }] }
      })
      // With an event store, each stream starts with an id and empty data.
      const eventStore = new InMemoryEventStore()
      const transport = new StreamableHTTPServerTransport({
        sessionIdGenerator: randomUUID,
        eventStore,
        enableJsonResponse
      })
      await mcp.connect(transport)
      const http = createServer((request, response) => transport.handleRequest(request, response))
      await new Promise((resolve) => http.listen(0, "127.0.0.1", resolve))
      return { finish, http, mcp, baseUrl: `http://127.0.0.1:${http.address().port}` }
    }),
    ({ http, mcp }) => Effect.promise(() => mcp.close().then(() => http.close().closeAllConnections()))
  )

class Mcp extends ApiClient.Tag("Mcp")<Mcp>() {}
const jsonrpc = "2.0"
const protocolVersion = "2025-11-25"
const Message = Schema.Struct({
  jsonrpc: Schema.Literal(jsonrpc),
  id: Schema.optional(Schema.NullOr(Schema.Int)),
  method: Schema.optional(Schema.String),
  params: Schema.optional(Schema.Unknown),
  result: Schema.optional(Schema.Unknown)
})
const send = Endpoint.post("/mcp", {
  body: Message,
  success: EventStream.sse(Message, { acceptJson: true }),
  error: Schema.Struct({ error: Schema.Struct({ code: Schema.Int, message: Schema.String }) }),
  envelope: { isFailure: (message) => "error" in message }
})

it.scopedLive.each([
  ["events", false, ["notifications/progress"]],
  ["JSON", true, []]
])("an MCP session whose replies are %s", ([, json, notifications]) =>
  Effect.gen(function* () {
    const { baseUrl, finish } = yield* mcpServer(json)
    yield* Effect.gen(function* () {
      const params = { protocolVersion, capabilities: {}, clientInfo: { name: "test", version: "1" } }
      const hello = yield* Mcp.open(send, { body: { jsonrpc, id: 1, method: "initialize", params } })
      expect([...(yield* Stream.runCollect(hello.items))]).toMatchObject([
        { data: { result: { serverInfo: { name: "counter" } } } }
      ])
      const headers = { "mcp-session-id": hello.headers["mcp-session-id"], "mcp-protocol-version": protocolVersion }
      expect(yield* Mcp.call(send, { body: { jsonrpc, method: "notifications/initialized" } }, { headers })).toEqual([])

      const body = { jsonrpc, id: 2, method: "tools/call", params: { name: "count" } }
      const replies = yield* Mcp.stream(send, { body }, { headers }).pipe(
        Stream.tap(() => Effect.sync(finish)),
        Stream.map(({ data }) => data.method ?? data.result),
        Stream.runCollect
      )
      expect([...replies]).toEqual([...notifications, { content: [{ type: "text", text: "done" }] }])

      const unknown = yield* Effect.flip(Mcp.call(send, { body: { jsonrpc, id: 3, method: "nothing" } }, { headers }))
      expect([unknown.status, Option.getOrThrow(unknown.body).error.code]).toEqual([200, -32601])
      expect((yield* Effect.flip(Mcp.call(send, { body }))).status).toBe(400)
    }).pipe(Effect.provide(Mcp.layer({ baseUrl }).pipe(Layer.provide(NodeTransport.layer()))))
  })
)
