/**
 * The requests that need no browser: client credentials, refresh and revocation. Token replies are read leniently,
 * because the server has used up the code or refresh token by the time that it answers.
 */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { checkCredential, Unusable } from "../../auth/tokens.js"
import type { Finish } from "../../client/innerClient.js"
import { DecodingError } from "../../core/errors.js"
import type { Response } from "../../core/response.js"
import { decodeJsonText } from "../../protocol/charset.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import { type OAuth2Error, resendableToken, revocation, token } from "./endpoints.js"
import { grantFields, type GrantOptions, splitScope } from "./options.js"
import { invalidRequest, type Server } from "./server.js"

/** What a grant gives. It fits `signIn`, `refresh` and `obtain`. */
export interface Tokens {
  readonly accessToken: Redacted.Redacted<string>
  readonly refreshToken: Redacted.Redacted<string> | undefined
  readonly expiresIn: Duration.Duration | undefined
  /** What was granted, where the server says. It may be less than was asked for. */
  readonly scope: ReadonlyArray<string> | undefined
  /** The reply's fields but for its three tokens, such as `instance_url`. Never printed, and not copied by a spread. */
  readonly extra?: Readonly<Record<string, unknown>>
}

export type Reply = Readonly<Record<string, unknown>>

const textOf = (value: unknown): string | undefined => (typeof value === "string" && value !== "" ? value : undefined)

export const secondsOf = (value: unknown): number | undefined => {
  const seconds = typeof value === "number" ? value : Number(textOf(value))
  return seconds > 0 && seconds < 2 ** 32 ? seconds : undefined
}

export const parseReply = (text: string): Reply | undefined => {
  try {
    // GitHub answers with a form where the `Accept` header does not reach it.
    return /^(error|access_token|device_code)=/.test(text)
      ? Object.fromEntries(new URLSearchParams(text))
      : Object(JSON.parse(text))
  } catch {
    // The parser's message would quote the body.
    return undefined
  }
}

const replyOf = ({ body, headers }: Response): Reply | undefined => {
  try {
    return parseReply(decodeJsonText(body, headers["content-type"]))
  } catch {
    return undefined
  }
}

/** Reads the optional fields. A bad one is ignored, since failing would lose tokens that cannot be asked for again. */
const optionalFields = ({ registration }: Server, reply: Reply): Omit<Tokens, "accessToken"> => {
  const refreshToken = textOf(reply["refresh_token"])
  const seconds = secondsOf(reply["expires_in"])
  // Twitch sends a list.
  const scope = textOf([reply["scope"]].flat().filter(textOf).join(" "))
  return {
    refreshToken: refreshToken === undefined ? undefined : Redacted.make(refreshToken),
    expiresIn: seconds === undefined ? undefined : Duration.seconds(seconds),
    scope: scope === undefined ? undefined : splitScope(registration, scope)
  }
}

/** Throws `Invalid`. */
export const tokensOf = (server: Server, whole: Reply): Tokens => {
  // Where only a user's scopes were asked for, Slack has the tokens one level down.
  const reply: Reply = whole["access_token"] === undefined ? Object(whole["authed_user"] ?? whole) : whole
  const accessToken = Redacted.make(checkCredential("access_token", textOf(reply["access_token"]) ?? ""))
  if (!server.registration.tokenTypes.includes(textOf(reply["token_type"] ?? "bearer")?.toLowerCase() ?? "")) {
    throw new Invalid("must be Bearer, or be listed in `tokenTypes`", ["token_type"])
  }
  const extra = Object.fromEntries(Object.entries(whole).filter(([name]) => !/^(access|refresh|id)_token$/.test(name)))
  // It may hold secrets, such as a second token or a webhook's URL, and no printer runs a getter.
  return Object.defineProperty({ accessToken, ...optionalFields(server, reply) }, "extra", { get: () => extra })
}

/** Reads a reply of the token endpoint. What `read` throws is a `DecodingError`. */
export const readReply =
  <A>(read: (reply: Reply) => A | Promise<A>): Finish<A> =>
  (reader, request, response) => {
    const reply = replyOf(response)
    // Some servers report a failure with a 200.
    const reportsError = textOf(reply?.["error"]) && !reply?.["access_token"] && !reply?.["refresh_token"]
    if (!reader.isSuccess(response.status) || reportsError) return reader.fail(request, response)
    const failure = (detail: string): DecodingError =>
      // A body that is not understood may hold tokens in any form, so none of it is quoted.
      new DecodingError({ request, response: { ...response, body: new Uint8Array() }, detail })
    if (reply === undefined) return Effect.fail(failure("the body is not JSON"))
    return Effect.tryPromise({ try: async () => read(reply), catch: (thrown) => failure(describe(thrown)) })
  }

export const clientCredentials = (server: Server, options?: GrantOptions): Effect.Effect<Tokens, OAuth2Error> =>
  Effect.gen(function* () {
    const fields = yield* Effect.try({
      try: () => grantFields(server.registration, options),
      catch: (thrown) => invalidRequest(server, "token", thrown)
    })
    const { urls } = yield* server.metadata
    return yield* server.post(
      resendableToken,
      urls.token,
      { ...fields, grant_type: "client_credentials" },
      readReply((reply) => tokensOf(server, reply))
    )
  })

/** Where only the refresh token is usable, gives it with an empty access token. The session keeps it, and fails the call. */
const keepingRotation = (server: Server, reply: Reply): Tokens => {
  try {
    return tokensOf(server, reply)
  } catch (thrown) {
    const rest = optionalFields(server, reply)
    if (rest.refreshToken === undefined) throw thrown
    return Object.defineProperty({ accessToken: Redacted.make(""), ...rest }, Unusable, { value: thrown })
  }
}

export const refresh = (server: Server, refreshToken: Redacted.Redacted<string>): Effect.Effect<Tokens, OAuth2Error> =>
  Effect.flatMap(server.metadata, ({ urls }) => {
    const fields = { grant_type: "refresh_token", refresh_token: Redacted.value(refreshToken) }
    return server.post(
      token,
      urls.token,
      fields,
      readReply((reply) => keepingRotation(server, reply))
    )
  })

/** The pair of tokens that a session held. */
export type SessionTokens = Pick<Tokens, "accessToken" | "refreshToken">

/** Revoking a refresh token ends the access tokens of its grant too. */
export const revoke = (
  server: Server,
  { accessToken, refreshToken }: SessionTokens
): Effect.Effect<void, OAuth2Error> =>
  Effect.flatMap(server.metadata, ({ urls }) => {
    if (urls.revocation === undefined) return Effect.void
    const fields = {
      token: Redacted.value(refreshToken ?? accessToken),
      token_type_hint: refreshToken ? "refresh_token" : "access_token"
    }
    return server.post(revocation, urls.revocation, fields, (reader, request, response) =>
      Effect.asVoid(reader.decode(request, response))
    )
  })
