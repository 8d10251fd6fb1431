import type * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type * as Tracer from "effect/Tracer"
import { withoutQueryValues } from "../protocol/query.js"
import { makeRedactor, type Redactor } from "../protocol/redaction.js"
import { couldBeSecret } from "../protocol/redaction/looks.js"
import { kindOf, type Names } from "../protocol/redaction/names.js"
import { isKnown, sentSecrets, setCookieSecrets } from "../protocol/redaction/sent.js"
import type { ApiError } from "../core/errors.js"
import type { Call, EndpointInfo, Failure, Next, Request, Response } from "../core/request.js"
import type { Client, Handler } from "../core/Middleware.js"
import type { OnProgress } from "../core/progress.js"
import { findSecrets, knownSecretsIn, reveal, type Secret } from "../internal/secrets.js"
import type { Settings } from "./settings.js"

/** A scheme of `Auth`, set up for one client. */
export interface Authenticator {
  /** The header or query key that carries the credential, in lower case. */
  readonly name: string
  readonly inHeader: boolean
  /** Whether it runs an Effect of the user's in the caller's fiber. */
  readonly runsEffects?: boolean
  /** Whether each caller may be another user. */
  readonly perCaller?: boolean
  /** Notes who is signed in as the call starts, before it waits for anything. */
  readonly begin?: (call: CallState, context: Context.Context<never>) => void
  readonly identity: (call: CallState) => Effect.Effect<string, Failure>
  readonly handler: Handler
  readonly onSignOut?: Client["onSignOut"]
}

/** What the calls of one client share. */
export interface ClientState {
  readonly name: string
  readonly origin: string
  readonly auth: Authenticator | undefined
  /** Header and query names that hold a secret, beside those that look so. */
  readonly secretNames: ReadonlySet<string>
  /** Names that are printed although they look like a secret's. */
  readonly keptNames: ReadonlySet<string>
  /** Every value in the client's options whose name mentions a secret. The names of stored data depend on it. */
  readonly secretValues: ReadonlyArray<string>
  /** The values in the client's options that may be credentials, and so go to no other origin. */
  readonly credentialValues: ReadonlyArray<string>
  /** The values in the client's options that are hidden wherever they appear. */
  readonly knownValues: ReadonlyArray<string>
  /** Hides the client's own secrets, without those of any call. */
  readonly redact: Redactor
}

/** How the pipeline judges an endpoint's responses. */
export interface Rules {
  readonly isSuccess: (status: number) => boolean
  /** Whether the server turned the credentials down. */
  readonly isUnauthorized: (response: Response) => boolean
  /** Whether the body of a success goes unread. */
  readonly ignoresBody: boolean
  /** The error for a failed response, without running a schema that needs services. */
  readonly previewError: (request: Request, response: Response) => ApiError
}

/** The parts of a call's input. */
export type AnyInput = { readonly [Part in "params" | "query" | "headers" | "body"]?: unknown }

export const First: unique symbol = Symbol.for("effect-networking/First")

/** The options of a call that the stages below the client read. */
export interface AnyCallOptions {
  readonly headers?: unknown
  readonly url?: unknown
  /** Runs outside all middleware, to check who makes the call. That credential is then the only one it may use. */
  readonly [First]?: Handler
  readonly idempotencyKey?: unknown
  readonly onUploadProgress?: OnProgress | undefined
}

/** What a client says about names. */
export const namesOf = (owner: ClientState): Names => ({ secret: owner.secretNames, keep: owner.keptNames })

/**
 * A path has no names to hide a value by, so even a short one is searched for. A parameter called `key` or `code` names
 * a thing, as in `/issues/:key`.
 */
const secretParams = (params: unknown, names: Names): Array<string> =>
  knownSecretsIn(params, names, (kind, value) => kind === "listed" || kind === "secret" || isKnown(kind, value)).filter(
    (value) => !["key", "code"].some((name) => Object(params)[name] === value && kindOf(name, names) !== "listed")
  )

/** The known secrets in a call's input. */
export const secretsOf = (input: AnyInput, names: Names): Array<string> => [
  ...secretParams(input.params, names),
  ...knownSecretsIn([input.query, input.headers, input.body], names)
]

/** The `Call` behind each request, with what only the built-in stages read and write. */
export class CallState implements Call {
  /** Credentials that were attached, to be hidden wherever they are echoed. */
  readonly credentials: Array<string> = []
  /** The encoded query pair that carries the credential, to be kept across redirects within the origin. */
  credentialQuery: string | undefined = undefined
  /** The identity that the call is bound to, once known. */
  boundTo: string | undefined = undefined
  /** True where a try went out with another credential than `identity` named, so its response must not be shared. */
  identityChanged = false
  /** A credential that was fetched for `identity` and that the first try will use. */
  unusedCredential: string | undefined = undefined
  causedRefresh = false
  /** Whether a redirect may have been the server's answer to the request, so that a later 401 does not undo it. */
  actedOn = false
  replays = 0
  retries = 0
  redirects = 0
  /** When the total timeout ends, on the Clock. */
  endsAt = Infinity
  /** When a `Direct` exchange must end the try by itself. `Infinity` where the pipeline watches the time. */
  attemptEndsAt = Infinity
  /** When an upload last moved, on the Clock. The attempt timeout counts from then. */
  lastActive = -Infinity
  /** The span to name in trace headers. */
  span: Tracer.Span | undefined = undefined
  /** The request as it entered the pipeline. */
  request: Request | undefined = undefined
  /** The headers of the latest exchange, after all middleware. */
  sentHeaders: Request["headers"] | undefined = undefined
  /** Makes the call's exchanges in place of the `HttpClient`, as for the handshake of a WebSocket. */
  terminal: Next | undefined = undefined
  /** The status of the final response. */
  status: number | undefined = undefined
  /** What the latest exchanges sent. It is searched for credentials only when something is printed. */
  private readonly sent: Array<readonly [headers: Request["headers"], url: string]> = []
  private hidden: ReadonlyArray<string> = []
  private added: ReadonlyArray<string> = []
  private redactor: Redactor | undefined = undefined

