import { Effect } from "effect"
import { createHash } from "node:crypto"
import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { setTimeout as sleep } from "node:timers/promises"

const film = Buffer.alloc(8_000_000, "one frame after another ")
const step = 200_000

export const sha256 = createHash("sha256").update(film).digest("hex")

/** Serves the film slowly on loopback, and cuts the first connection half way. Gives its URL. */
export const startServer = Effect.acquireRelease(
  Effect.promise(async () => {
    const server = createServer(async (request, response) => {
      const from = Number(/\d+/.exec(request.headers.range ?? "")?.[0] ?? 0)
      if (from > 0) response.setHeader("content-range", `bytes ${from}-${film.length - 1}/${film.length}`)
      response.writeHead(from > 0 ? 206 : 200, { etag: '"take-1"', "content-length": film.length - from })
      for (let at = from; at < film.length; at += step) {
        if (from === 0 && at >= film.length / 2) return void response.destroy()
        response.write(film.subarray(at, at + step))
        await sleep(30)
      }
      response.end()
    })
    await once(server.listen(0, "127.0.0.1"), "listening")
    return server
  }),
  (server) => Effect.sync(() => server.close().closeAllConnections())
).pipe(Effect.map((server) => `http://127.0.0.1:${(server.address() as AddressInfo).port}`))
