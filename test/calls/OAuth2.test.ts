import { KeyValueStore } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Config, ConfigProvider, Effect, Fiber, Layer, Redacted, Schedule, TestClock } from "effect"
import { ApiClient, Auth, Endpoint, Lock, OAuth2, Session, SessionPool } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { build } from "esbuild"
import { createHash } from "node:crypto"
import { readFileSync } from "node:fs"
import { describe } from "vitest"
import { printedForms, withSpans } from "../support/printed.js"

class Accounts extends OAuth2.Tag("Accounts")<Accounts>() {}
class User extends Session.Tag("User")<User>() {}
class Api extends ApiClient.Tag("Api")<Api>() {}

const issuer = "https://accounts.example.com"
const baseUrl = "https://api.example.com"
const endpoints = { token: `${issuer}/t`, authorization: `${issuer}/a?tenant=1`, revocation: `${issuer}/r` }
const retry = { schedule: Schedule.recurs(2) }
const ping = Endpoint.get("/ping")
const pending = JSON.parse(readFileSync(new URL("../fixtures/oauth2-pending-v1.json", import.meta.url), "utf8"))
const back = "/callback?state=the-state&code=hush-code"
const first = { accessToken: "stale", refreshToken: "hush-refresh" }
const good = Stub.ok({ access_token: "good" })
const json = (value, status = 200) => Stub.raw(JSON.stringify(value), { status })
const pingStub = Stub.on(ping, (_, { headers }) =>
  headers.authorization === "Bearer good" ? Stub.ok() : Stub.status(401)
)

const app = (answer, options = {}, more = [], session = Accounts.session) =>
  Effect.provide(
    Api.layer({ baseUrl, auth: Auth.session(User) }).pipe(
      Layer.provideMerge(User.layer(session)),
      Layer.provideMerge(Accounts.layer({ issuer, endpoints, clientId: "app", retry, ...options })),
      Layer.provideMerge(Stub.layer([Stub.on(OAuth2.tokenEndpoint, answer), pingStub, ...more]))
    )
  )
const forms = Effect.map(Stub.requests, (all) =>
  all.filter(({ method }) => method === "POST").map(({ text }) => Object.fromEntries(new URLSearchParams(text)))
)
const urls = Effect.map(Stub.requests, (all) => all.map(({ url }) => url))
const refreshing = Effect.zipRight(User.signIn(first), Api.call(ping))

describe("options", () => {
  it.effect.each([
    [{ issuer: undefined, endpoints: undefined }, ["issuer"]],
    [{ issuer: "http://accounts.example.com" }, ["issuer"]],
    [{ issuer: "http://127.0.0.1.example.com" }, ["issuer"]],
    [{ issuer: `${issuer}?a=1` }, ["issuer"]],
    [{ endpoints: { token: "http://accounts.example.com/t" } }, ["endpoints", "token"]],
    [{ clientId: "" }, ["clientId"]],
    [{ clientAuth: "basic" }, ["clientSecret"]],
    [{ clientAuth: "jwt" }, ["clientAuth"]],
    [{ timeout: -1 }, ["timeout"]]
  ])("%j is a ConfigError that names the option", ([options, path]) =>
    Effect.map(Effect.flip(app(good, options)(Effect.void)), (error) => expect(error.path).toEqual(path))
  )

  it.effect("may come from Config, and allowHttp admits a plain URL", () =>
    Effect.gen(function* () {
      yield* Accounts.clientCredentials()
      expect((yield* Stub.requests)[0].headers.authorization).toBe(`Basic ${btoa("app:s3cret")}`)
    }).pipe(
      Effect.provide(
        Accounts.layerConfig({
          endpoints: { token: "http://accounts.example.com/t" },
          allowHttp: true,
          clientId: "app",
          clientSecret: Config.redacted("SECRET")
        })
      ),
      Effect.provide(Stub.layer([Stub.on(OAuth2.tokenEndpoint, good)])),
      Effect.withConfigProvider(ConfigProvider.fromJson({ SECRET: "s3cret" }))
    )
  )
})

