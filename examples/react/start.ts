/** Starts the example on `PORT`. */
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { makeHandler } from "./server.js"

const fail = (message: string): void => {
  console.error(`Could not start: ${message}\nSet PORT to a free port, or to 0 for any.`)
  process.exitCode = 1
}

const port = Number(process.env["PORT"] ?? 4320)
if (Number.isInteger(port) && port >= 0 && port <= 65_535) {
  const server = createServer(await makeHandler(300))
  server.on("error", (error) => fail(error.message))
  server.listen(port, "127.0.0.1", () => console.log(`Open http://127.0.0.1:${(server.address() as AddressInfo).port}`))
} else fail("PORT must be from 0 to 65535")
