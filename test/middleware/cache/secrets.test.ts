import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Auth, CookieJar, Decoder, Endpoint, HttpCache, Middleware } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { escapes } from "../../support/escapes.js"
import { memoryStorage } from "../../support/memoryStorage.js"
import { Movies, sentCount, stubbed } from "../../support/movies.js"

const page = Endpoint.get("/page", { success: Decoder.text })
const secret = "k3y&with+Zq8vN2kL"

/** Makes a call with each of the options, and gives the responses and the number of requests. */
const read = (body, { calls = [{}, {}], headers = {}, middleware = [], ...client } = {}) =>
  Effect.all([Effect.forEach(calls, (options) => Movies.response(page, {}, options)), sentCount]).pipe(
    stubbed([Stub.on(page, Stub.raw(body, { headers: { "cache-control": "max-age=60", ...headers } }))], {
      ...client,
      middleware: [HttpCache.persisted(), ...middleware]
    }),
    Effect.provide(memoryStorage().layer)
  )

it.effect.each([...Object.entries(escapes), ["base64", btoa], ["UTF-16", (text) => Buffer.from(text, "utf16le")]])(
  "a response that repeats the credential is not stored (%s)",
  ([, escape]) => Effect.map(read(escape(secret), { auth: Auth.bearer(secret) }), ([, sent]) => expect(sent).toBe(2))
)

it.effect("nor is one that repeats what middleware attached", () => {
  const sign = Middleware.make("wire", (request, next) =>
    next({ ...request, headers: { ...request.headers, authorization: `Signed ${secret}` } })
  )
  return Effect.map(read(`by ${secret}`, { middleware: [sign] }), ([, sent]) => expect(sent).toBe(2))
})

it.effect.each([
  { middleware: [CookieJar.make()], headers: { "set-cookie": "logged_in=true, theme=dark" } },
  { query: { key: "colour", max_tokens: "4096" } },
  { query: { token: "ETH-USD" }, keep: ["token"] }
])("a value that is no secret does not turn the cache off (%#)", (options) =>
  Effect.map(read("true dark colour 4096 ETH-USD", options), ([, sent]) => expect(sent).toBe(1))
)

it.effect("a hit has the headers that only sound like a secret", () =>
  Effect.gen(function* () {
    const plain = { "x-ratelimit-remaining-tokens": "149984", "x-cache-key": "a1b2c3d4", "x-session": "morning" }
    const [[, hit], sent] = yield* read("", { headers: { ...plain, "x-auth-token": "letmein" } })
    expect([hit.headers, sent]).toMatchObject([plain, 1])
    expect(hit.headers).not.toHaveProperty("x-auth-token")
  })
)

it.effect.each(["x-page-token", "x-key", "x-token"])(
  "each value of %s has an entry of its own, kept or not",
  (name) => {
    const calls = ["a", "b", "a"].map((value) => ({ headers: { [name]: value } }))
    return Effect.map(read("", { calls, keep: [name] }), ([, sent]) => expect(sent).toBe(2))
  }
)