describe("discovery", () => {
  const document = { issuer, token_endpoint: "https://tokens.example.com/t" }
  const discovering = (answer, options) =>
    app(good, { endpoints: undefined, ...options }, [Stub.on(OAuth2.discoveryEndpoint, answer)])

  it.effect("waits for the first use, falls back to RFC 8414, and is kept", () =>
    Effect.gen(function* () {
      expect(yield* urls).toEqual([])
      yield* Effect.repeatN(Accounts.clientCredentials(), 1)
      expect(yield* urls).toEqual([
        `${issuer}/one/.well-known/openid-configuration`,
        `${issuer}/.well-known/oauth-authorization-server/one`,
        document.token_endpoint,
        document.token_endpoint
      ])
      expect((yield* forms)[0].client_secret).toBe("s3cret")
    }).pipe(
      discovering(
        [
          Stub.status(404),
          Stub.ok({
            ...document,
            issuer: `${issuer}/one`,
            token_endpoint_auth_methods_supported: ["client_secret_post"]
          })
        ],
        { issuer: `${issuer}/one`, clientSecret: "s3cret" }
      )
    )
  )

  it.effect.each([
    ["another issuer", Stub.ok({ ...document, issuer: "https://other.example.com" })],
    ["a plain token URL", Stub.ok({ ...document, token_endpoint: "http://localhost/t" })],
    ["a script as a URL", Stub.ok({ ...document, authorization_endpoint: "javascript:void 0" })],
    ["no token URL", Stub.ok({ issuer })],
    ["a 400", json({ error: "invalid_request" }, 400)]
  ])("that meets %s fails, keeps the user signed in, and is tried again", ([, reply]) =>
    Effect.gen(function* () {
      expect(yield* Effect.flip(refreshing)).toMatchObject({ reason: "RefreshFailed", cause: { reason: "Protocol" } })
      expect(yield* forms).toEqual([])
      yield* Api.call(ping)
    }).pipe(discovering([reply, Stub.ok(document)], { discovery: "oidc" }))
  )
})

describe("client credentials", () => {
  const obtain = Accounts.clientCredentials({ scope: ["a", "b"], parameters: { audience: "x&y" } })
  it.effect("get the first token, are retried, and are renewed by expires_in in seconds", () =>
    Effect.gen(function* () {
      yield* Api.call(ping)
      yield* TestClock.adjust("500 seconds")
      yield* Api.call(ping)
      expect(yield* forms).toEqual(
        Array(2).fill({ grant_type: "client_credentials", client_id: "app", scope: "a b", audience: "x&y" })
      )
      yield* TestClock.adjust("100 seconds")
      yield* Api.call(ping)
      expect(yield* forms).toHaveLength(3)
    }).pipe(app([Stub.status(503), Stub.ok({ access_token: "good", expires_in: 600 }), good], {}, [], { obtain }))
  )
})

it.effect.each([
  ["42-reports.example.test", "a_b~c-d.e", "42-reports.example.test:a_b~c-d.e"],
  ["urn:app", "é +%&", "urn%3Aapp:%C3%A9+%2B%25%26"]
])("Basic escapes no more of %s and %s than it must", ([clientId, clientSecret, pair]) =>
  Effect.gen(function* () {
    yield* Accounts.clientCredentials()
    expect(atob((yield* Stub.requests)[0].headers.authorization.slice(6))).toBe(pair)
  }).pipe(app(good, { clientId, clientSecret }))
)

describe("an error names its request", () => {
  it.effect.each([
    ["a bad scope", Accounts.clientCredentials({ scope: "" }), "POST", endpoints.token],
    ["a bad redirect URI", Accounts.authorize({ redirectUri: "here" }), "GET", endpoints.authorization],
    ["a lost `pending`", Accounts.callback(back, null), "POST", endpoints.token]
  ])("after %s", ([, effect, method, url]) =>
    Effect.map(Effect.flip(app(good)(effect)), (error) => expect(error).toMatchObject({ method, url }))
  )

  it.effect("after a failed discovery", () =>
    Effect.map(Effect.flip(Accounts.clientCredentials()), (error) =>
      expect(error).toMatchObject({ url: `${issuer}/.well-known/openid-configuration`, cause: { status: 404 } })
    ).pipe(
      app(good, { endpoints: undefined, discovery: "oidc" }, [Stub.on(OAuth2.discoveryEndpoint, Stub.status(404))])
    )
  )
})

