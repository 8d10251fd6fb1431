import { NodeFileSystem } from "@effect/platform-node"
import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Decoder, Endpoint } from "effect-networking"
import { Cassette } from "effect-networking/testing"
import { gzipSync } from "node:zlib"
import { bundle, launch, openPage, servePage } from "../support/browser.js"
import { scratchDirectory } from "../support/certificates.js"
import { addMovie, fetchMovie, Movies } from "../support/movies.js"
import { drop, json, reply, serve } from "../support/server.js"

const movie = { id: 550, title: "Café" }
const routes = {
  "/": reply(200, '<link rel="icon" href="data:,">', { "content-type": "text/html" }),
  "/old": reply(302, "", { location: "/movie/550" }),
  "/movie/550": reply(200, gzipSync(JSON.stringify(movie)), {
    "content-type": "application/json",
    "content-encoding": "gzip"
  }),
  "/movie": json(movie, 201),
  "/poster": reply(200, Uint8Array.of(0, 255, 128), { "content-type": "image/png" }),
  "/empty": reply(204),
  "/drop": drop
}

it.scopedLive("a HAR that Chromium has just saved replays", () =>
  Effect.gen(function* () {
    const server = yield* serve((request, response) =>
      (routes[request.url.split("?")[0]] ?? reply(404))(request, response)
    )
    const path = `${yield* scratchDirectory}/saved.har`
    const browser = yield* launch
    yield* Effect.promise(async () => {
      const context = await browser.newContext({ recordHar: { path, content: "embed" } })
      const page = await context.newPage()
      await page.goto(server.url)
      await page.evaluate(async (body) => {
        await (await fetch("/movie", { method: "POST", body, headers: { "content-type": "application/json" } })).text()
        for (const url of ["/old", "/poster", "/empty?token=of-the-browser", "/drop"]) {
          await fetch(url).then((response) => response.arrayBuffer(), String)
        }
      }, JSON.stringify(movie))
      await context.close()
    })
    const get = (path, options) => Movies.call(Endpoint.get(path, { success: Decoder.bytes }), undefined, options)
    yield* Effect.gen(function* () {
      expect(yield* fetchMovie).toEqual(movie)
      expect(yield* Movies.call(addMovie, { body: movie })).toEqual(movie)
      expect(JSON.parse(Buffer.from(yield* get("/old")).toString())).toEqual(movie)
      expect(yield* get("/poster")).toEqual(Uint8Array.of(0, 255, 128))
      expect(yield* get("/empty", { url: `${server.url}/empty?token=of-the-test` })).toHaveLength(0)
      expect(yield* Effect.flip(get("/drop"))).toMatchObject({ reason: "Transport", unsent: false })
    }).pipe(
      Effect.provide(
        Movies.layer({ baseUrl: server.url, retry: false }).pipe(
          Layer.provide(Cassette.replay(path)),
          Layer.provide(NodeFileSystem.layer)
        )
      )
    )
  })
)

it.scopedLive("a page records and replays by itself", () =>
  Effect.gen(function* () {
    const api = yield* serve((request, response) => {
      response.setHeader("access-control-allow-origin", "*")
      routes["/movie/550"](request, response)
    })
    const site = yield* servePage(yield* bundle(new URL("./page.ts", import.meta.url)))
    const page = yield* openPage(yield* launch, site.url)
    expect(yield* Effect.promise(() => page.evaluate((url) => app.recordAndReplay(url), api.url))).toEqual([
      movie,
      movie
    ])
    expect(api.requests).toHaveLength(1)
  })
)
