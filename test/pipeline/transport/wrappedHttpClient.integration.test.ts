import { it } from "@effect/vitest"
import { Effect } from "effect"
import { expect } from "vitest"
import { bundle, launch, openPage, servePage } from "../../support/browser.js"
import { reply, serve } from "../../support/server.js"

const cors = { "access-control-allow-origin": "*", "access-control-allow-headers": "x-api-key" }
const allowing = (status, headers = {}) =>
  serve((request, response) =>
    (request.method === "OPTIONS" ? reply(204, "", cors) : reply(status, "body", { ...cors, ...headers }))(
      request,
      response
    )
  )

it.scopedLive("in Chromium, a key that the HttpClient adds follows no redirect, and a body that it reads is kept", () =>
  Effect.gen(function* () {
    const site = yield* servePage(yield* bundle(new URL("wrappedPage.ts", import.meta.url)))
    const page = yield* openPage(yield* launch, site.url)
    const other = yield* allowing(200)
    const { url: baseUrl } = yield* allowing(302, { location: other.url })
    const call = (plan) => Effect.promise(() => page.evaluate((given) => app.call(given), { baseUrl, ...plan }))

    expect(yield* call({ wrapper: "key" })).toBe("Redirect")
    expect(yield* call({ headers: { "X-Api-Key": "s3cret" } })).toBe("Redirect")
    expect(other.requests).toEqual([])
    expect(yield* call({ wrapper: "reader" })).toBe("body")
  })
)
