import { FetchHttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Endpoint, Limit } from "effect-networking"
import { Movies } from "../support/movies.js"
import { startNginx } from "../support/nginx.js"

/** Makes 20 calls at once, each redirected, to an nginx that allows 20 requests a second. Gives how many it refused. */
const refused = (middleware) =>
  Effect.gen(function* () {
    const nginx = yield* startNginx({
      // The burst is for the time between sending and arriving, which varies on a busy machine.
      http: "limit_req_zone $binary_remote_addr zone=api:1m rate=20r/s; limit_req_status 429;",
      server: "limit_req zone=api burst=9 nodelay;",
      files: { "movies/index.html": "" }
    })
    const call = Effect.match(Movies.call(Endpoint.get("/movies")), {
      onSuccess: () => 200,
      onFailure: (e) => e.status
    })
    const statuses = yield* Effect.replicateEffect(call, 20, { concurrency: "unbounded" }).pipe(
      Effect.provide(
        Layer.provide(Movies.layer({ baseUrl: nginx.url, retry: false, middleware }), FetchHttpClient.layer)
      )
    )
    expect(statuses.filter((status) => status !== 200 && status !== 429)).toEqual([])
    return statuses.filter((status) => status === 429).length
  })

it.scopedLive("nginx's limit_req refuses a client with no limit", () =>
  Effect.map(refused([]), (count) => expect(count).toBeGreaterThan(0))
)

it.scopedLive("nginx's limit_req refuses nothing from a client with the same rate, redirects included", () =>
  Effect.map(refused([Limit.rate(20, "1 second")]), (count) => expect(count).toBe(0))
)