describe("a refresh", () => {
  it.effect("says what is wrong with a reply whose rotated token it keeps", () =>
    Effect.map(Effect.flip(refreshing), ({ message }) => expect(message).toContain("token_type: must be Bearer")).pipe(
      app(json({ access_token: "good", token_type: "mac", refresh_token: "rotated" }))
    )
  )

  it.effect.each([
    ["invalid_grant", 400, "RefreshRefused"],
    ["invalid_grant", 403, "RefreshRefused"],
    ["bad_refresh_token", 200, "RefreshRefused"],
    ["invalid_client", 401, "RefreshFailed"],
    ["temporarily_unavailable", 400, "RefreshFailed"],
    [undefined, 400, "RefreshFailed"],
    ["too_many", 429, "RefreshFailed"],
    ["invalid_grant", 500, "RefreshFailed"]
  ])("answered %s with status %i is %s", ([error, status, reason]) =>
    Effect.map(Effect.flip(app(json({ error }, status))(refreshing)), (failure) => expect(failure.reason).toBe(reason))
  )

  it.effect.each([
    [{ access_token: "good", id_token: "junk", expires_in: "soon", scope: 1 }, "Right"],
    [{ access_token: 7 }, "Left"],
    [{ access_token: "good", token_type: "mac" }, "Left"]
  ])("keeps the rotated token that comes with %j", ([rest, outcome]) =>
    Effect.gen(function* () {
      expect((yield* Effect.either(refreshing))._tag).toBe(outcome)
      yield* User.signOut
      expect((yield* forms).at(-1)).toEqual({ token: "rotated", token_type_hint: "refresh_token", client_id: "app" })
    }).pipe(app(json({ ...rest, refresh_token: "rotated" }), {}, [Stub.on(OAuth2.revocationEndpoint, Stub.ok())]))
  )

  class Users extends SessionPool.Tag("Users")<Users>() {}
  it.effect("serves each user of a pool", () =>
    Effect.gen(function* () {
      for (const user of ["a", "b"]) {
        yield* Users.signIn(user, { accessToken: "stale", refreshToken: user })
        yield* Users.as(user)(Api.call(ping))
      }
      expect((yield* forms).map((form) => form.refresh_token)).toEqual(["a", "b"])
    }).pipe(
      Effect.provide(Api.layer({ baseUrl, auth: Users.auth })),
      Effect.provide(Users.layer(Accounts.session)),
      Effect.provide([KeyValueStore.layerMemory, Lock.layerMemory]),
      app(good)
    )
  )
})

describe.each([
  ["a refresh", Accounts.session.refresh(Redacted.make("hush-refresh"))],
  ["a code exchange", Accounts.callback(back, pending)]
])("%s", (_, grant) => {
  it.effect.each([
    ["a 503", Stub.status(503), { status: 503 }],
    ["a reset", Stub.fault("reset"), { reason: "Transport" }],
    ["a redirect", Stub.status(307, { headers: { location: "/elsewhere" } }), { reason: "Redirect" }],
    ["a huge reply", Stub.raw(new Uint8Array(1_048_577)), { reason: "TooLarge" }]
  ])("is not sent again after %s", ([, reply, expected]) =>
    Effect.gen(function* () {
      expect(yield* Effect.flip(grant)).toMatchObject(expected)
      expect(yield* urls).toEqual([endpoints.token])
    }).pipe(app(reply))
  )

  it.effect("times out, and is not sent again", () => {
    const held = Stub.hold(good)
    return Effect.gen(function* () {
      const fiber = yield* Effect.fork(Effect.flip(grant))
      yield* held.arrived
      yield* TestClock.adjust("30 seconds")
      expect((yield* Fiber.join(fiber)).reason).toBe("Timeout")
      expect(yield* urls).toHaveLength(1)
    }).pipe(app(held))
  })

  it.effect.each([
    ["basic", 400],
    ["post", 401],
    ["basic", 200]
  ])("shows no secret that the server echoes, with %s auth and status %i", ([clientAuth, status]) =>
    Effect.gen(function* () {
      const { exit, spans } = yield* withSpans(grant)
      expect(exit.cause._tag).toBe("Fail")
      const printed =
        printedForms(exit.cause.error) + printedForms(spans.map((span) => [span.name, ...span.attributes]))
      expect(printed).not.toMatch(/hush|YXBwOmh1c2g/)
    }).pipe(
      app(
        ({ body }, { headers }) =>
          Stub.raw(
            `${Object.values(body).join(" ")} hush-secret ${headers.authorization?.slice(6)} ${status === 200 ? "hush-new" : ""}`,
            { status }
          ),
        { clientAuth, clientSecret: "hush-secret" }
      )
    )
  )
})

