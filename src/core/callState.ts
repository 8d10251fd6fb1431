import type * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type * as Tracer from "effect/Tracer"
import { withoutQueryValues } from "../protocol/query.js"
import { looksSecret, makeRedactor, type Redactor } from "../protocol/redaction.js"
import type { ApiError } from "./errors.js"
import type { Call, EndpointInfo, Failure, Next, Request, Response } from "./exchange.js"
import type { Client, Handler } from "./Middleware.js"
import type { OnProgress } from "./progress.js"
import { findSecrets, reveal, type Secret } from "./secrets.js"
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
  readonly secretValues: ReadonlyArray<string>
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

/** A path parameter called `key` names a thing, as in `/issues/:key`. */
const isSecretParam = (name: string): boolean => name !== "key" && looksSecret(name)

/** The secrets in a call's input. */
export const secretsOf = (input: AnyInput): Array<string> => [
  ...findSecrets(input.params, isSecretParam),
  ...findSecrets([input.query, input.headers, input.body])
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
   * Hides values in all that the call prints. Unlike a credential, such a value stays in the URL of a redirect, as
   * the `state` must that a sign-in also puts in a cookie.
   */
  hide(values: ReadonlyArray<string>): void {
    if (values.length > 0) this.hidden = [...new Set([...values, ...this.hidden])].slice(0, 1024)
  }

  addSecret(value: Secret): void {
    this.hide([reveal(value)])
  }

  /** Notes an exchange as it leaves, so that a credential is hidden whoever attached it. */
  noteSent(headers: Request["headers"], url: string): void {
    this.sentHeaders = headers
    if (this.sent.push([headers, url]) > 32) this.sent.shift()
  }

  noteCredential(value: string): void {
    if (value !== "" && !this.credentials.includes(value) && this.credentials.push(value) > 16) this.credentials.shift()
  }

  /** Drops the query pairs that hold one of the client's credentials, whoever put them there. */
  withoutCredentials(url: string): string {
    return withoutQueryValues(url, [...this.credentials, ...this.owner.secretValues])
  }

  bodyHoldsSecret(): boolean {
    return findSecrets(this.input.body).length > 0
  }

  /** All the secret values that this call knows. */
  secrets(): Array<string> {
    return [
      ...this.owner.secretValues,
      ...this.credentials,
      ...this.hidden,
      ...secretsOf(this.input),
      ...findSecrets(this.options?.headers)
    ]
  }

  get redact(): Redactor {
    return (this.redactor ??= makeRedactor(this.owner.secretNames, () => this.secrets()))
  }

  /** The call's own URL, redacted. Each span needs it, so it skips the search for secrets that cannot be in it. */
  printableUrl(url: string): string {
    const { owner } = this
    const values = findSecrets(this.input.params, isSecretParam)
    if (url.includes("?")) values.push(...findSecrets(this.input.query))
    else if (values.length + owner.secretValues.length === 0) return url
    return makeRedactor(owner.secretNames, () => values.concat(owner.secretValues)).url(url)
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
