import { Effect, Exit, Scope } from "effect"
import type { Page } from "playwright-core"
import { afterAll, beforeAll, expect } from "vitest"
import { it } from "@effect/vitest"
import { bundle, launch, openPage, servePage } from "../support/browser.js"
import { type Handler, reply, script, serve } from "../support/server.js"
import { item, ok, redirect } from "./harness.js"
import type { Plan } from "./page.js"

declare const app: { call: (plan: Plan) => Promise<unknown> }

const scope = Effect.runSync(Scope.make())
let page: Page

beforeAll(() =>
  Effect.gen(function* () {
    const site = yield* servePage(yield* bundle(new URL("page.ts", import.meta.url)))
    page = yield* openPage(yield* launch, site.url)
  }).pipe(Scope.extend(scope), Effect.runPromise)
)
afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))

const call = (plan: Plan) => Effect.promise(() => page.evaluate((given) => app.call(given), plan))

/** A server on another origin than the page, which allows only these headers. `sent` leaves preflights out. */
const allowing = (headers: string, handler: Handler) =>
  Effect.gen(function* () {
    const sent: Array<Parameters<Handler>[0]> = []
    const { url } = yield* serve((request, response) => {
      response.setHeader("access-control-allow-origin", "*")
      const allowed = { "access-control-allow-headers": headers, "access-control-allow-methods": "PUT" }
      if (request.method === "OPTIONS") return reply(204, "", allowed)(request, response)
      handler({ ...request, index: sent.push(request) - 1 }, response)
    })
    return { url, sent }
  })

it.scopedLive("a cross-origin call to a server that allows only authorization works", () =>
  Effect.gen(function* () {
    const { sent, url } = yield* allowing("authorization", ok)
    expect(yield* call({ baseUrl: url })).toMatchObject({ value: item })
    expect(sent[0]!.headers.authorization).toBe("Bearer s3cret")
    expect(Object.keys(sent[0]!.headers).filter((name) => /trace|b3/.test(name))).toEqual([])
  })
)

it.scopedLive("only the listed origins get a trace header", () =>
  Effect.gen(function* () {
    const listed = yield* allowing("authorization, traceparent", ok)
    const other = yield* allowing("authorization", ok)
    for (const { url } of [listed, other]) {
      expect(yield* call({ baseUrl: url, traceHeaders: [listed.url] })).toMatchObject({ value: item })
    }
    expect(listed.sent[0]!.headers["traceparent"]).toMatch(/^00-[\da-f]{32}-[\da-f]{16}-01$/)
    expect(other.sent[0]!.headers).not.toHaveProperty("traceparent")
  })
)

it.scopedLive("redirects are followed, and the token stays on its origin", () =>
  Effect.gen(function* () {
    const other = yield* allowing("authorization", ok)
    const first = yield* allowing("authorization", script(redirect(302, "/moved"), redirect(302, `${other.url}/end`)))
    expect(yield* call({ baseUrl: first.url })).toMatchObject({ value: item, url: `${other.url}/end` })
    expect(first.sent[1]!.headers.authorization).toBe("Bearer s3cret")
    expect(other.sent[0]!.headers).not.toHaveProperty("authorization")
  })
)

it.scopedLive("a request with a custom secret header refuses redirects", () =>
  Effect.gen(function* () {
    const other = yield* allowing("x-custom", ok)
    const first = yield* allowing("x-custom", script(ok, redirect(302, other.url)))
    const plan = { baseUrl: first.url, keyHeader: "x-custom" }
    expect(yield* call(plan)).toMatchObject({ value: item })
    expect(yield* call(plan)).toMatchObject({ reason: "Redirect" })
    expect([first.sent.length, other.sent.length]).toEqual([2, 0])
  })
)

it.scopedLive("a multipart body is sent whole again after a 503", () =>
  Effect.gen(function* () {
    const { sent, url } = yield* allowing("authorization", script(reply(503), ok))
    expect(yield* call({ baseUrl: url, upload: "the content" })).toMatchObject({ value: item })
    expect(String(sent[0]!.body)).toContain("\r\n\r\nthe content\r\n")
    expect(sent[1]!.body).toEqual(sent[0]!.body)
  })
)
