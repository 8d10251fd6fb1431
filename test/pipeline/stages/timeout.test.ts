// Under built-in middleware the transport keeps the time of a try by itself. These run on the real clock for that reason.
import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { CircuitBreaker, CookieJar, Endpoint, FetchTransport, Limit, Metrics, Middleware } from "effect-networking"
import { NodeTransport } from "effect-networking/node"
import { Movies } from "../../support/movies.js"
import { serve } from "../../support/server.js"

const ping = Endpoint.get("/ping")
const transports = [
  ["NodeTransport", NodeTransport.layer()],
  ["FetchTransport", FetchTransport.layer()]
]
const on = (transport, baseUrl, middleware) =>
  Effect.provide(Layer.provide(Movies.layer({ baseUrl, middleware, retry: false }), transport))

it.scopedLive.each(transports)(
  "on %s, a try under built-in middleware times out and frees its permit",
  ([, transport]) =>
    Effect.gen(function* () {
      const server = yield* serve(({ headers }, response) => headers["x-answer"] && response.end())
      const middleware = [Metrics.make(), CircuitBreaker.make({ failures: 2 }), Limit.concurrency(1), CookieJar.make()]
      const stalled = Effect.map(Effect.flip(Movies.call(ping, {}, { timeout: 20 })), ({ reason }) => reason)
      const answered = Effect.as(Movies.call(ping, {}, { headers: { "x-answer": "yes" } }), "answered")
      const outcomes = yield* on(
        transport,
        server.url,
        middleware
      )(Effect.all([stalled, answered, stalled, stalled, stalled]))
      expect(outcomes).toEqual(["Timeout", "answered", "Timeout", "Timeout", "CircuitOpen"])
    })
)

it.live.each(transports)(
  "on %s, a wrapper around a built-in wire handler cannot outlast the timeout",
  ([, transport]) =>
    Effect.gen(function* () {
      const stuck = Middleware.scoped((client) =>
        Effect.map(CookieJar.make().setUp(client), (jar) => ({
          ...jar,
          wire: (request, next) => Effect.zipRight(Effect.never, jar.wire(request, next))
        }))
      )
      const error = yield* on(transport, "http://127.0.0.1:9", [stuck])(
        Effect.flip(Movies.call(ping, {}, { timeout: 20 }))
      )
      expect(error.reason).toBe("Timeout")
    })
)
