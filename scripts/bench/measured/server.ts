import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { answer } from "./answer.js"
import { bodyOf, headers, invalidBody } from "./workload.js"

const bodies = new Map([[0, invalidBody()]])

const server = createServer((request, response) => {
  if (request.headers.authorization !== headers.authorization) return void response.writeHead(401).end()
  const match = /^\/movies\/(\d+)$/.exec(request.url!)
  if (match === null) return void response.writeHead(404).end()
  const count = Number(match[1])
  if (!bodies.has(count)) bodies.set(count, bodyOf(count))
  const body = bodies.get(count)!
  response.writeHead(200, { "content-type": "application/json", "content-length": body.length }).end(body)
})
// Connections must outlast the other clients' turns.
server.keepAliveTimeout = 600_000
await once(server.listen(0, "127.0.0.1"), "listening")
answer(() => `http://127.0.0.1:${(server.address() as AddressInfo).port}`)
