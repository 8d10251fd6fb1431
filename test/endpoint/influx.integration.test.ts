/** InfluxDB answers a failed query with a 200, whole or in chunks. */
import { FetchHttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Option, Schema, Stream } from "effect"
import { ApiClient, Body, Decoder, Endpoint, EventStream } from "effect-networking"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { freePort, startServer } from "../support/process.js"

class Influx extends ApiClient.Tag("Influx")<Influx>() {}

const Series = Schema.Struct({ values: Schema.Array(Schema.Tuple(Schema.String, Schema.Number)) })
const Results = Schema.Struct({
  results: Schema.Array(Schema.Struct({ series: Schema.optional(Schema.Array(Series)) }))
})
const Outcomes = Schema.Struct({ results: Schema.Array(Schema.Struct({ error: Schema.optional(Schema.String) })) })

const api = Endpoint.api({
  envelope: { isFailure: (body) => Schema.is(Outcomes)(body) && body.results.some(({ error }) => error !== undefined) },
  error: Decoder.byStatus({ 200: Outcomes, "4xx": Schema.Struct({ error: Schema.String }) })
})
const Query = Schema.Struct({ db: Schema.String, q: Schema.String })
const run = api.post("/query", { query: Query, success: Results })
const inChunks = api.get("/query?chunked=true&chunk_size=1", { query: Query, success: EventStream.ndjson(Results) })
const write = api.post("/write", {
  query: Schema.Struct({ db: Schema.String }),
  body: Body.text,
  success: Decoder.withHeaders(Schema.Struct({ "x-influxdb-version": Schema.String }))
})

const startInflux = Effect.gen(function* () {
  const directory = yield* Effect.acquireRelease(
    Effect.sync(() => mkdtempSync(join(tmpdir(), "influx-"))),
    (path) => Effect.sync(() => rmSync(path, { recursive: true, force: true }))
  )
  const backupPort = yield* freePort
  return yield* startServer((port) => {
    const config = join(directory, "influxdb.conf")
    // Debian's build has renamed the reporting option.
    writeFileSync(
      config,
      `reporting-disabled = true
      reporting-enabled = false
      bind-address = "127.0.0.1:${backupPort}"
      [meta]
      dir = "${directory}/meta"
      [data]
      dir = "${directory}/data"
      wal-dir = "${directory}/wal"
      [monitor]
      store-enabled = false
      [http]
      bind-address = "127.0.0.1:${port}"`
    )
    return ["influxd", "run", "-config", config]
  })
})

const valuesOf = ({ results }: typeof Results.Type) =>
  results.flatMap(({ series = [] }) => series.flatMap(({ values }) => values.map(([, value]) => value)))

it.scopedLive("reads a failure inside a 200, in JSON and in chunks", () =>
  Effect.gen(function* () {
    const { url } = yield* startInflux
    const db = "weather"
    const query = { db, q: "SELECT degrees FROM air; SELECT degrees FROM missing..air" }
    const failure = {
      status: 200,
      body: { results: expect.arrayContaining([{ error: "database not found: missing" }]) }
    }

    yield* Effect.gen(function* () {
      yield* Influx.call(run, { query: { db, q: "CREATE DATABASE weather" } })
      const written = yield* Influx.call(write, { query: { db }, body: "air degrees=11 1\nair degrees=12 2" })
      expect(written.headers["x-influxdb-version"]).toMatch(/^1\./)
      expect(valuesOf(yield* Influx.call(run, { query: { db, q: "SELECT degrees FROM air" } }))).toEqual([11, 12])

      const whole = yield* Effect.flip(Influx.call(run, { query }))
      expect(whole._tag === "ApiError" && Option.getOrNull(whole.body)).toEqual(failure)

      const malformed = yield* Effect.flip(Influx.call(run, { query: { db, q: "SELEKT" } }))
      expect(malformed._tag === "ApiError" && Option.getOrNull(malformed.body)).toEqual({
        status: 400,
        body: { error: expect.stringContaining("error parsing query") }
      })

      const seen: Array<Array<number>> = []
      const chunked = yield* Influx.stream(inChunks, { query }).pipe(
        Stream.runForEach((chunk) => Effect.sync(() => seen.push(valuesOf(chunk)))),
        Effect.flip
      )
      expect(seen).toEqual([[11], [12]])
      expect(chunked._tag === "ApiError" && Option.getOrNull(chunked.body)).toEqual(failure)
    }).pipe(Effect.provide(Influx.layer({ baseUrl: url }).pipe(Layer.provide(FetchHttpClient.layer))))
  })
)
