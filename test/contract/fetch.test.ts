import { FetchHttpClient } from "@effect/platform"
import { Effect, Layer } from "effect"
import { describe, expect } from "vitest"
import { script, serve } from "../support/server.js"
import { getItem, item, ok, redirect, setUp, testOn } from "./harness.js"

const marking: typeof fetch = (url, init) => fetch(url, { ...init, headers: { ...init?.headers, "x-fetch": "own" } })
const ownFetch = Layer.succeed(FetchHttpClient.Fetch, marking)
const ownInit = Layer.succeed(FetchHttpClient.RequestInit, { headers: { "x-init": "own" }, redirect: "follow" })

for (const [name, provide] of Object.entries({
  "given to the Layer": Layer.provide,
  "in scope too": Layer.provideMerge
})) {
  describe(`a user's own Fetch and RequestInit, ${name}`, () => {
    const test = testOn(provide(FetchHttpClient.layer, Layer.merge(ownFetch, ownInit)))

    test("are honoured", function* () {
      const { api, server } = yield* setUp(script(redirect(302, "/moved"), ok))
      expect(yield* api.call(getItem)).toEqual(item)
      for (const { headers } of server.requests) expect(headers).toMatchObject({ "x-fetch": "own", "x-init": "own" })
    })

    test("do not take redirects or the size limit from the client", function* () {
      const other = yield* serve(ok)
      const { api } = yield* setUp(redirect(302, other.url), {
        headers: { "x-api-key": "s3cret" },
        maxResponseBytes: 4
      })
      expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ reason: "TooLarge" })
      expect(other.requests[0]!.headers).not.toHaveProperty("x-api-key")
    })
  })
}
