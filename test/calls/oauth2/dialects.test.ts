import { expect, it } from "@effect/vitest"
import { Effect, Layer, Redacted } from "effect"
import { OAuth2 } from "effect-networking"
import { Cassette, Stub } from "effect-networking/testing"
import { generateKeyPairSync } from "node:crypto"
import { describe } from "vitest"
import { printedForms } from "../../support/printed.js"

class Accounts extends OAuth2.Tag("Accounts")<Accounts>() {}

const at = (tenant) => `https://login.example.com/${tenant}/v2.0`
const tokenUrl = "https://login.example.com/token"
const json = (value) => Stub.raw(JSON.stringify(value))
const stubs = (answer, issuer = at("common")) =>
  Stub.layer([
    Stub.on(OAuth2.discoveryEndpoint, Stub.ok({ issuer, token_endpoint: tokenUrl, authorization_endpoint: tokenUrl })),
    Stub.on(OAuth2.tokenEndpoint, answer)
  ])
const app = (options, http = stubs(Stub.ok({ access_token: "a" }))) =>
  Effect.provide(Layer.provideMerge(Accounts.layer({ issuer: at("common"), clientId: "app", ...options }), http))

/** Signs in at a server whose document names `stated`. Gives the subject, or the error's message. */
const signIn = (options, stated, claims, query = "") => {
  let nonce
  const idToken = () =>
    [{ alg: "RS256" }, { iss: stated, aud: "app", sub: "me", iat: 1, exp: 2 ** 33, nonce, ...claims }, "signature"]
      .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
      .join(".")
  return Effect.gen(function* () {
    const { pending } = yield* Accounts.authorize({ redirectUri: "https://app.example.com", scope: "openid email" })
    nonce = pending.nonce
    return (yield* Accounts.callback(`?code=the-code&state=${pending.state}${query}`, pending)).subject
  }).pipe(
    Effect.catchAll(({ message }) => Effect.succeed(message)),
    app(
      options,
      stubs(() => Stub.ok({ access_token: "access", id_token: idToken() }), stated)
    )
  )
}

describe("the ID token", () => {
  const any = at("{tenantid}")
  const rule = { expectedIssuer: any }
  const one = { iss: at("one"), tid: "one" }
  const both = (actual, expected) => expect.stringContaining(`is "${actual}", but "${expected}" is expected`)
  const own = at("common")
  it.effect.each([
    ["a tenant's, by the rule", rule, any, one, "me"],
    [
      "a tenant's, with no discovery",
      { ...rule, endpoints: { token: tokenUrl, authorization: tokenUrl } },
      any,
      one,
      "me"
    ],
    ["a tenant's, with its name in the callback", rule, any, one, "me", `&iss=${at("one")}`],
    ["a foreign callback", rule, any, one, both("https://x.example", any), "&iss=https://x.example"],
    ["a tenant's, without the rule", {}, any, one, both(any, own)],
    ["another tenant than its own", rule, any, { ...one, tid: "two" }, both(at("one"), at("two"))],
    ["no tenant", rule, any, {}, both(any, any)],
    ["a tenant with a slash", rule, any, { iss: at("a/b"), tid: "a/b" }, both(at("a/b"), any)],
    ["the one tenant of the document", rule, at("one"), one, "me"],
    ["another than the document's", rule, at("two"), one, both(at("one"), at("two"))],
    ["a foreign document", rule, "https://x.example", one, both("https://x.example", any)],
    ["a second spelling", { expectedIssuer: [own, "login.example.com"] }, own, { iss: "login.example.com" }, "me"],
    ["no nonce", {}, own, { nonce: undefined }, expect.stringContaining("requireNonce")],
    ["no nonce, by option", { requireNonce: false }, own, { nonce: undefined }, "me"],
    ["a wrong nonce, even so", { requireNonce: false }, own, { nonce: "x" }, expect.stringContaining("nonce")],
    ["scopes with commas", { scopeSeparator: "," }, own, {}, "me"]
  ])("%s", ([, options, stated, claims, expected, query]) =>
    Effect.map(signIn(options, stated, claims, query), (result) => expect(result).toEqual(expected))
  )
})

