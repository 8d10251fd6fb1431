/**
 * Keeps track of what one call must not print. The stages only add to it, and the search through the call's input and
 * what it sent is put off until something is printed, so a call that succeeds in silence pays next to nothing.
 *
 * There are two lists. `known` values are hidden wherever they appear. `possible` values are a wider guess, by name
 * alone, for decisions about safety, such as whether a body may follow a redirect.
 */
import type { CallRedactor, Target } from "../core/call.js"
import type { AnyInput } from "../endpoint/types.js"
import { findSecrets, knownSecretsIn } from "../internal/secrets.js"
import { withoutQueryValues } from "../protocol/query.js"
import { makeRedactor, type Redactor } from "../protocol/redaction.js"
import { kindOf, mentionsSecret, type Names } from "../protocol/redaction/names.js"
import { makeSearch } from "../protocol/redaction/search.js"
import { isKnown, sentSecrets, setCookieSecrets } from "../protocol/redaction/sent.js"

/** The secrets in a client's own options, and what it says about names. */
export interface ClientSecrets {
  readonly names: Names
  /** Every value whose name mentions a secret. The names of stored cookie jars and cache entries depend on this list. */
  readonly mentioned: ReadonlyArray<string>
  /** The values that may be credentials, and so go to no other origin. */
  readonly credentials: ReadonlyArray<string>
  /** The values that are hidden wherever they appear. */
  readonly known: ReadonlyArray<string>
  /** Hides the client's own secrets, without those of any call. */
  readonly redact: Redactor
}

/**
 * A path has no names to hide a value by, so even a short one is searched for. A parameter called `key` or `code` names
 * a thing, as in `/issues/:key`.
 */
const secretParams = (params: unknown, names: Names): Array<string> =>
  knownSecretsIn(params, names, (kind, value) => kind === "listed" || kind === "secret" || isKnown(kind, value)).filter(
    (value) => !["key", "code"].some((name) => Object(params)[name] === value && kindOf(name, names) !== "listed")
  )

/** The known secrets in a call's input. */
const secretsOf = (input: AnyInput, names: Names): Array<string> => [
  ...secretParams(input.params, names),
  ...knownSecretsIn([input.query, input.headers, input.body], names)
]

const none: ReadonlyArray<never> = []

/** The list with one more item at its end, and no more than `most` items. */
const adding = <A>(list: ReadonlyArray<A>, item: A, most: number): ReadonlyArray<A> =>
  list.length === 0 ? [item] : list.includes(item) ? list : [...list.slice(1 - most), item]

export class CallSecrets {
  private credentials: ReadonlyArray<string> = none
  private added: Set<string> | undefined = undefined
  private sent: ReadonlyArray<Target> = none
  private setCookies: ReadonlyArray<ReadonlyArray<string>> = none
  private first: Target | undefined = undefined
  private redactor: CallRedactor | undefined = undefined

  constructor(
    readonly client: ClientSecrets,
    private readonly input: AnyInput,
    /** The `headers` option of the call. */
    private readonly headers: unknown
  ) {}

  /** Unlike a credential, such a value stays in the URL of a redirect, as a `state` must that is also in a cookie. */
  add(value: string): void {
    const added = (this.added ??= new Set())
    if (value !== "" && added.add(value).size > 2048) added.delete(added.values().next().value!)
  }

  addCredential(value: string): void {
    if (value !== "") this.credentials = adding(this.credentials, value, 16)
  }

  /** Notes the request as it enters the pipeline, and then as it leaves, so a credential is hidden whoever added it. */
  addRequest(request: Target): void {
    if (this.first === undefined) this.first = request
    else this.sent = adding(this.sent, request, 32)
  }

  addSetCookies(lines: ReadonlyArray<string> | undefined): void {
    if (lines !== undefined && lines.length > 0) this.setCookies = adding(this.setCookies, lines, 32)
  }

  /** Takes on the secrets of a call whose response this one shares. */
  addAll(other: CallSecrets): void {
    for (const credential of other.credentials) this.addCredential(credential)
    for (const secret of other.added ?? none) this.add(secret)
    for (const request of other.sent) this.addRequest(request)
  }

  isCredential(value: string): boolean {
    return this.credentials.includes(value) || this.client.credentials.includes(value)
  }

  /** Drops the query pairs that hold one of the client's credentials, whoever put them there. */
  withoutCredentials(url: string): string {
    return withoutQueryValues(url, [...this.credentials, ...this.client.credentials])
  }

  get inBody(): boolean {
    return findSecrets(this.input.body, this.client.redact.isSecret).length > 0
  }

  possible(isSecret: (name: string) => boolean = this.client.redact.isSecret): Array<string> {
    const { body, headers, params, query } = this.input
    return [
      ...this.client.credentials,
      ...this.credentials,
      ...(this.added ?? none),
      ...findSecrets(params, (name) => name !== "key" && isSecret(name)),
      ...findSecrets([query, headers, body], isSecret),
      ...findSecrets(this.headers, isSecret)
    ]
  }

  /** The widest guess, which middleware sees. The keys of stored cache entries depend on it. */
  all(): Array<string> {
    const { mentioned, names } = this.client
    const isSecret = (name: string): boolean => mentionsSecret(name) || kindOf(name, names) === "listed"
    const sent = this.sent.flatMap(({ headers, url }) => sentSecrets(headers, url, names))
    return [...new Set([...mentioned, ...this.possible(isSecret), ...sent])].filter(Boolean)
  }

  known(names: Names = this.client.names): Array<string> {
    return [
      ...this.client.known,
      ...this.credentials,
      ...(this.added ?? none),
      ...secretsOf(this.input, names),
      ...knownSecretsIn(this.headers, names),
      ...[this.first ?? none, this.sent].flat().flatMap(({ headers, url }) => sentSecrets(headers, url, names)),
      ...setCookieSecrets(this.setCookies.flat(), this.client.names)
    ]
  }

  get redact(): CallRedactor {
    const { keep, secret } = this.client.names
    return (this.redactor ??= {
      ...makeRedactor(secret, () => this.known(), keep),
      finds: (text) => makeSearch(this.known())(text).length > 0,
      including: ({ headers, url }, more = none) => {
        const names = { secret: new Set([...secret, ...more.map((name) => name.toLowerCase())]), keep }
        const values = [...this.known(names), ...sentSecrets(headers, url, names)]
        return makeRedactor(names.secret, () => values, keep)
      }
    })
  }

  /** The call's own URL, redacted. Each span needs it, so it skips the search for secrets that cannot be in it. */
  printableUrl(url: string): string {
    const { input } = this
    const { known, names, redact } = this.client
    const hasQuery = url.includes("?")
    const inQuery = hasQuery ? findSecrets(input.query, redact.isSecret).length : 0
    if (findSecrets(input.params, redact.isSecret).length + inQuery === 0) {
      return hasQuery || known.length > 0 ? redact.url(url) : url
    }
    const values = [...known, ...secretsOf({ params: input.params, query: input.query }, names)]
    return makeRedactor(names.secret, () => values, names.keep).url(url)
  }
}