describe("the code flow", () => {
  const { redirectUri } = pending
  const idToken = (claims) =>
    [
      { alg: "ES256" },
      { iss: issuer, aud: "app", sub: "account-1", iat: 1, exp: 2 ** 33, nonce: "the-nonce", ...claims },
      "signature"
    ]
      .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
      .join(".")

  it.effect("builds a URL with PKCE and fresh values, and a nonce only for openid", () =>
    Effect.gen(function* () {
      const one = yield* Accounts.authorize({ redirectUri, scope: "openid email" })
      const two = yield* Accounts.authorize({ redirectUri })
      expect(Object.fromEntries(new URL(one.url).searchParams)).toEqual({
        tenant: "1",
        client_id: "app",
        response_type: "code",
        redirect_uri: redirectUri,
        scope: "openid email",
        state: one.pending.state,
        nonce: one.pending.nonce,
        code_challenge: createHash("sha256").update(one.pending.codeVerifier).digest("base64url"),
        code_challenge_method: "S256"
      })
      expect(new Set([one, two].flatMap(({ pending }) => [pending.state, pending.codeVerifier])).size).toBe(4)
      expect(two.pending).not.toHaveProperty("nonce")
    }).pipe(app(good))
  )

  it.effect.each([
    { redirectUri: "/relative" },
    { redirectUri, parameters: { state: "mine" } },
    { redirectUri, scope: [1] }
  ])("refuses to begin with %j", (options) =>
    Effect.map(Effect.flip(app(good)(Accounts.authorize(options))), (error) =>
      expect(error.reason).toBe("InvalidRequest")
    )
  )

  it.effect("finishes a sign-in that was stored in version 1", () =>
    Effect.gen(function* () {
      const { subject, tokens } = yield* Accounts.callback(back, pending)
      expect([subject, Redacted.value(tokens.accessToken)]).toEqual(["account-1", "good"])
      expect((yield* forms)[0]).toMatchObject({ code: "hush-code", code_verifier: "hush-verifier" })
    }).pipe(app(Stub.ok({ access_token: "good", id_token: idToken({}) })))
  )

  it.effect("works without an issuer, and then gives no subject", () =>
    Effect.gen(function* () {
      const { pending } = yield* Accounts.authorize({ redirectUri })
      const form = new URLSearchParams({ state: pending.state, code: "c", iss: issuer })
      expect((yield* Accounts.callback(form, pending)).subject).toBeUndefined()
    }).pipe(app(Stub.ok({ access_token: "good", id_token: idToken({}) }), { issuer: undefined }))
  )

  it.effect.each([
    ["another state", "?state=other&code=hush-code", pending, "Protocol"],
    ["an error with another state", "?state=other&error=access_denied", pending, "Protocol"],
    ["another issuer", `${back}&iss=https://other.example.com`, pending, "Protocol"],
    ["no code", "?state=the-state", pending, "Protocol"],
    ["nothing pending", back, null, "InvalidRequest"],
    ["a newer version", back, { ...pending, version: 2 }, "InvalidRequest"],
    ["another server's sign-in", back, { ...pending, server: "https://other.example.com" }, "InvalidRequest"]
  ])("sends nothing for a callback with %s", ([, url, kept, reason]) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(Accounts.callback(url, kept))
      expect(error.reason).toBe(reason)
      expect(printedForms(error)).not.toContain("hush")
      expect(yield* urls).toEqual([])
    }).pipe(app(good))
  )

  it.effect.each([{ nonce: "other" }, { aud: "other" }, { iss: "https://other.example.com" }, { exp: 2 }, false])(
    "refuses an ID token with %j",
    (claims) =>
      Effect.gen(function* () {
        const error = yield* Effect.flip(Accounts.callback(back, pending))
        expect(error._tag).toBe("DecodingError")
        expect(printedForms(error)).not.toMatch(/hush|eyJ/)
      }).pipe(app(Stub.ok({ access_token: "hush-access", ...(claims && { id_token: idToken(claims) }) })))
  )
})

it("is bundled only into an app that imports it", async () => {
  const bundled = async (name) => {
    const stdin = { contents: `export { ${name} } from "../../src/index.ts"`, resolveDir: import.meta.dirname }
    const { outputFiles } = await build({
      stdin,
      bundle: true,
      write: false,
      format: "esm",
      external: ["effect", "@effect/platform"]
    })
    return /oauth4webapi|refresh_token/.test(outputFiles[0].text)
  }
  expect([await bundled("ApiClient, Session"), await bundled("OAuth2")]).toEqual([false, true])
}, 30_000)
