/**
 * Sets the cookie that a request asks for in `x-set`, and answers with the number of cookies that it got. Under `/slow/`
 * it takes 100 ms.
 */
import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { answer } from "./answer.js"

const server = createServer(({ headers, url }, response) => {
  if (headers["x-set"] !== undefined) response.setHeader("set-cookie", headers["x-set"])
  const end = (): void => void response.end(String(headers.cookie?.split(";").length ?? 0))
  if (url!.startsWith("/slow/")) setTimeout(end, 100)
  else end()
})
server.keepAliveTimeout = 600_000
await once(server.listen(0, "127.0.0.1"), "listening")
answer(() => `http://127.0.0.1:${(server.address() as AddressInfo).port}`)
