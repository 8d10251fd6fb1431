// The code under test is taken from docs/recipes.md.
import { FetchHttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { ConfigProvider, Effect, Layer, Option } from "effect"
import { Stub } from "effect-networking/testing"
import * as fs from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { json, reply, script, serve } from "../support/server.js"

const here = fileURLToPath(new URL(".", import.meta.url))
const page = fs.readFileSync(join(here, "../../docs/recipes.md"), "utf8")
const blocks = [...page.matchAll(/^```ts\r?\n\/\/ (\w+\.ts)([^]*?)^```/gm)]
// Inside the project, where imports resolve as they do for the tests.
const directory = fs.mkdtempSync(join(here, ".blocks-"))
let recipes
try {
  for (const [, name, code] of blocks) fs.writeFileSync(join(directory, name), code)
  recipes = Object.assign({}, ...(await Promise.all(blocks.map(([, name]) => import(join(directory, name))))))
} finally {
  fs.rmSync(directory, { recursive: true })
}
const { Catalog, findAll, getMovies, loadMovie, loadPerson, saveMovie, Titles, TitlesLive } = recipes

const on = (server) => Effect.provide(Catalog.layer({ baseUrl: server.url }).pipe(Layer.provide(FetchHttpClient.layer)))
const stubbed = (...routes) =>
  Effect.provide(Catalog.layer({ baseUrl: "https://api.example.com" }).pipe(Layer.provideMerge(Stub.layer(routes))))
const urls = (server) => server.requests.map(({ url }) => url)

describe("load by id", () => {
  it.scopedLive("decodes each kind, gives none for a 404, and keeps other failures", () =>
    Effect.gen(function* () {
      const movie = { id: 1, title: "A" }
      const server = yield* serve(script(json(movie), json({ id: "a/b", born: new Date(0) }), reply(404), reply(403)))
      expect(yield* Effect.all([loadMovie(1), loadPerson("a/b"), loadMovie(2)]).pipe(on(server))).toEqual([
        Option.some(movie),
        Option.some({ id: "a/b", born: new Date(0) }),
        Option.none()
      ])
      expect(yield* Effect.flip(loadMovie(3)).pipe(on(server))).toMatchObject({ _tag: "ApiError", status: 403 })
      expect(urls(server)).toEqual(["/movies/1", "/people/a%2Fb", "/movies/2", "/movies/3"])
    })
  )
})

describe("batching", () => {
  const known = Stub.on(getMovies, ({ query }) =>
    Stub.ok(
      query.id
        .filter((id) => id !== 7)
        .map((id) => ({ id, title: `#${id}` }))
        .toReversed()
    )
  )

  it.effect("makes one call for each 50 lookups, and matches answers by id", () =>
    Effect.gen(function* () {
      const ids = [3, ...Array.from({ length: 119 }, (_, id) => id)]
      const found = yield* findAll(ids)
      expect(found.map((one) => Option.getOrNull(one)?.title)).toEqual(
        ids.map((id) => (id === 7 ? undefined : `#${id}`))
      )
      expect(yield* Stub.requests).toHaveLength(3)
    }).pipe(stubbed(known))
  )

  it.effect("fails the lookups with the error of their call", () =>
    Effect.gen(function* () {
      expect(yield* Effect.flip(findAll([1, 2]))).toMatchObject({ _tag: "ApiError", status: 400 })
    }).pipe(stubbed(Stub.on(getMovies, Stub.status(400))))
  )
})

describe("two versions", () => {
  it.scopedLive.each([
    [{ API_VERSION: "v1" }, "/v1/film/5", { film_name: "A" }],
    [{}, "/v2/movies/5", { data: { title: "A" } }]
  ])("give the same value (%#)", ([config, url, body]) =>
    Effect.gen(function* () {
      const server = yield* serve(json(body))
      const title = yield* Effect.flatMap(Titles, (titles) => titles.get(5)).pipe(
        Effect.provide(TitlesLive),
        on(server),
        Effect.withConfigProvider(ConfigProvider.fromJson(config))
      )
      expect([title, ...urls(server)]).toEqual(["A", url])
    })
  )
})

describe("Protocol Buffers", () => {
  const body = { id: 2n ** 53n + 1n, title: "é" }
  const wire = Buffer.from("0881808080808080101202c3a9", "hex")

  it.scopedLive("go out and come back exactly, and cut bytes are a DecodingError", () =>
    Effect.gen(function* () {
      const server = yield* serve(
        script(reply(200, wire), reply(200), reply(200, wire.subarray(0, 4)), reply(200, wire.subarray(0, -1)))
      )
      const save = Catalog.call(saveMovie, { body }).pipe(on(server))
      expect(yield* save).toEqual(body)
      expect(yield* save).toEqual({ id: 0n, title: "" })
      const failure = Effect.match(save, { onSuccess: () => "a value", onFailure: (error) => error._tag })
      expect([yield* failure, yield* failure]).toEqual(["DecodingError", "DecodingError"])
      const type = "application/x-protobuf"
      expect(server.requests[0]).toMatchObject({ body: wire, headers: { accept: type, "content-type": type } })
    })
  )

  it.effect("can be stubbed by value", () =>
    Effect.gen(function* () {
      expect(yield* Catalog.call(saveMovie, { body })).toEqual(body)
    }).pipe(stubbed(Stub.on(saveMovie, Stub.ok(body))))
  )
})
