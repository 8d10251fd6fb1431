// Stands in for the API that your app would call.
import { Effect } from "effect"
import jsonServer from "json-server"
import { once } from "node:events"
import type { AddressInfo } from "node:net"
import { data } from "./data.js"
import { makeGate } from "./gate.js"

/** By itself json-server answers a 404 with `{}`. */
const render: ReturnType<typeof jsonServer.defaults>[number] = (request, response) => {
  const missing = { code: "not_found", message: `There is nothing at ${request.originalUrl}` }
  response.json(response.statusCode === 404 ? missing : response.locals.data)
}

/** Serves the data on a free loopback port until the scope closes. */
export const startServer = Effect.gen(function* () {
  // The first token lasts through the catalog and the watchlist, and so runs out just before the ratings.
  const { counts, gate } = makeGate({ tokenLife: 3 + data.watchlist.length, flakyPaths: ["/genres", "/movies/3"] })
  const router = Object.assign(jsonServer.router(structuredClone(data)), { render })
  const server = yield* Effect.acquireRelease(
    Effect.sync(() => jsonServer.create().use(gate, router).listen(0, "127.0.0.1")),
    (listening) => Effect.sync(() => listening.close().closeAllConnections())
  )
  yield* Effect.tryPromise(() => once(server, "listening"))
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, counts }
})
