import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Redacted } from "effect"
import { Auth, OAuth2 } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { Accounts, baseUrl, fetchMovie, getMovie, movie, Movies, refresh, renew, User } from "../../support/movies.js"

class Provider extends OAuth2.Tag("Provider")<Provider>() {}

const oauth = (error, error_description?) => ({ error, error_description })
const page = (text) => `<!DOCTYPE html>\n<html><head><title>${text}</title></head><body><h1>${text}</h1></body></html>`
const cognito = (message, __type = "NotAuthorizedException") => ({ __type, message })

// Each row is a name, a status, a body, and perhaps headers.
const deadGrant = [
  ["GitHub", 200, oauth("bad_refresh_token", "The refresh token passed is incorrect or expired.")],
  ["GitHub, as a form", 200, "error=bad_refresh_token&error_description=The+refresh+token+passed+is+incorrect"],
  ["Google", 400, oauth("invalid_grant", "Token has been expired or revoked.")],
  ["Entra ID", 400, { error_description: `AADSTS700082: ${"and so on ".repeat(80)}`, error: "invalid_grant" }],
  ["Entra ID, for a second factor", 400, oauth("interaction_required", "AADSTS50076")],
  ["Auth0", 403, oauth("invalid_grant", "Unknown or invalid refresh token.")],
  ["Auth0, for a blocked user", 403, oauth("unauthorized", "user is blocked")],
  ["Keycloak", 400, oauth("invalid_grant", "Session doesn't have required client")],
  ["Slack", 200, { ok: false, error: "invalid_refresh_token" }],
  ["Slack, after a revocation", 200, { ok: false, error: "token_revoked" }],
  ["Salesforce", 400, oauth("invalid_grant", "expired access/refresh token")],
  ["Cognito's own API", 400, cognito("Refresh Token has expired")],
  ["Atlassian", 403, oauth("unauthorized_client", "refresh_token is invalid")],
  ["Authlib", 400, oauth("invalid_request", 'Invalid "refresh_token" in request.')],
  ["a nested error", 400, { error: { code: 400, message: "TOKEN_EXPIRED" } }],
  ["a page that names the token", 401, page("Error: Invalid refresh token")],
  ["a server that adds Basic to each 401", 401, oauth("invalid_grant"), { "www-authenticate": "Basic" }]
]

const otherFault = [
  ["GitHub", 200, oauth("incorrect_client_credentials", "The client_id and/or client_secret passed are incorrect.")],
  ["Google", 401, oauth("unauthorized_client", "Unauthorized")],
  ["Google, for a deleted client", 401, oauth("deleted_client", "The OAuth client was deleted.")],
  ["a missing secret", 400, oauth("invalid_request", "client_secret is missing.")],
  ["Entra ID", 401, { error_description: `AADSTS7000215: ${"and so on ".repeat(80)}`, error: "invalid_client" }],
  ["Entra ID, for a scope", 400, oauth("invalid_scope", "AADSTS70011")],
  ["Auth0", 401, oauth("access_denied", "Unauthorized")],
  ["Okta", 400, { errorCode: "invalid_client", errorSummary: "Invalid value for 'client_id' parameter." }],
  ["Keycloak", 401, oauth("unauthorized_client", "Invalid client secret")],
  ["Slack", 200, { ok: false, error: "bad_client_secret" }],
  ["Slack, for an id", 200, { ok: false, error: "invalid_client_id" }],
  ["Slack, in trouble", 200, { ok: false, error: "fatal_error" }],
  ["Salesforce", 400, oauth("invalid_client", "invalid client credentials")],
  ["Salesforce, for a grant type", 400, oauth("unsupported_grant_type", "grant type not supported")],
  ["Cognito's own API", 400, cognito("Unable to verify secret hash for client 3ol")],
  ["Cognito, with no secret", 400, cognito("Client 3ol is configured for secret but secret was not received")],
  ["Cognito, when busy", 400, cognito("Rate exceeded", "TooManyRequestsException")],
  ["a complaint about the grant's type", 400, oauth("invalid_request", "Invalid grant_type parameter")],
  ["a complaint about both", 401, oauth("invalid_client", "Bad client, or the refresh token is invalid")],
  ["a gateway's key", 401, { message: "Invalid API key" }],
  ["a CSRF check", 400, "Invalid CSRF token"],
  ["a proxy's 400", 400, page("400 Request Header Or Cookie Too Large")],
  ["a proxy's 401", 401, page("Your session has expired")],
  ["a firewall's 403", 403, page("Access denied")],
  ["a Basic challenge", 401, "", { "www-authenticate": 'Basic realm="clients"' }],
  ["a request to wait", 400, "", { "retry-after": "5" }],
  ["a 404", 404, oauth("invalid_grant")],
  ["a 500", 500, oauth("invalid_grant")],
  ["a success of another shape", 200, { note: "the old token was revoked" }]
]

