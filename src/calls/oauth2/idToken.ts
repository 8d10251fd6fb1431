/**
 * Ends a sign-in of either flow: reads the tokens, and has oauth4webapi check the ID token's claims.
 *
 * The ID token's expiry is checked by the system's time, not Effect's Clock. A refresh ignores the ID token.
 */
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import * as Redacted from "effect/Redacted"
import * as oauth from "oauth4webapi"
import { within } from "../../internal/options.js"
import { Invalid } from "../../protocol/invalid.js"
import { type Reply, type Tokens, tokensOf } from "./grants.js"
import { checkTokenIssuer } from "./issuer.js"
import type { Metadata, Server } from "./server.js"

/** A finished sign-in. All but `tokens` come from the ID token, and so need the scope `openid`. */
export interface SignedIn {
  readonly tokens: Tokens
  /** The user's stable id at this issuer, for the `identity` of `signIn`. */
  readonly subject: string | undefined
  readonly claims: Readonly<Record<string, unknown>> | undefined
  readonly idToken: Redacted.Redacted<string> | undefined
}

const uncheckedClaims = (idToken: unknown): Reply => {
  if (typeof idToken !== "string") throw new Invalid("is missing")
  try {
    return Object(JSON.parse(Either.getOrThrow(Encoding.decodeBase64UrlString(idToken.split(".")[1] ?? ""))))
  } catch {
    throw new Invalid("is not a signed JWT")
  }
}

export const withoutIdToken = (server: Server, reply: Reply): SignedIn => ({
  tokens: tokensOf(server, reply),
  subject: undefined,
  claims: undefined,
  idToken: undefined
})

/** `nonce` is the one that was sent, if any. Rejects where a check fails. */
export const withIdToken = async (
  server: Server,
  { document, issuers }: Metadata,
  reply: Reply,
  nonce?: string
): Promise<SignedIn> => {
  const tokens = tokensOf(server, reply)
  const { access_token, id_token } = reply
  const unchecked = within("id_token", () => uncheckedClaims(id_token))
  const issuer = within("id_token", () => checkTokenIssuer(issuers, unchecked))
  const hasNonce = unchecked["nonce"] !== undefined
  if (nonce !== undefined && !hasNonce && server.registration.requireNonce) {
    throw new Invalid("has no nonce. If this server never sends one, set `requireNonce: false`", ["id_token"])
  }
  const checked = await oauth.processAuthorizationCodeResponse(
    { ...document, issuer },
    server.client,
    Response.json({ access_token, id_token, token_type: "bearer" }),
    { requireIdToken: true, expectedNonce: hasNonce ? (nonce ?? String(unchecked["nonce"])) : oauth.expectNoNonce }
  )
  const claims = oauth.getValidatedIdTokenClaims(checked)!
  return { tokens, subject: claims.sub, claims, idToken: Redacted.make(checked.id_token!) }
}
