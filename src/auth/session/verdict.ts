/**
 * Reads a failed refresh, to tell whether the server has ruled on the user's grant. Only that may end a session: a
 * wrong client secret, an outage or a firewall hits every user at once, and their tokens work again once it is mended.
 *
 * The error code decides where it is a known one. Many servers give one code for both kinds of failure, so their
 * description is read next. What neither explains is left to the two exported rules.
 */
import { type Answered, answerOf, DecodingError, UnauthorizedError } from "../../core/errors.js"

/** `grant`: the refresh token is dead. `other`: something else is wrong. `unexplained`: the answer does not say. */
type Verdict = "grant" | "other" | "unexplained"

// Every pattern is matched against the result of `toWords`.

/** The user has to sign in again. */
const grantCode =
  /^(invalid (grant|code)|(interaction|login|consent|mfa|password reset) required|(account|user) (inactive|disabled|not found)|inactive user|admin policy enforced)$/

/** The client's registration or request is wrong, or the server cannot answer now. */
const otherCode =
  /^(invalid (client|scope|target|resource|grant type)|unsupported grant type|(deleted|disabled) client|(server|internal|internal server|fatal) error|(temporarily|service) unavailable|slow down|request timeout|too many requests|rate ?limited|(rate )?limit exceeded|throttling)$/

/** By the standard these are not about the grant, yet some servers give them for a dead one and say so in words. */
const vagueCode = /^(invalid request|unauthorized client|access denied)$/

const blamesClient =
  /\b(client (id|secret|credentials?|authentication|assertion|certificate|not found)|(invalid|unknown|bad|pool) client|(api|app|application|subscription|consumer) ?(key|secret)|secret (hash|was not)|[cx]srf)\b/

const dead =
  "(invalid|bad|unknown|expired?|revoked|inactive|disabled|blocked|reused?|already (been )?used|not (been )?(valid|active|found))"
const saysDead = (subject: string): RegExp =>
  new RegExp(
    `\\b(${dead} ${subject}(?! (type|endpoint|request))|${subject}( (is|was|has|been|are|provided))* ${dead})\\b`
  )
const blamesRefreshToken = /* @__PURE__ */ saysDead("refresh token")
const blamesToken = /* @__PURE__ */ saysDead("(refresh token|(?<!(access|client) )token|grant|session|user)")

/** `bad_refresh_token`, `BadRefreshTokenException` and "Bad refresh token." all give "bad refresh token". */
const toWords = (text: string): string =>
  text
    .replace(/([a-z])([A-Z])/g, "$1 $2")
    .toLowerCase()
    .replace(/[^a-z\d]+/g, " ")
    .trim()
    .replace(/ exception$/, "")

/** JSON, a form, or else the text itself. */
const parse = (text: string): unknown => {
  try {
    return JSON.parse(text)
  } catch {
    return /^\w+=\S*$/.test(text) ? Object.fromEntries(new URLSearchParams(text)) : text
  }
}

/** Servers disagree on the names of the fields (`error`, `errorCode`, `__type`), so every string counts but a link. */
const stringsIn = (value: unknown, depth: number = 4): Array<string> => {
  if (typeof value === "string") return /^(\/|https?:)/.test(value) ? [] : [value]
  if (typeof value !== "object" || value === null || depth === 0) return []
  return Object.values(value).flatMap((inner) => stringsIn(inner, depth - 1))
}

const isWebPage = (text: string): boolean => /^<(?!\?xml)/.test(text) && /<(!doctype html|html|body|h1)\b/i.test(text)

const verdictOf = (error: unknown, { headers, status, text }: Answered): Verdict => {
  if (status >= 300 && status !== 400 && status !== 401 && status !== 403) return "other"
  // A page is most often a proxy's or a firewall's, which knows nothing of the grant.
  if (isWebPage(text)) return blamesRefreshToken.test(toWords(text)) ? "grant" : "other"
  const body = parse(text)
  // A success that does not decode is a verdict only where it reports an error, as GitHub and Slack do with a 200.
  if (error instanceof DecodingError && !Object(body).error) return "other"
  const phrases = stringsIn(body).map(toWords)
  const says = (pattern: RegExp): boolean => phrases.some((phrase) => pattern.test(phrase))
  if (says(grantCode)) return "grant"
  if (says(otherCode) || says(blamesClient)) return "other"
  if (says(blamesToken)) return "grant"
  // Basic is how a client or a proxy's user authenticates. A refresh token is never sent that way.
  const wantsBasic = /^basic\b/i.test(headers["www-authenticate"] ?? "")
  return says(vagueCode) || wantsBasic || "retry-after" in headers ? "other" : "unexplained"
}

/** The rule for an OAuth2 server, which has to say that the grant is dead. */
export const saysGrantIsDead = (error: unknown): boolean => {
  const answer = answerOf(error)
  return answer !== undefined && verdictOf(error, answer) === "grant"
}

/** The rule for any other server. There a plain 400 or 401 is the usual way to refuse a refresh token. */
export const isRefusalByDefault = (error: unknown): boolean => {
  const rejected = error instanceof UnauthorizedError && error.reason === "Rejected"
  const answer = answerOf(error)
  // With such a cause the refresh was never sent, because its own client could not get a credential.
  if (answer === undefined) return rejected && !(error.method !== "" && error.cause instanceof UnauthorizedError)
  // An endpoint's `isUnauthorized` may have declared that another status means 401.
  const verdict = verdictOf(error, rejected ? { ...answer, status: 401 } : answer)
  return verdict === "unexplained" ? rejected || answer.status === 400 : verdict === "grant"
}
