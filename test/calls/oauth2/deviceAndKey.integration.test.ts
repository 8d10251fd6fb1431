import { FetchHttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Option, Redacted, Schema } from "effect"
import { ApiClient, Auth, Endpoint, OAuth2, Session } from "effect-networking"
import { NodeTransport } from "effect-networking/node"
import { generateKeyPairSync } from "node:crypto"
import { oidcProvider } from "../../support/oidc.js"

class Accounts extends OAuth2.Tag("Accounts")<Accounts>() {}
class User extends Session.Tag("User")<User>() {}
class Api extends ApiClient.Tag("Api")<Api>() {}

const me = Api.call(Endpoint.get("/me", { success: Schema.Struct({ sub: Schema.String }) }))

const app = ({ issuer }, options, transport = FetchHttpClient.layer) =>
  Api.layer({ baseUrl: issuer, auth: Auth.session(User) }).pipe(
    Layer.provideMerge(User.layer(Accounts.session)),
    Layer.provideMerge(Accounts.layer({ issuer, clientId: "signed", ...options })),
    Layer.provide(transport),
    Effect.provide
  )

/** Does what the user would on their phone: submits each of the provider's forms. */
const answer = (link, choice) =>
  Effect.promise(async () => {
    const cookies = new Map()
    let [url, body] = [link, undefined]
    for (let step = 0; step < 20; step++) {
      const headers = { cookie: [...cookies.values()].join("; ") }
      const response = await fetch(url, { method: body ? "POST" : "GET", body, headers, redirect: "manual" })
      for (const line of response.headers.getSetCookie()) cookies.set(line.split("=")[0], line.split(";")[0])
      const page = await response.text()
      const location = response.headers.get("location")
      const action = /<form[^>]* action="([^"]+)"/.exec(page)?.[1]
      if (body?.has("abort") || !(location ?? action)) return
      const hidden = [...page.matchAll(/type="hidden" name="(\w+)" value="([^"]*)"/g)].map(([, ...pair]) => pair)
      const fields = Object.fromEntries(hidden)
      const typed = fields.prompt ? { login: "account-1", password: "any" } : fields.confirm ? choice : {}
      body = location ? undefined : new URLSearchParams({ ...fields, ...typed })
      url = new URL(location ?? action, url).href
    }
  })

const rsa = generateKeyPairSync("rsa", { modulusLength: 2048 })
const [p256, p384, p521] = ["P-256", "P-384", "P-521"].map((namedCurve) => generateKeyPairSync("ec", { namedCurve }))
const ed = generateKeyPairSync("ed25519")
const publicKeys = Object.entries({ rsa, p256, p384, p521, ed }).map(([kid, { publicKey }]) => ({
  ...publicKey.export({ format: "jwk" }),
  kid
}))
const pem = ({ privateKey }, type = "pkcs8") => privateKey.export({ format: "pem", type })
const jwk = ({ privateKey }) => privateKey.export({ format: "jwk" })

it.scopedLive(
  "the device flow signs in public and confidential clients, and reports a refusal",
  () => {
    const signIn = (options, choice) =>
      Effect.gen(function* () {
        const oidc = yield* oidcProvider({ publicKeys })
        const secret = options.clientId === "basic" && { clientSecret: oidc.clientSecret }
        return yield* Effect.gen(function* () {
          const device = yield* Accounts.authorizeDevice({ scope: "openid offline_access" })
          const waiting = yield* Effect.fork(device.wait)
          yield* oidc.until(() => oidc.tokenRequests[0]?.error === "authorization_pending")
          yield* answer(device.verificationUriComplete, choice)
          const { subject, tokens } = yield* Fiber.join(waiting)
          yield* User.signIn(tokens, { identity: subject })
          yield* oidc.expireAccessTokens
          return [subject, (yield* me).sub]
        }).pipe(app(oidc, { ...options, ...secret }))
      })
    const all = [
      signIn({ clientId: "public" }, {}),
      signIn({ clientId: "basic" }, {}),
      signIn({ privateKey: pem(p256) }, {}),
      Effect.map(Effect.flip(signIn({ clientId: "public" }, { abort: "yes" })), ({ _tag, body }) => [
        _tag,
        Option.getOrThrow(body).error
      ])
    ]
    return Effect.map(Effect.all(all, { concurrency: "unbounded" }), (results) =>
      expect(results).toEqual([...Array(3).fill(["account-1", "account-1"]), ["UnauthorizedError", "access_denied"]])
    )
  },
  60_000
)

it.scopedLive.each([
  ["PKCS #8", () => pem(rsa)],
  ["PKCS #1", () => pem(rsa, "pkcs1"), { algorithm: "PS256", keyId: "rsa" }],
  ["SEC 1, P-256", () => pem(p256, "sec1"), { audience: "endpoint" }],
  ["SEC 1, P-384", () => pem(p384, "sec1")],
  ["SEC 1, P-521", () => pem(p521, "sec1")],
  ["Ed25519", () => pem(ed)],
  ["a PEM on one line", () => Redacted.make(pem(rsa).replaceAll("\n", "\\n"))],
  ["a JWK", () => ({ ...jwk(p256), kid: "p256" })],
  ["a JWK's text", () => Redacted.make(JSON.stringify({ ...jwk(rsa), alg: "PS256" }))],
  [
    "a CryptoKey",
    () => crypto.subtle.importKey("jwk", jwk(p256), { name: "ECDSA", namedCurve: "P-256" }, false, ["sign"])
  ]
])(
  "private_key_jwt gets a token with %s",
  ([, key, assertion]) =>
    Effect.gen(function* () {
      const oidc = yield* oidcProvider({ publicKeys })
      const privateKey = yield* Effect.promise(async () => key())
      const { scope } = yield* Accounts.clientCredentials({ scope: "read" }).pipe(app(oidc, { privateKey, assertion }))
      expect(scope).toEqual(["read"])
    }),
  30_000
)

it.scopedLive.each([
  ["fetch", FetchHttpClient.layer],
  ["NodeTransport", NodeTransport.layer()]
])(
  "a retry, a refresh and a revocation each have a new assertion, over %s",
  ([, transport]) =>
    Effect.gen(function* () {
      const oidc = yield* oidcProvider({ publicKeys })
      const revoked = []
      oidc.provider.on("grant.revoked", (_, id) => revoked.push(id))
      // The provider has used the first assertion up by the time that its reply becomes a 503.
      oidc.provider.once("grant.success", (context) => void (context.status = 503))
      yield* Effect.gen(function* () {
        yield* Accounts.clientCredentials()
        yield* User.signIn(yield* oidc.mint("account-1", "signed"))
        yield* oidc.expireAccessTokens
        yield* me
        yield* User.signOut
      }).pipe(app(oidc, { privateKey: pem(rsa) }, transport))
      expect([oidc.tokenStatuses(), revoked.length]).toEqual([[503, 200, 200], 1])
    }),
  30_000
)
