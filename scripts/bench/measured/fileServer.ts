import { randomBytes } from "node:crypto"
import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { answer } from "./answer.js"

const block = randomBytes(1_048_576)

/** `GET /<n>` gives n bytes. Any other request is answered with the size of its body. */
const server = createServer(async (request, response) => {
  if (request.method !== "GET") {
    let bytes = 0
    request.on("data", (chunk: Buffer) => (bytes += chunk.length)).on("end", () => response.end(String(bytes)))
    return
  }
  const size = Number(request.url!.slice(1))
  response.writeHead(200, { "content-length": size, etag: `"${size}"` })
  for (let left = size; left > 0; left -= block.length) {
    if (!response.write(block.subarray(0, left))) await once(response, "drain")
  }
  response.end()
})
await once(server.listen(0, "127.0.0.1"), "listening")

answer(() => `http://127.0.0.1:${(server.address() as AddressInfo).port}`)
