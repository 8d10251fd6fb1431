import { FetchHttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Option, Schema, Stream } from "effect"
import { Decoder, Endpoint, EventStream } from "effect-networking"
import { Cassette } from "effect-networking/testing"
import { Movies } from "../support/movies.js"
import { reply, script, serve } from "../support/server.js"

const start = Endpoint.post("/repos/{+name}/jobs", {
  params: Schema.Struct({ name: Schema.String }),
  success: Decoder.withHeaders(Schema.Struct({ location: Schema.String })),
  error: Decoder.byStatus({ "4xx": Decoder.text })
})
const follow = Endpoint.link("GET", {
  success: EventStream.sse(Schema.Struct({ step: Schema.Int })),
  error: Schema.Struct({ error: Schema.String })
})

const program = Effect.gen(function* () {
  const input = { params: { name: "team/app" } }
  const refused = yield* Effect.flip(Movies.call(start, input))
  const { headers } = yield* Movies.call(start, input)
  const opened = yield* Movies.open(follow, { url: headers.location })
  const items = yield* Stream.runCollect(Stream.either(opened.items))
  return [
    Option.getOrNull(refused.body),
    new TextDecoder().decode(refused.rawBody),
    opened.headers["x-job"],
    ...[...items].map((item) => item.right?.data ?? Option.getOrNull(item.left.body))
  ]
}).pipe(Effect.scoped)

it.scopedLive("headers, error bodies, links and errors inside a stream replay as they were recorded", () =>
  Effect.gen(function* () {
    const events = 'data: {"step":1}\n\ndata: {"error":"disk full"}\n\n'
    const server = yield* serve(
      script(
        reply(409, "<Error>Busy</Error>"),
        reply(202, "", { location: "/jobs/7?watch=1" }),
        reply(200, events, { "content-type": "text/event-stream", "x-job": "7" })
      )
    )
    const on = (transport) => Effect.provide(program, Layer.provide(Movies.layer({ baseUrl: server.url }), transport))
    let har
    const recorder = Cassette.recordWith((saved) => Effect.sync(() => (har = saved)))
    const xml = "<Error>Busy</Error>"
    const expected = [{ status: 409, body: xml }, xml, "7", { step: 1 }, { error: "disk full" }]
    expect(yield* on(Layer.provide(recorder, FetchHttpClient.layer))).toEqual(expected)
    expect(yield* on(Cassette.fromHar(har))).toEqual(expected)
    expect(server.requests.map(({ url }) => url)).toEqual([
      "/repos/team/app/jobs",
      "/repos/team/app/jobs",
      "/jobs/7?watch=1"
    ])
  })
)
