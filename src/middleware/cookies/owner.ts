import * as Redacted from "effect/Redacted"
import { type CallState, stateOf } from "../../pipeline/callState.js"
import { digest, ownerOf } from "../../internal/digest.js"
import type { Request } from "../../core/request.js"

/** Secrets that go along with a cookie, or change with each request, and so do not tell one user from another. */
const namesNoUser = /cookie|csrf|xsrf|verification|signature|otp/
/** Most secrets in a query are cursors or links for one use, whose cookies the next call needs. */
const queryCredential = /^(key|auth|(api|access|auth|private).?(key|token))$/i

/** The credentials that a request carries beside those of its client. Read before `auth` has added its own. */
export const ownCredentials = (request: Request): ReadonlyArray<string> => {
  const { owner, redact } = stateOf(request)
  const headers = Object.entries(request.headers).filter(([name]) => redact.isSecret(name) && !namesNoUser.test(name))
  const query = [...new URL(request.url).searchParams].filter(
    ([name]) => queryCredential.test(name) || name.toLowerCase() === owner.auth?.name
  )
  return [...headers, ...query]
    .filter(([, value]) => !owner.secretValues.includes(value))
    .map((pair) => pair.join("="))
    .sort()
}

/** What the names of all the jars of one identity start with. */
export const prefixOf = (identity: string): string => `${ownerOf(Redacted.make(identity)).slice(0, 32)}.`

/** A name that can be stored. It covers the client's secret headers and query, since two clients may share a store. */
export const jarName = (call: CallState, identity: string, own: ReadonlyArray<string>): string =>
  prefixOf(identity) + digest("cookies", ...call.owner.secretValues, "", ...own).slice(0, 32)