  constructor(
    readonly owner: ClientState,
    readonly endpoint: EndpointInfo,
    readonly rules: Rules,
    readonly input: AnyInput,
    readonly options: AnyCallOptions | undefined,
    readonly settings: Settings,
    readonly clock: Clock.Clock,
    readonly scope: Scope.Scope | undefined
  ) {}

  get client(): string {
    return this.owner.name
  }

  get identity(): Effect.Effect<Redacted.Redacted<string>, Failure> {
    const auth = this.endpoint.auth ? this.owner.auth : undefined
    return Effect.map(auth === undefined ? Effect.succeed("anonymous") : auth.identity(this), Redacted.make)
  }

  /** Whether the server may get the request twice. */
  get resendable(): boolean {
    return this.endpoint.idempotent !== false || this.options?.idempotencyKey !== undefined
  }

  /**
   * Hides values such as cookies in all that the call prints, but for those that cannot be a secret, such as `dark`.
   * Unlike a credential, such a value stays in the URL of a redirect, as the `state` must that a sign-in also puts in
   * a cookie.
   */
  hide(values: ReadonlyArray<string>): void {
    if (values.length > 0) this.hidden = [...new Set([...values, ...this.hidden])].slice(0, 1024)
  }

  addSecret(value: Secret): void {
    const text = reveal(value)
    if (typeof text !== "string") throw new TypeError("addSecret takes a string or a Redacted string")
    if (text !== "" && !this.added.includes(text)) this.added = [text, ...this.added].slice(0, 1024)
  }

  /** Notes an exchange as it leaves, so that a credential is hidden whoever attached it. */
  noteSent(headers: Request["headers"], url: string): void {
    this.sentHeaders = headers
    if (this.sent.push([headers, url]) > 32) this.sent.shift()
  }

  /** Takes on the secrets of a call whose response this one shares. */
  shareSecrets(other: CallState): void {
    for (const credential of other.credentials) this.noteCredential(credential)
    for (const secret of other.added) this.addSecret(secret)
    this.hide(other.hidden)
    this.sent.push(...other.sent)
  }

  /** Makes the secret cookies of a response known. For a response that is about to be printed. */
  noteCookies({ setCookies }: Response): void {
    for (const secret of setCookieSecrets(setCookies, namesOf(this.owner))) this.addSecret(secret)
  }

  noteCredential(value: string): void {
    if (value !== "" && !this.credentials.includes(value) && this.credentials.push(value) > 16) this.credentials.shift()
  }

  /** Drops the query pairs that hold one of the client's credentials, whoever put them there. */
  withoutCredentials(url: string): string {
    return withoutQueryValues(url, [...this.credentials, ...this.owner.credentialValues])
  }

  bodyHoldsSecret(): boolean {
    return findSecrets(this.input.body, this.owner.redact.isSecret).length > 0
  }

  /** Every value that may be a secret, by the names that `isSecret` takes. For decisions about safety. */
  secrets(isSecret: (name: string) => boolean = this.owner.redact.isSecret): Array<string> {
    const { body, headers, params, query } = this.input
    return [
      ...this.owner.credentialValues,
      ...this.credentials,
      ...this.added,
      ...this.hidden.filter(couldBeSecret),
      ...findSecrets(params, (name) => name !== "key" && isSecret(name)),
      ...findSecrets([query, headers, body], isSecret),
      ...findSecrets(this.options?.headers, isSecret)
    ]
  }

  /** The values that are hidden wherever they appear, in all that is printed or stored. */
  knownSecrets(names: Names = namesOf(this.owner)): Array<string> {
    const { request, sent } = this
    return [
      ...this.owner.knownValues,
      ...this.credentials,
      ...this.added,
      ...this.hidden.filter(couldBeSecret),
      ...secretsOf(this.input, names),
      ...knownSecretsIn(this.options?.headers, names),
      ...(request ? sentSecrets(request.headers, request.url, names) : []),
      ...sent.flatMap(([headers, url]) => sentSecrets(headers, url, names))
    ]
  }

  get redact(): Redactor {
    return (this.redactor ??= makeRedactor(this.owner.secretNames, () => this.knownSecrets(), this.owner.keptNames))
  }

  /** The call's own URL, redacted. Each span needs it, so it skips the search for secrets that cannot be in it. */
  printableUrl(url: string): string {
    const { input, owner } = this
    const hasQuery = url.includes("?")
    const { isSecret } = owner.redact
    if (findSecrets(input.params, isSecret).length + (hasQuery ? findSecrets(input.query, isSecret).length : 0) === 0) {
      return hasQuery || owner.knownValues.length > 0 ? owner.redact.url(url) : url
    }
    const values = [...owner.knownValues, ...secretsOf({ params: input.params, query: input.query }, namesOf(owner))]
    return makeRedactor(owner.secretNames, () => values, owner.keptNames).url(url)
  }

  /** A middleware that prints its request must not print the credentials kept here. */
  toJSON(): unknown {
    return { client: this.client, method: this.endpoint.method, path: this.endpoint.path }
  }

  [Symbol.for("nodejs.util.inspect.custom")](): unknown {
    return this.toJSON()
  }
}

/** Every request is made by the client, and middleware copies `call` along. */
export const stateOf = (request: Request): CallState => request.call as CallState
