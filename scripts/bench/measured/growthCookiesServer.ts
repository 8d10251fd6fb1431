/** Sets the cookie that a request asks for in `x-set`, and answers with the number of cookies that it got. */
import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { answer } from "./answer.js"

const server = createServer(({ headers }, response) => {
  if (headers["x-set"] !== undefined) response.setHeader("set-cookie", headers["x-set"])
  response.end(String(headers.cookie?.split(";").length ?? 0))
})
server.keepAliveTimeout = 600_000
await once(server.listen(0, "127.0.0.1"), "listening")
answer(() => `http://127.0.0.1:${(server.address() as AddressInfo).port}`)
