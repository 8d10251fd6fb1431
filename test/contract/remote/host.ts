// The host runs every server that a guest's tests ask for, so that each runtime meets the same real node:http.
import { Effect, Exit, Scope } from "effect"
import { readFileSync } from "node:fs"
import { createServer } from "node:http"
import { buffer } from "node:stream/consumers"
import * as zlib from "node:zlib"
import { WebSocketServer } from "ws"
import { freePort } from "../../support/process.js"
import { reply, serveDirectly } from "../../support/server.js"
import { link } from "./link.js"

const pem = readFileSync(new URL("../selfSigned.pem", import.meta.url))
const cors = {
  "access-control-allow-origin": "*",
  "access-control-allow-methods": "*",
  "access-control-allow-headers": "authorization, *",
  "access-control-expose-headers": "*"
}

/** Answers a guest's calls, and gives the function that calls the guest. */
const attend = (socket, scope: Scope.Scope) => {
  const servers = new Map()
  const responses = new Map()
  const tell = (method, ...args) => void guest(method, ...args).catch(() => {})
  let answers = 0
  const guest = link(socket, {
    freePort: () => Effect.runPromise(freePort),
    serve: async (id, { port, tls, watchUploads }) => {
      const own = Effect.runSync(Scope.fork(scope, { _tag: "Sequential" }))
      const handler = (request, response) => {
        if (request.headers.origin) response.setHeaders(new Map(Object.entries(cors)))
        // A connection that a preflight has used would count as reused, where a browser resends by itself.
        if (request.headers["access-control-request-method"])
          return reply(204, "", { connection: "close" })(request, response)
        const answer = ++answers
        responses.set(answer, response)
        response.on("close", () => (responses.delete(answer), tell("closed", answer)))
        tell("request", id, request, answer, server.counts)
      }
      const onUpload = watchUploads ? () => tell("upload", id) : undefined
      const serving = serveDirectly(handler, { port, tls: tls && { key: pem, cert: pem }, onUpload })
      const server = await Effect.runPromise(Scope.extend(serving, own))
      Effect.runSync(
        Effect.forkIn(
          server.until(() => (tell("counts", id, server.counts), false)),
          own
        )
      )
      servers.set(id, { server, own })
      return { url: server.url, port: server.port }
    },
    reset: (id) => servers.get(id).server.reset(),
    close: (id) => Effect.runPromise(Scope.close(servers.get(id).own, Exit.void)),
    respond: (answer, method, ...args) => void responses.get(answer)?.[method](...args),
    status: (answer, statusCode) => void Object.assign(responses.get(answer) ?? {}, { statusCode }),
    write: (answer, chunk) => new Promise((resolve) => responses.get(answer)?.write(chunk, () => resolve(null))),
    endSocket: (answer, text) => void responses.get(answer)?.socket.end(text)
  })
  return guest
}

/** Serves the page that loads `script`. `guest` resolves once a guest has connected. */
export const startHost = (script: string) =>
  Effect.gen(function* () {
    const scope = yield* Effect.scope
    const server = createServer(async (request, response) => {
      const [, folder, name] = request.url!.split("/")
      if (folder === "zlib") return response.end(zlib[name](await buffer(request)).toString("base64"))
      if (folder === "guest.js") return response.setHeader("content-type", "text/javascript; charset=utf-8").end(script)
      // Firefox has this server as its proxy, so that nothing leaves the machine.
      if (request.url !== "/") return response.writeHead(404).end()
      response
        .setHeader("content-type", "text/html")
        .end('<!doctype html><script type="module" src="/guest.js"></script>')
    })
    const sockets = new WebSocketServer({ server })
    yield* Effect.acquireRelease(
      Effect.async((resume) => void server.listen(0, "127.0.0.1", () => resume(Effect.void))),
      () => Effect.sync(() => (sockets.clients.forEach((one) => one.terminate()), server.close().closeAllConnections()))
    )
    const guest = new Promise((resolve) => sockets.once("connection", (socket) => resolve(attend(socket, scope))))
    const { port } = server.address()
    return { url: `http://127.0.0.1:${port}`, port, guest }
  })
