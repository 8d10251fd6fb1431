import { it } from "@effect/vitest"
import { Effect, Exit, Scope } from "effect"
import { afterAll, beforeAll, expect } from "vitest"
import { bundle, launch, openPage, servePage } from "../support/browser.js"
import { drop, hang, json, reply, script, serve } from "../support/server.js"

const scope = Effect.runSync(Scope.make())
let page

beforeAll(() =>
  Effect.gen(function* () {
    page = yield* openPage(
      yield* launch,
      (yield* servePage(yield* bundle(new URL("uploadPage.ts", import.meta.url)))).url
    )
  }).pipe(Scope.extend(scope), Effect.runPromise)
)
afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))

const upload = (handler, plan) =>
  Effect.gen(function* () {
    const sent = []
    const server = yield* serve((request, response) => {
      for (const name of ["origin", "methods"]) response.setHeader(`access-control-allow-${name}`, "*")
      if (request.method === "OPTIONS")
        return reply(204, "", { "access-control-allow-headers": "authorization, *" })(request, response)
      handler({ ...request, index: sent.push(request) - 1 }, response)
    })
    const outcome = yield* Effect.promise(() =>
      page.evaluate((given) => app.upload(given), { baseUrl: server.url, size: 1000, ...plan })
    )
    return { ...outcome, sent, server }
  })

it.scopedLive("progress rises in steps, and keeps a slow upload from timing out", () =>
  Effect.gen(function* () {
    const tools = yield* Effect.promise(() => page.context().newCDPSession(page))
    const throttle = (uploadThroughput) =>
      Effect.promise(() =>
        tools.send("Network.emulateNetworkConditions", {
          offline: false,
          latency: 0,
          downloadThroughput: -1,
          uploadThroughput
        })
      )
    yield* Effect.acquireRelease(throttle(500_000), () => throttle(-1))
    const { result, seen, sent } = yield* upload(json("stored"), { size: 2_500_000, timeout: 3000, retry: false })
    const total = sent[0].body.length
    expect([result, sent[0].headers.authorization, seen.at(-1)]).toEqual([
      "stored",
      "Bearer s3cret",
      { bytes: total, total }
    ])
    expect(new Set(seen.map(({ bytes }) => bytes)).size).toBeGreaterThan(3)
  })
)

it.scopedLive.each([{}, { asStream: true }, { plainFetch: true }, { asStream: true, plainFetch: true }])(
  "an upload is rebuilt for a retry, and its progress ends at its size (%j)",
  (plan) =>
    Effect.map(upload(script(reply(503), json("stored")), plan), ({ result, seen, sent }) => {
      expect([result, ...sent.map(({ body }) => body.includes("x".repeat(1000)))]).toEqual(["stored", true, true])
      expect(seen.at(-1)).toEqual({ bytes: sent[1].body.length, total: sent[1].body.length })
    })
)

it.scopedLive.each([
  [drop, {}, "Transport"],
  [hang, { timeout: 500 }, "Timeout"],
  [reply(413, "too much"), {}, 413],
  [json("x".repeat(200_000)), { maxResponseBytes: 100_000 }, "TooLarge"],
  [reply(307, "", { location: "/elsewhere" }), { keyHeader: "x-key" }, "Redirect"]
])("a failure is typed, and lets the connection go (%#)", ([handler, plan, expected]) =>
  Effect.flatMap(upload(handler, { retry: false, ...plan }), ({ result, server }) => {
    expect(result).toBe(expected)
    return server.until(() => server.counts.pending === 0)
  })
)
