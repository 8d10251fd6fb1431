import { FetchHttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Duration, Effect, Layer, Option, Redacted, Schema } from "effect"
import { ApiClient, Auth, Endpoint, OAuth2, Session } from "effect-networking"
import { NodeTransport } from "effect-networking/node"
import { describe } from "vitest"
import { memoryStorage } from "../../support/memoryStorage.js"
import { oidcProvider } from "../../support/oidc.js"

class Accounts extends OAuth2.Tag("Accounts")<Accounts>() {}
class User extends Session.Tag("User")<User>() {}
class Api extends ApiClient.Tag("Api")<Api>() {}

const me = Api.call(Endpoint.get("/me", { success: Schema.Struct({ sub: Schema.String }) }))

/** Does what a user's browser would on the provider's pages, and gives the URL that it is sent back to. */
const browse = (start, redirectUri, account) =>
  Effect.promise(async () => {
    const cookies = new Map()
    let [url, body] = [start, undefined]
    for (let step = 0; step < 20 && !url.startsWith(redirectUri); step++) {
      const headers = { cookie: [...cookies.values()].join("; ") }
      const response = await fetch(url, { method: body ? "POST" : "GET", body, headers, redirect: "manual" })
      for (const line of response.headers.getSetCookie()) cookies.set(line.split("=")[0], line.split(";")[0])
      const prompt = /name="prompt" value="(\w+)"/.exec(await response.text())?.[1]
      body = prompt && account ? new URLSearchParams({ prompt, login: account, password: "any" }) : undefined
      if (!body) url = prompt ? `${url}/abort` : new URL(response.headers.get("location"), url).href
    }
    return url
  })

describe.each([
  ["fetch", FetchHttpClient.layer],
  ["NodeTransport", NodeTransport.layer()]
])("against oidc-provider, over %s", (_, transport) => {
  const app = (oidc, options = {}, session = User.layer(Accounts.session)) =>
    Api.layer({ baseUrl: oidc.issuer, auth: Auth.session(User) }).pipe(
      Layer.provideMerge(session),
      Layer.provideMerge(Accounts.layer({ issuer: oidc.issuer, clientId: oidc.clientId, ...options })),
      Layer.provide(transport)
    )
  const visit = ({ redirectUri }, account) =>
    Effect.gen(function* () {
      const scope = ["openid", "offline_access"]
      const { pending, url } = yield* Accounts.authorize({ redirectUri, scope, parameters: { prompt: "consent" } })
      return Accounts.callback(yield* browse(url, redirectUri, account), JSON.parse(JSON.stringify(pending)))
    })

  it.scopedLive.each(["public", "basic", "post"])(
    "a %s client signs in, refreshes once for each expiry, and revokes on sign-out",
    (clientId) =>
      Effect.gen(function* () {
        const oidc = yield* oidcProvider()
        const secret = clientId === "public" ? {} : { clientSecret: oidc.clientSecret, clientAuth: clientId }
        const revoked = []
        oidc.provider.on("grant.revoked", (_, id) => revoked.push(id))
        yield* Effect.gen(function* () {
          const { subject, tokens } = yield* Effect.flatten(visit(oidc, "account-1"))
          expect(subject).toBe("account-1")
          expect(Duration.toSeconds(tokens.expiresIn)).toBeCloseTo(3600, -1)
          yield* User.signIn(tokens, { identity: subject })
          for (let expiry = 0; expiry < 3; expiry++) {
            yield* oidc.expireAccessTokens
            const answers = yield* Effect.all(Array(5).fill(me), { concurrency: "unbounded" })
            expect(answers).toEqual(Array(5).fill({ sub: "account-1" }))
          }
          expect(oidc.tokenStatuses()).toEqual([200, 200, 200, 200])
          expect(revoked).toHaveLength(0)
          yield* User.signOut
          expect(revoked).toHaveLength(1)
        }).pipe(Effect.provide(app(oidc, { clientId, ...secret })))
      }),
    30_000
  )

  it.scopedLive(
    "a user who declines, a code used twice and a revoked grant each give their own error",
    () =>
      Effect.gen(function* () {
        const oidc = yield* oidcProvider()
        yield* Effect.gen(function* () {
          const declined = yield* Effect.flip(Effect.flatten(visit(oidc, undefined)))
          expect([declined._tag, Option.getOrThrow(declined.body).error]).toEqual([
            "UnauthorizedError",
            "access_denied"
          ])
          const exchange = yield* visit(oidc, "account-1")
          yield* User.signIn((yield* exchange).tokens)
          const again = yield* Effect.flip(exchange)
          expect([again._tag, Option.getOrThrow(again.body).error]).toEqual(["ApiError", "invalid_grant"])
          expect(yield* Effect.flip(me)).toMatchObject({ _tag: "UnauthorizedError", reason: "RefreshRefused" })
        }).pipe(Effect.provide(app(oidc)))
      }),
    30_000
  )

  it.scopedLive.each([
    ["42-reports_eu.example.test", { clientSecret: "wrong" }],
    ["post", { clientSecret: "wrong", clientAuth: "post" }],
    ["basic", { clientSecret: undefined }],
    ["basic", { clientId: "unknown" }]
  ])(
    "a stored session of %s outlasts a deployment with %o",
    ([clientId, mistake]) =>
      Effect.gen(function* () {
        const oidc = yield* oidcProvider()
        const storage = memoryStorage()
        const right = { clientId, clientSecret: oidc.clientSecret, clientAuth: mistake.clientAuth }
        const deployed = (options) =>
          Effect.provide(app(oidc, options, Layer.provide(User.layerPersisted(Accounts.session), storage.layer)))
        yield* User.signIn(yield* oidc.mint("account-1", clientId)).pipe(deployed(right))
        yield* oidc.expireAccessTokens
        const error = yield* Effect.flip(me).pipe(deployed({ ...right, ...mistake }))
        expect(error).toMatchObject({ reason: "RefreshFailed", url: oidc.meUrl, cause: { url: oidc.tokenUrl } })
        expect(yield* me.pipe(deployed(right))).toEqual({ sub: "account-1" })
      }),
    30_000
  )

  it.scopedLive.each(["basic", "post"])(
    "client credentials by %s give a token that the provider knows",
    (clientId) =>
      Effect.gen(function* () {
        const oidc = yield* oidcProvider()
        const get = (clientSecret) =>
          Effect.provide(
            Accounts.clientCredentials({ scope: "read" }),
            app(oidc, { clientId, clientAuth: clientId, clientSecret })
          )
        const { accessToken } = yield* get(Redacted.make(oidc.clientSecret))
        const stored = yield* Effect.promise(() => oidc.provider.ClientCredentials.find(Redacted.value(accessToken)))
        expect(stored).toMatchObject({ clientId, scope: "read" })
        expect(Option.getOrThrow((yield* Effect.flip(get("wrong"))).body).error).toBe("invalid_client")
      }),
    30_000
  )
})
