import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { bundle, launch, openPage, servePage } from "../support/browser.js"
import { startConnect } from "./servers.js"

it.scopedLive("a page calls a server on another origin in gRPC-Web and in Connect", () =>
  Effect.gen(function* () {
    const server = yield* startConnect(1)
    const site = yield* servePage(yield* bundle(new URL("page.ts", import.meta.url)))
    const page = yield* openPage(yield* launch, site.url)
    for (const protocol of ["grpc-web", "connect"]) {
      for (const transport of ["FetchTransport", "FetchHttpClient"]) {
        const run = () => page.evaluate((args) => app.run(...args), [server.url, protocol, transport])
        expect(yield* Effect.promise(run)).toEqual({
          unary: ["é", "hi", "7"],
          failure: "already_exists",
          stream: [2, "not_found", "title"],
          first: "0",
          packed: ["gzip", [40_000, 40_000, 40_000]],
          tooLarge: "TooLarge",
          duplex: "InvalidRequest",
          native: "InvalidRequest"
        })
      }
    }
    // That includes the streams that the page left after their first item.
    yield* server.until(() => server.calls.every(({ over }) => over))
  })
)
