import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Endpoint, FetchTransport } from "effect-networking"
import { NodeTransport } from "effect-networking/node"
import { Movies } from "../../support/movies.js"
import { serve } from "../../support/server.js"

for (const [name, transport] of Object.entries({ FetchTransport, NodeTransport })) {
  it.scopedLive(`${name} explains an https URL whose port serves plain http`, () =>
    Effect.gen(function* () {
      const { port } = yield* serve((_, response) => response.end())
      const client = Movies.layer({ baseUrl: `https://127.0.0.1:${port}` }).pipe(Layer.provide(transport.layer()))
      const error = yield* Movies.call(Endpoint.get("/")).pipe(Effect.flip, Effect.provide(client))
      expect(error).toMatchObject({ reason: "Tls", cause: { message: expect.stringContaining("SSL routines") } })
      expect(error.message).toContain("this port may serve plain http")
    })
  )
}
