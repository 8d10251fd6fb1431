import { Effect } from "effect"
import * as http from "node:http"
import { WebSocketServer } from "ws"

/** A `ws` server on loopback until the scope closes. `refuse` may give a status for a handshake. */
export const serveSockets = (onSocket, refuse = (_request, _index) => undefined, options = {}) =>
  Effect.acquireRelease(
    Effect.async((resume) => {
      const sockets = new WebSocketServer({ noServer: true, ...options })
      const handshakes = []
      const server = http.createServer().on("upgrade", (request, raw, head) => {
        raw.on("error", () => {})
        const status = refuse(request, handshakes.push(request) - 1)
        if (status) return raw.end(`HTTP/1.1 ${status} No\r\ncontent-length: 4\r\nconnection: close\r\n\r\nnope`)
        sockets.handleUpgrade(request, raw, head, (socket) => {
          socket.on("error", () => {})
          onSocket(socket, request, handshakes.indexOf(request))
        })
      })
      server.listen(0, "127.0.0.1", () =>
        resume(Effect.succeed({ url: `http://127.0.0.1:${server.address().port}`, handshakes, server, sockets }))
      )
    }),
    ({ server, sockets }) => Effect.sync(() => (sockets.clients.forEach((one) => one.terminate()), server.close()))
  )
