/**
 * Names the jar of a call, from its identity and any other credentials that it carries. Jars are stored under these
 * names, so a change here makes users lose their cookies.
 */
import * as Redacted from "effect/Redacted"
import type { Client } from "../../core/Middleware.js"
import type { Request } from "../../core/request.js"
import { digest, ownerOf } from "../../internal/digest.js"
import { mentionsSecret } from "../../protocol/redaction/names.js"

/** Headers that go along with a cookie, or change with each request, and so do not tell one user from another. */
const namesNoUser = /cookie|csrf|xsrf|verification|signature|otp/
/**
 * The query parameters that name a user. Other secrets in a query are mostly cursors or one-time links, which must
 * share a jar with the next call.
 */
const queryCredential = /^(key|auth|(api|access|auth|private).?(key|token))$/i

const secretsOf = (client: Client): ReadonlyArray<string> =>
  [...(client.secrets ?? []), ...(client.auth?.fixedIdentities ?? [])].map(Redacted.value)

/** The credentials that a request carries beside those of its client. Read before `auth` has added its own. */
export const ownCredentials = (client: Client, request: Request): ReadonlyArray<string> => {
  // The names of stored jars depend on this test, so it stays wider than `isSecret`.
  const counts = (name: string): boolean => mentionsSecret(name) || request.call.redact.isSecret(name)
  const headers = Object.entries(request.headers).filter(([name]) => counts(name) && !namesNoUser.test(name))
  const query = (request.url.includes("?") ? [...new URL(request.url).searchParams] : []).filter(
    ([name]) => queryCredential.test(name) || client.auth?.names.includes(name.toLowerCase())
  )
  return [...headers, ...query]
    .filter(([, value]) => !secretsOf(client).includes(value))
    .map((pair) => pair.join("="))
    .sort()
}

/** What the names of all the jars of one identity start with. */
export const prefixOf = (identity: string): string => `${ownerOf(Redacted.make(identity)).slice(0, 32)}.`

/** A name that can be stored. It covers the client's secret headers and query, since two clients may share a store. */
export const jarName = (client: Client, identity: string, own: ReadonlyArray<string>): string =>
  prefixOf(identity) + digest("cookies", ...secretsOf(client), "", ...own).slice(0, 32)
