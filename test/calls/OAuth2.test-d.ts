import { Config, Effect, Redacted } from "effect"
import { type CallError, OAuth2 } from "effect-networking"
import { Stub } from "effect-networking/testing"
import type { KeyObject, webcrypto } from "node:crypto"
import { expectTypeOf, it } from "vitest"

class Accounts extends OAuth2.Tag("Accounts")<Accounts>() {}
type Failure = CallError<OAuth2.ErrorBody>
const base = { issuer: "https://accounts.example.com", clientId: "app" }

declare const keys: [CryptoKey, webcrypto.CryptoKey, JsonWebKey, KeyObject]

it("the device flow needs the tag to begin, and nothing to wait", () => {
  expectTypeOf(Accounts.authorizeDevice()).toEqualTypeOf<Effect.Effect<OAuth2.DeviceAuthorization, Failure, Accounts>>()
  expectTypeOf<OAuth2.DeviceAuthorization["wait"]>().toEqualTypeOf<Effect.Effect<OAuth2.SignedIn, Failure>>()
})

it("a key may come in any of its forms", () => {
  for (const privateKey of [
    keys[0],
    keys[1],
    keys[2],
    keys[3].export({ format: "jwk" }),
    "pem",
    Redacted.make("pem")
  ]) {
    Accounts.layer({ ...base, privateKey })
  }
  Accounts.layer({ ...base, privateKey: { kty: "EC", crv: "P-256", x: "x", y: "y", d: "d" } })
  Accounts.layerConfig({ ...base, privateKey: Config.redacted("KEY") })
  // @ts-expect-error a shared secret's algorithm
  Accounts.layer({ ...base, privateKey: "pem", assertion: { algorithm: "HS256" } })
})

it("extra fields are unknown, and can be stubbed", () => {
  Effect.map(Accounts.clientCredentials(), ({ extra }) => expectTypeOf(extra?.["instance_url"]).toBeUnknown())
  Stub.on(OAuth2.tokenEndpoint, Stub.ok({ access_token: "a", instance_url: "https://one.example.com" }))
})
