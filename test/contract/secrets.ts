import { Cause, Effect, Tracer } from "effect"
import { Auth } from "effect-networking"
import { inspect } from "node:util"
import { expect } from "vitest"
import { freePort } from "../support/process.js"
import { drop, garble, type Handler, json, serve } from "../support/server.js"
import { clientOf, getItem, redirect, type Test } from "./harness.js"

const failures: Record<string, Handler | undefined> = {
  "a refused connection": undefined,
  "a dropped connection": drop,
  "a cut body": (_, response) => response.writeHead(200).write("{", () => response.destroy()),
  "an answer that is not HTTP": (request, response) => garble(request.url)(request, response),
  "a redirect loop": (request, response) => redirect(302, request.url)(request, response),
  "a 403 that echoes the request": (request, response) => json([request.url, request.headers], 403)(request, response)
}

export const secrets = (test: Test) => {
  for (const [name, handler] of Object.entries(failures)) {
    test(`${name} leaves one span, and no secret in it or in the error`, function* () {
      const url = handler ? (yield* serve(handler)).url : `http://127.0.0.1:${yield* freePort}`
      const api = yield* clientOf(url, {
        auth: Auth.apiKey({ query: "k", value: "s3cret-key" }),
        headers: { authorization: "Bearer s3cret-token" }
      })
      const spans: Array<Tracer.Span> = []
      const native = yield* Effect.tracer
      const tracer = Tracer.make({
        span: (...args) => (spans.push(native.span(...args)), spans.at(-1)!),
        context: (run) => run()
      })
      const cause = yield* api.call(getItem).pipe(Effect.withTracer(tracer), Effect.sandbox, Effect.flip)
      const error = Cause.squash(cause)
      expect(Cause.isFailType(cause)).toBe(true)
      expect(spans.map((span) => span.name)).toEqual(["GET /item"])
      const printed = [String(error), JSON.stringify(error), Cause.pretty(cause, { renderErrorCause: true })]
      expect(inspect([printed, error, spans], { depth: 20, showHidden: true })).not.toContain("s3cret")
    })
  }
}
