/** The server of workload.ts. With the argument `tls` it speaks HTTP/2 over TLS, and nothing else. */
import { execFileSync } from "node:child_process"
import { once } from "node:events"
import { readFileSync } from "node:fs"
import { createServer, type IncomingMessage, type ServerResponse } from "node:http"
import { createSecureServer } from "node:http2"
import type { AddressInfo } from "node:net"
import { fileURLToPath } from "node:url"
import { answer } from "./answer.js"
import { bodies, receipt } from "./bodies.js"
import { headers, invalidWork, query } from "./workload.js"

const search = `page=${query.page}&language=${query.language}`

const handle = (request: IncomingMessage, response: ServerResponse): void => {
  const send = (body: Buffer): void =>
    void response.writeHead(200, { "content-type": "application/json", "content-length": body.length }).end(body)
  if (request.headers.authorization !== headers.authorization) return void response.writeHead(401).end()
  const [path = "", given] = request.url!.split("?")
  if (given !== search) return void response.writeHead(400).end()
  if (request.method === "POST") {
    let received = 0
    return void request.on("data", (chunk) => (received += chunk.length)).on("end", () => send(receipt(received)))
  }
  if (path === invalidWork.path) response.setHeader("set-cookie", "visit=4f9c2d7e81b3a605c4d2; Path=/; HttpOnly")
  const body = bodies.get(path)
  return body === undefined ? void response.writeHead(404).end() : send(body)
}

/** Leaves the certificate in cert.pem beside this file, where the clients find it. */
const secureServer = () => {
  const cwd = fileURLToPath(new URL(".", import.meta.url))
  const line =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=bench"
  execFileSync("openssl", [...line.split(" "), "-addext", "subjectAltName=IP:127.0.0.1"], { cwd, stdio: "pipe" })
  const [key, cert] = ["key.pem", "cert.pem"].map((name) => readFileSync(cwd + name))
  // Node's HTTP/2 request and response offer all that `handle` uses.
  return createSecureServer({ key, cert }, handle as never)
}

const isSecure = process.argv[2] === "tls"
// Connections must outlast the other clients' turns.
const server = isSecure ? secureServer() : createServer({ keepAliveTimeout: 600_000 }, handle)
await once(server.listen(0, "127.0.0.1"), "listening")
answer(() => `${isSecure ? "https" : "http"}://127.0.0.1:${(server.address() as AddressInfo).port}`)
