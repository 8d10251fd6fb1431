/**
 * Names the jar of a call, from its identity and any other credentials that it carries. Jars are stored under these
 * names, so a change here makes users lose their cookies.
 */
import * as Redacted from "effect/Redacted"
import type { Client } from "../../core/Middleware.js"
import type { Request } from "../../core/request.js"
import { digest, ownerOf } from "../../internal/digest.js"
import { Memo } from "../../protocol/memo.js"
import { queryKeys } from "../../protocol/query.js"
import { mentionsSecret } from "../../protocol/redaction/names.js"

/** Headers that go along with a cookie, or change with each request, and so do not tell one user from another. */
const namesNoUser = /cookie|csrf|xsrf|verification|signature|otp/
/**
 * The query parameters that name a user. Other secrets in a query are mostly cursors or one-time links, which must
 * share a jar with the next call.
 */
const queryCredential = /^(key|auth|(api|access|auth|private).?(key|token))$/i

/** What the names of all the jars of one identity start with. */
export const prefixOf = (identity: string): string => `${ownerOf(Redacted.make(identity)).slice(0, 32)}.`

/** Names the jars of one client. */
export interface JarNames {
  /** The credentials that a request carries beside those of its client. Read before `auth` has added its own. */
  readonly ownCredentials: (request: Request) => ReadonlyArray<string>
  /** A name that can be stored. It covers the client's secret headers and query, since two clients may share a store. */
  readonly nameOf: (identity: string, own: ReadonlyArray<string>) => string
}

export const makeJarNames = (client: Client): JarNames => {
  const secrets = [...(client.secrets ?? []), ...(client.auth?.fixedIdentities ?? [])].map(Redacted.value)
  const isCredential = (name: string): boolean =>
    queryCredential.test(name) || client.auth?.names.includes(name.toLowerCase()) === true
  const headerNames = new Memo<boolean>(256)
  const namesUser = (name: string, { call }: Request): boolean =>
    // The names of stored jars depend on this test, so it stays wider than `isSecret`.
    headerNames.get(name, () => (mentionsSecret(name) || call.redact.isSecret(name)) && !namesNoUser.test(name))
  const nameOf = (identity: string, own: ReadonlyArray<string>): string =>
    prefixOf(identity) + digest("cookies", ...secrets, "", ...own).slice(0, 32)
  /** Only the latest, since an identity may be a credential, which should not be kept for longer than it is used. */
  const latest = new Memo<string>(1)

  return {
    ownCredentials: (request) => {
      const { headers, url } = request
      const found: Array<readonly [string, string]> = []
      for (const name in headers) if (namesUser(name, request)) found.push([name, headers[name]!])
      if (queryKeys(url).some(isCredential))
        found.push(...[...new URL(url).searchParams].filter(([name]) => isCredential(name)))
      return found.length === 0
        ? []
        : found.flatMap((pair) => (secrets.includes(pair[1]) ? [] : [pair.join("=")])).sort()
    },
    nameOf: (identity, own) =>
      own.length > 0 ? nameOf(identity, own) : latest.get(identity, () => nameOf(identity, own))
  }
}
