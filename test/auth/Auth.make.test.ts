import { FetchHttpClient } from "@effect/platform"
import { Effect, Redacted } from "effect"
import { Auth, Decoder, Endpoint, HttpCache } from "effect-networking"
import { describe, expect } from "vitest"
import { clientOf, getItem, item, ok, redirect, setUp, testOn } from "../contract/harness.js"
import { reply, script, serve } from "../support/server.js"

const test = testOn(FetchHttpClient.layer)
const key = "the-signing-key-of-ann"
const scheme = {
  headers: ["X-Proof"],
  query: ["Account"],
  credential: { account: "ann", key: Redacted.make(key) },
  identity: ({ account }) => account,
  secrets: (credential) => [credential.key],
  send: (request, next, { account }) =>
    next({ ...request, url: `${request.url}?Account=${account}`, headers: { ...request.headers, "x-proof": "proof" } })
}

describe("Auth.make", () => {
  test("sends its credential within the origin, to endpoints that need auth", function* () {
    const other = yield* serve(ok)
    const away = (request, response) => redirect(302, other.url + request.url.split("?")[0])(request, response)
    const { api, server } = yield* setUp(script(redirect(302, "/moved"), away, ok), { auth: Auth.make(scheme) })
    expect(yield* api.call(getItem)).toEqual(item)
    yield* api.call(Endpoint.get("/open", { auth: false }))
    expect([...server.requests, ...other.requests].map(({ headers, url }) => [url, headers["x-proof"]])).toEqual([
      ["/item?Account=ann", "proof"],
      ["/moved?Account=ann", "proof"],
      ["/open", undefined],
      ["/moved", undefined]
    ])
  })

  test("its secrets and its query are not printed", function* () {
    const { api, server } = yield* setUp(script(reply(400, `bad key ${key}`), ok), { auth: Auth.make(scheme) })
    expect((yield* Effect.flip(api.call(getItem))).text).toBe("bad key <redacted>")
    expect((yield* api.response(getItem)).url).toBe(`${server.url}/item`)
  })

  test("can answer a challenge", function* () {
    const send = (request, next) =>
      Effect.flatMap(next(request), (response) =>
        request.call.isUnauthorized(response)
          ? next({ ...request, headers: { ...request.headers, "x-proof": response.headers["x-nonce"] } })
          : Effect.succeed(response)
      )
    const challenge = script(reply(401, "", { "x-nonce": "n1" }), ok)
    const { api, server } = yield* setUp(challenge, { auth: Auth.make({ ...scheme, send }) })
    expect([yield* api.call(getItem), server.requests[1].headers["x-proof"]]).toEqual([item, "n1"])
  })

  test("its identity keeps users apart, and outlasts a new key", function* () {
    let credential = scheme.credential
    const auth = Auth.make({ ...scheme, credential: Effect.sync(() => credential) })
    const count = (request, response) =>
      reply(200, `${request.index}`, { "cache-control": "max-age=60" })(request, response)
    const { api } = yield* setUp(count, { auth, middleware: [HttpCache.memory()] })
    const get = api.call(Endpoint.get("/n", { success: Decoder.text }))
    const seen = [yield* get]
    credential = { account: "ann", key: "a-newer-signing-key" }
    seen.push(yield* get)
    credential = { account: "bob", key: "the-signing-key-of-bob" }
    expect([...seen, yield* get]).toEqual(["0", "0", "1"])
  })

  test("a credential that cannot be had is RefreshFailed", function* () {
    const auth = Auth.make({ ...scheme, credential: Effect.fail(new Error("the vault is shut")) })
    const { api } = yield* setUp(ok, { auth })
    expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ reason: "RefreshFailed", method: "GET" })
  })

  for (const [name, bad] of Object.entries({ headers: ["a b"], query: "key", send: undefined, identity: "ann" })) {
    test(`a bad \`${name}\` fails the Layer`, function* () {
      const error = yield* Effect.flip(clientOf("http://127.0.0.1:1", { auth: Auth.make({ ...scheme, [name]: bad }) }))
      expect(error.path.slice(0, 2)).toEqual(["auth", name])
    })
  }
})
