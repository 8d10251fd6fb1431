/**
 * Client authentication by a signed JWT (`private_key_jwt`, RFC 7523). A server accepts each JWT once, so it is added
 * at the wire stage, where every try gets its own. oauth4webapi makes and signs it.
 *
 * A JWT lasts 60 s by the system's time, not Effect's Clock.
 */
import * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import * as oauth from "oauth4webapi"
import { LoadingError } from "../../core/errors.js"
import * as Middleware from "../../core/Middleware.js"
import { utf8 } from "../../protocol/bytes.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import type { Options } from "./options.js"
import { importPrivateKey, type PrivateKey } from "./privateKey.js"

/** Gives the form fields that authenticate one request. */
type Sign = (audience: string) => Promise<URLSearchParams>

const makeSign = async (privateKey: PrivateKey, options: Options<unknown>): Promise<Sign> => {
  const { assertion: settings = {}, clientAuth, clientId } = options
  const { algorithm = settings.algorithm, key, keyId } = await importPrivateKey(privateKey, settings.algorithm)
  if (key.type !== "private") throw new Invalid(`must be a private key, and is a ${key.type} one`)
  const authenticate = oauth.PrivateKeyJwt(key, {
    [oauth.modifyAssertion]: (header, claims) => {
      // Far more servers know the older of this algorithm's two names.
      if (header["alg"] === "Ed25519" && algorithm !== "Ed25519") header["alg"] = "EdDSA"
      if (algorithm !== undefined && header["alg"] !== algorithm) throw new Invalid(`is not a key for ${algorithm}`)
      Object.assign(header, { kid: settings.keyId ?? keyId }, settings.header)
      Object.assign(claims, settings.claims)
    }
  })
  const sign: Sign = async (audience) => {
    const fields = new URLSearchParams()
    await authenticate({ issuer: audience }, { client_id: clientId }, fields, new Headers())
    return clientAuth === "post" ? new URLSearchParams({ client_secret: fields.get("client_assertion")! }) : fields
  }
  // Some faults, such as an RSA key that is too short, show only in signing.
  await sign("trial")
  return sign
}

/** The middleware that signs each form. `audienceOf` gets the URL of the request. */
export const signAssertions = (
  privateKey: PrivateKey,
  options: Options<unknown>,
  audienceOf: (url: string) => string
): Effect.Effect<Middleware.Middleware, ConfigError.ConfigError> =>
  Effect.map(
    Effect.tryPromise({
      try: () => makeSign(privateKey, options),
      catch: (thrown) => ConfigError.InvalidData(["privateKey"], describe(thrown))
    }),
    (sign) =>
      Middleware.make("wire", (request, next) => {
        const { body, call, url } = request
        if (!(body instanceof Uint8Array)) return next(request)
        const signed = Effect.tryPromise({
          try: () => sign(audienceOf(url)),
          catch: (cause) => new LoadingError({ reason: "InvalidRequest", request, cause })
        })
        return Effect.flatMap(signed, (fields) => {
          call.addSecret(fields.get("client_assertion") ?? fields.get("client_secret")!)
          const form = new URLSearchParams(new TextDecoder().decode(body))
          for (const [name, value] of fields) form.set(name, value)
          return next({ ...request, body: utf8(form.toString()) })
        })
      })
  )
