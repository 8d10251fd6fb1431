import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { bundle, launch, openPage } from "../support/browser.js"
import { reply, serve } from "../support/server.js"
import { echo, holding } from "./harness.js"

it.scopedLive("Adapter.fetch resends a Request, streams and aborts in Chromium", () =>
  Effect.gen(function* () {
    let tries = 0
    const routes = {
      "/": reply(200, '<!doctype html><script src="/app.js"></script>', { "content-type": "text/html" }),
      "/app.js": reply(200, yield* bundle(new URL("page.ts", import.meta.url))),
      "/busy": (...parts) => (tries++ === 0 ? reply(503) : echo)(...parts),
      "/moved": reply(302, "", { location: "/missing" }),
      "/events": holding()
    }
    const server = yield* serve((request, response) =>
      (routes[request.url] ?? reply(404, "x".repeat(100_000)))(request, response)
    )
    const page = yield* openPage(yield* launch, server.url)
    expect(yield* Effect.promise(() => page.evaluate((url) => app.observe(url), server.url))).toEqual({
      resent: "again",
      moved: [true, "/missing", 404, 100_000],
      stream: ["first", "AbortError"],
      manual: "Redirect"
    })
    yield* server.until(() => server.counts.pending === 0)
  })
)
