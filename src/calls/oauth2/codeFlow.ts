/**
 * The authorization code flow with PKCE. `authorize` builds the URL to send the user to, and a `Pending` value for the
 * application to keep. `callback` checks the user's return against that value, and trades the code for tokens.
 * oauth4webapi makes the random values, and checks the callback.
 */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as oauth from "oauth4webapi"
import { LoadingError, UnauthorizedError } from "../../core/errors.js"
import { utf8 } from "../../protocol/bytes.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import { checkRecord, type RecordFormat } from "../../storage/record.js"
import { type OAuth2Error, token } from "./endpoints.js"
import { readReply } from "./grants.js"
import { type SignedIn, withIdToken, withoutIdToken } from "./idToken.js"
import { fitsIssuer, issuerMismatch } from "./issuer.js"
import { asksForIdToken, grantFields, type GrantOptions } from "./options.js"
import { invalidRequest, type Metadata, type Server } from "./server.js"

/** What a sign-in asks for. */
export interface AuthorizeOptions extends GrantOptions {
  /** Where the server sends the user back to, exactly as it is registered there. */
  readonly redirectUri: string | URL
}

/** A sign-in that has begun: plain JSON, to keep until the callback. It is a secret, and is for one use. */
export interface Pending {
  readonly version: 1
  /** The issuer, or else the token URL. */
  readonly server: string
  readonly redirectUri: string
  readonly state: string
  readonly codeVerifier: string
  readonly nonce?: string | undefined
}

/** The start of a sign-in. */
export interface Authorization {
  /** Where to send the user. */
  readonly url: string
  readonly pending: Pending
}

/** The URL that the user came back to, whole or from its path on, or the fields of a posted form. */
export type Callback = string | URL | URLSearchParams

const isPending = Schema.is(
  Schema.Struct({
    version: Schema.Literal(1),
    server: Schema.String,
    redirectUri: Schema.String.pipe(Schema.filter((uri) => URL.canParse(uri))),
    state: Schema.NonEmptyString,
    codeVerifier: Schema.NonEmptyString,
    nonce: Schema.optional(Schema.NonEmptyString)
  })
)

const pendingFormat: RecordFormat<Pending> = {
  versions: [1],
  decode: (fields) => (isPending(fields) ? fields : undefined)
}

export const authorize = (server: Server, options: AuthorizeOptions): Effect.Effect<Authorization, LoadingError> =>
  Effect.tryMapPromise(server.metadata, {
    catch: (thrown) => invalidRequest(server, "authorization", thrown),
    try: async ({ urls }) => {
      const { clientId, name } = server.registration
      if (urls.authorization === undefined) throw new Invalid("the server has no authorization endpoint")
      const redirectUri = String(options.redirectUri)
      if (!URL.canParse(redirectUri) || redirectUri.includes("#")) {
        throw new Invalid("must be an absolute URL without a fragment", ["redirectUri"])
      }
      const fields = grantFields(server.registration, options)
      const openid = asksForIdToken(server.registration, fields)
      const codeVerifier = oauth.generateRandomCodeVerifier()
      const checks = { state: oauth.generateRandomState(), ...(openid && { nonce: oauth.generateRandomNonce() }) }
      const url = new URL(urls.authorization)
      const query = {
        ...fields,
        ...checks,
        client_id: clientId,
        response_type: "code",
        redirect_uri: redirectUri,
        code_challenge: await oauth.calculatePKCECodeChallenge(codeVerifier),
        code_challenge_method: "S256"
      }
      for (const [key, value] of Object.entries(query)) url.searchParams.set(key, value)
      return { url: url.href, pending: { version: 1, server: name, redirectUri, codeVerifier, ...checks } }
    }
  })

const codeOf = (
  server: Server,
  { document, issuers }: Metadata,
  from: Callback,
  pending: Pending
): Effect.Effect<string, OAuth2Error> => {
  const request = { method: "GET", url: pending.redirectUri } as const
  return Effect.try({
    try: () => {
      const fields = new URLSearchParams(from instanceof URLSearchParams ? from : new URL(from, request.url).search)
      // With no issuer configured, there is nothing to compare it with.
      if (server.registration.issuer === undefined) fields.delete("iss")
      const issuer = fields.get("iss") || document.issuer
      if (!issuers.some((name) => fitsIssuer(name, issuer))) throw issuerMismatch(issuer, issuers)
      const [code, ...more] = oauth
        .validateAuthResponse({ ...document, issuer }, server.client, fields, pending.state)
        .getAll("code")
      if (!code || more.length > 0) throw new Invalid("it must hold exactly one code")
      return code
    },
    catch: (thrown) => {
      if (!(thrown instanceof oauth.AuthorizationResponseError)) {
        return new LoadingError({
          reason: "Protocol",
          request,
          detail: `the callback is not valid: ${describe(thrown)}`
        })
      }
      const { error, error_description } = thrown
      const body = { error, ...(error_description && { error_description }) }
      const response = { status: 401, headers: {}, body: utf8(JSON.stringify(body)) }
      return new UnauthorizedError({ reason: "Rejected", request, response, body: Option.some(body) })
    }
  })
}

export const callback = (server: Server, from: Callback, pending: Pending): Effect.Effect<SignedIn, OAuth2Error> =>
  Effect.gen(function* () {
    if (checkRecord(pending, pendingFormat).value?.server !== server.registration.name) {
      return yield* invalidRequest(server, "token", "`pending` is not what `authorize` gave for this server")
    }
    const { codeVerifier, nonce, redirectUri } = pending
    const metadata = yield* server.metadata
    const code = yield* codeOf(server, metadata, from, pending)
    const fields = { grant_type: "authorization_code", code, redirect_uri: redirectUri, code_verifier: codeVerifier }
    // An ID token that was not asked for has no nonce to tie it to this sign-in.
    const finish = readReply((reply) =>
      nonce === undefined ? withoutIdToken(server, reply) : withIdToken(server, metadata, reply, nonce)
    )
    return yield* server.post(token, metadata.urls.token, fields, finish)
  })