const unexplained = [
  ["an empty 400", 400, ""],
  ["an empty 401", 401, ""],
  ["a framework's 401", 401, { statusCode: 401, error: "Unauthorized", path: "/token/invalid" }],
  ["plain text sent as HTML", 401, "Please sign in", { "content-type": "text/html" }],
  ["a code of the server's own", 400, oauth("E1042")]
]

const endpoints = { token: "https://accounts.example.com/token" }
const accepting = Stub.on(getMovie, (_, { headers }) =>
  headers.authorization === "Bearer good" ? Stub.ok(movie) : Stub.status(401)
)
const kinds = {
  OAuth2: (reply) => [Provider.session, Stub.on(OAuth2.tokenEndpoint, [reply, Stub.ok({ access_token: "good" })])],
  "a refresh of your own": (reply) => [{ refresh }, Stub.on(renew, [reply, Stub.ok({ accessToken: "good" })])]
}

/** What a call meets when the refresh gets this answer, and what the next call meets once the server is well again. */
const outcomes = (kind, [, status, body, headers]) => {
  const [options, route] = kinds[kind](
    Stub.raw(typeof body === "string" ? body : JSON.stringify(body), { status, headers })
  )
  const call = Effect.match(fetchMovie, { onSuccess: () => "success", onFailure: ({ reason }) => reason })
  return Effect.zipRight(User.signIn({ accessToken: "stale", refreshToken: "kept" }), Effect.all([call, call])).pipe(
    Effect.provide(
      Movies.layer({ baseUrl, auth: Auth.session(User) }).pipe(
        Layer.provideMerge(User.layer(options)),
        Layer.provide([Accounts.layer({ baseUrl }), Provider.layer({ endpoints, clientId: "app" })]),
        Layer.provide(Stub.layer([accepting, route]))
      )
    )
  )
}
const ended = ["RefreshRefused", "SignedOut"]
const kept = ["RefreshFailed", "success"]

describe.each(Object.keys(kinds))("with %s", (kind) => {
  const gives = (expected) => (row) => Effect.map(outcomes(kind, row), (seen) => expect(seen).toEqual(expected))
  it.effect.each(deadGrant)("a dead grant ends the session: %s", gives(ended))
  it.effect.each(otherFault)("another fault keeps the session: %s", gives(kept))
  it.effect.each(unexplained)("only OAuth2 must explain a refusal: %s", gives(kind === "OAuth2" ? kept : ended))
})

it.effect("a refresh whose own client cannot get its credential keeps the session", () =>
  Effect.gen(function* () {
    yield* User.signIn({ accessToken: "stale", refreshToken: "kept" })
    expect((yield* Effect.flip(fetchMovie)).reason).toBe("RefreshFailed")
    expect(Redacted.value((yield* User.state).refreshToken)).toBe("kept")
  }).pipe(
    Effect.provide(
      Movies.layer({ baseUrl, auth: Auth.session(User) }).pipe(
        Layer.provideMerge(User.layer({ refresh })),
        Layer.provide(
          Accounts.layer({
            baseUrl,
            auth: Auth.bearer(Effect.map(Provider.clientCredentials(), ({ accessToken }) => accessToken))
          })
        ),
        Layer.provide(Provider.layer({ endpoints, clientId: "app" })),
        Layer.provide(Stub.layer([accepting, Stub.on(OAuth2.tokenEndpoint, Stub.status(401))]))
      )
    )
  )
)
