/** The server of eventWorkload.ts. */
import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { setTimeout } from "node:timers/promises"
import { answer } from "./answer.js"
import { type Feed, feeds, piece } from "./eventWorkload.js"

const writesOf = ({ count, format, paced }: Feed): Array<Buffer> => {
  const events = Array.from({ length: count }, (_, index) => {
    const json = JSON.stringify(piece(index))
    return format === "sse" ? `id: ${index}\ndata: ${json}\n\n` : `${json}\n`
  })
  return (paced ? events : [events.join("")]).map((text) => Buffer.from(text))
}

const routes = new Map(Object.entries(feeds).map(([name, feed]) => [`/${name}`, { ...feed, writes: writesOf(feed) }]))

const server = createServer({ keepAliveTimeout: 600_000 }, async (request, response) => {
  const { format, paced, writes } = routes.get(request.url!)!
  response.writeHead(200, { "content-type": format === "sse" ? "text/event-stream" : "application/x-ndjson" })
  for (const bytes of writes) {
    response.write(bytes)
    if (paced) await setTimeout(5)
  }
  response.end()
})
await once(server.listen(0, "127.0.0.1"), "listening")
answer(() => `http://127.0.0.1:${(server.address() as AddressInfo).port}`)