describe("a token reply", () => {
  it.effect("has extra fields that are read and not printed", () => {
    const extra = { instance_url: "https://hush.example.com", authed_user: { access_token: "hush-user" } }
    return Effect.map(Accounts.clientCredentials(), (tokens) => {
      expect(tokens.extra).toEqual(extra)
      expect(printedForms(tokens)).not.toContain("hush")
    }).pipe(app({}, stubs(Stub.ok({ access_token: "hush-a", refresh_token: "hush-r", ...extra }))))
  })

  it.effect.each([
    [
      "Slack",
      { scopeSeparator: ",", tokenTypes: ["Bot"] },
      json({ access_token: "a", token_type: "bot", scope: "a,b" }),
      "a,b"
    ],
    [
      "Slack, for a user",
      { scopeSeparator: ",", tokenTypes: ["user"] },
      json({ ok: true, authed_user: { access_token: "a", token_type: "user", scope: "a,b" } }),
      "a,b"
    ],
    ["GitHub", { scopeSeparator: "," }, Stub.raw("access_token=a&scope=a%2Cb&token_type=bearer"), "a,b"],
    ["Twitch", {}, json({ access_token: "a", token_type: "bearer", scope: ["a", "b"] }), "a b"]
  ])("of %s gives its scopes", ([, options, reply, sent]) =>
    Effect.gen(function* () {
      expect((yield* Accounts.clientCredentials({ scope: "a b" })).scope).toEqual(["a", "b"])
      expect(new URLSearchParams((yield* Stub.requests).at(-1).text).get("scope")).toBe(sent)
    }).pipe(app(options, stubs(reply)))
  )
})

describe("a private key", () => {
  const pair = generateKeyPairSync("ec", { namedCurve: "P-256" })
  const pem = { format: "pem", type: "pkcs8" }
  const privateKey = Redacted.make(pair.privateKey.export(pem))
  const sent = (field) =>
    Effect.map(Effect.zipRight(Accounts.clientCredentials(), Stub.requests), (requests) => {
      const parts = new URLSearchParams(requests.at(-1).text).get(field).split(".", 2)
      return parts.map((part) => JSON.parse(Buffer.from(part, "base64url").toString()))
    })

  it.effect.each([
    ["the standard", {}, "client_assertion", [{ alg: "ES256" }, { aud: at("common"), iss: "app", sub: "app" }]],
    [
      "Okta and Entra ID",
      { assertion: { audience: "endpoint", header: { "x5t#S256": "t" } } },
      "client_assertion",
      [{ "x5t#S256": "t" }, { aud: tokenUrl }]
    ],
    [
      "Apple",
      { clientAuth: "post", assertion: { keyId: "k", claims: { iss: "team" } } },
      "client_secret",
      [{ kid: "k" }, { iss: "team", sub: "app" }]
    ]
  ])("signs for %s", ([, options, field, expected]) =>
    Effect.map(sent(field), (jwt) => expect(jwt).toMatchObject(expected)).pipe(app({ privateKey, ...options }))
  )

  it.effect("leaves no JWT in an error or a cassette, which replays", () =>
    Effect.gen(function* () {
      let har = ""
      const recording = Cassette.recordWith((text) => Effect.sync(() => void (har = text)))
      const echo = stubs(({ body }) =>
        Stub.error(400, { error: "invalid_client", error_description: `Bad ${body.client_assertion}` })
      )
      const failing = Effect.flip(Accounts.clientCredentials())
      const error = yield* failing.pipe(app({ privateKey }, Layer.provide(recording, echo)))
      expect(printedForms(error) + har).not.toContain("eyJ")
      expect((yield* failing.pipe(app({ privateKey }, Cassette.fromHar(har)))).status).toBe(400)
    })
  )

  it.effect.each([
    ["a public PEM", { privateKey: pair.publicKey.export({ format: "pem", type: "spki" }) }, "privateKey"],
    ["a public JWK", { privateKey: pair.publicKey.export({ format: "jwk" }) }, "privateKey"],
    [
      "an encrypted key",
      { privateKey: pair.privateKey.export({ ...pem, cipher: "aes-128-cbc", passphrase: "p" }) },
      "privateKey"
    ],
    [
      "a short key",
      { privateKey: generateKeyPairSync("rsa", { modulusLength: 1024 }).privateKey.export(pem) },
      "privateKey"
    ],
    ["broken JSON", { privateKey: '{"d":hush' }, "privateKey"],
    ["another algorithm", { privateKey, assertion: { algorithm: "RS256" } }, "privateKey"],
    ["a secret too", { privateKey, clientSecret: "hush" }, "clientSecret"],
    ["no key", { clientAuth: "private_key_jwt" }, "privateKey"],
    ["an unknown placeholder", { expectedIssuer: at("{tenant}") }, "expectedIssuer"]
  ])("%s is a ConfigError", ([, options, name]) =>
    Effect.map(Effect.flip(app(options)(Effect.void)), (error) => {
      expect(error.path).toEqual([name])
      expect(printedForms(error)).not.toMatch(/hush|BEGIN/)
    })
  )
})
