import { Effect, Exit, Schema, Scope } from "effect"
import { CookieJar, Endpoint } from "effect-networking"
import { afterAll, beforeAll, describe, expect } from "vitest"
import { clientOf, testOn } from "../contract/harness.js"
import { transports } from "../contract/transports.js"
import { startServer } from "../support/process.js"

const scope = Effect.runSync(Scope.make())
let url = ""

beforeAll(async () => {
  const httpbin = startServer((port) => `/usr/bin/python3 -m gunicorn -b 127.0.0.1:${port} httpbin:app`.split(" "))
  url = (await Effect.runPromise(Scope.extend(httpbin, scope))).url
})
afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))

describe.each(transports)("CookieJar with httpbin on %s", (_, transport) => {
  testOn(transport)("keeps and deletes the cookies of redirects", function* () {
    const jar = CookieJar.make()
    const api = yield* clientOf(url, { middleware: [jar] })
    const get = (path) => api.call(Endpoint.get(path, { success: Schema.Unknown }))
    expect(yield* get("/cookies/set?a=1&b=x%2C%20y%3Dz")).toEqual({ cookies: { a: "1", b: "x, y=z" } })
    expect(yield* get("/cookies/delete?b=")).toEqual({ cookies: { a: "1" } })
    yield* jar.clear
    expect(yield* get("/cookies")).toEqual({ cookies: {} })
  })
})
