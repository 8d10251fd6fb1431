/**
 * The state of one call, and the object behind the public `Call`. Most of it is fixed when the call starts. Each piece
 * that changes has one owner, which is named on the method that changes it. What a stage learns about one response is
 * not kept here: it goes up with that `Response`.
 *
 * Middleware, auth and endpoints never see this class. The stages get it typed, as the `call` of a `PipelineRequest`.
 */
import type { HttpClient } from "@effect/platform/HttpClient"
import type * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type * as Tracer from "effect/Tracer"
import { type AuthCall, type Authenticator, AuthState, isSetIn } from "../auth/authenticator.js"
import type { Call, CallRedactor, Counts, EndpointInfo, Limits, Method, Target } from "../core/call.js"
import type { Failure, LoadingError } from "../core/errors.js"
import { isReplayable } from "../core/payload.js"
import type { OnProgress } from "../core/progress.js"
import type { Next, Request } from "../core/request.js"
import type { Response } from "../core/response.js"
import type { Rules, Withholding } from "../endpoint/reader.js"
import type { AnyInput } from "../endpoint/types.js"
import { reveal, type Secret } from "../internal/secrets.js"
import type { HeaderRecord } from "../protocol/headers.js"
import { CallSecrets, type ClientSecrets } from "./callSecrets.js"
import type { Settings } from "./settings.js"

/** What the calls of one client share. */
export interface ClientState {
  readonly name: string
  readonly origin: string
  /** Whether a URL is one that gets the client's credentials. */
  readonly trusts: (url: string) => boolean
  readonly auth: Authenticator | undefined
  readonly secrets: ClientSecrets
}

/** A request inside the pipeline. */
export interface PipelineRequest extends Request {
  readonly call: CallState
  /** Set by `aroundExchange`. The body is left unread at any status, and its connection open until this closes. */
  readonly openIn?: Scope.Scope | undefined
}

/** The rest of the pipeline, as a fixed stage sees it. */
export type Send = (request: PipelineRequest) => ReturnType<Next>

/** A protocol on top of HTTP, such as gRPC. An endpoint's decoder adds it to its `Reader`. */
export interface Binding {
  /** Makes each exchange, one step above the transport, and gives its outcome in the terms of plain HTTP. */
  readonly send: (request: PipelineRequest, transport: Send, httpClient: HttpClient) => ReturnType<Send>
  /** The protocol's defaults, laid over the client's settings and under the endpoint's. */
  readonly settings: (client: Settings) => Settings
  /** Gives a test for the chunks of one buffered body. Reading stops after the first chunk that fails it. */
  readonly bodyTest: () => (chunk: Uint8Array) => boolean
  readonly needs: TransportNeeds
}

/** What a protocol asks of a transport that works on sockets. */
export interface TransportNeeds {
  /** The call works on HTTP/2 only. */
  readonly http2: boolean
  /** A stream comes in many small frames, so its reader should be woken once for all that came together. */
  readonly batches: boolean
  /** Each code of an HTTP/2 reset has a meaning, so the error should name it. */
  readonly resetCodes: boolean
}

export interface Bound {
  readonly binding?: Binding | undefined
}

/** The user's options of a call that the stages read. */
export interface AnyCallOptions {
  readonly headers?: unknown
  readonly url?: unknown
  readonly idempotencyKey?: unknown
  readonly onUploadProgress?: OnProgress | undefined
}

/** What pages, streams, sockets, downloads and the outbox may ask of a call, beyond its public options. */
export interface CallExtras {
  /** Leaves the body of a success unread, and its connection open until this closes. */
  readonly scope?: Scope.Scope | undefined
  /** Makes the call's exchanges in place of the `HttpClient`, as for the handshake of a WebSocket. */
  readonly transport?: Send | undefined
  /** Runs each exchange, below all middleware. It decides for each response whether the body is whole or a stream. */
  readonly aroundExchange?: ((request: PipelineRequest, send: Send) => ReturnType<Send>) | undefined
  /** Sent in place of the endpoint's method, which stays the label of the call. */
  readonly method?: Method | undefined
  /** Credentials in the input that cannot be found by their names. */
  readonly credentials?: ReadonlyArray<string> | undefined
  /** The user of a `SessionPool` to call as. Default: the one in the fiber's context. */
  readonly user?: string | undefined
  /** Runs before all middleware, to check who makes the call. That credential is then the only one that it may use. */
  readonly checkUser?: ((request: PipelineRequest) => Effect.Effect<unknown, Failure>) | undefined
  /** Whether the caller waits for the headers of a streamed response, and not only for its items. */
  readonly awaitsHeaders?: boolean | undefined
  /** Whether a server chose the call's `url`. Another origin then gets no more than it would after a redirect. */
  readonly serverChoseUrl?: boolean | undefined
  /** Whether a success with a `Content-Encoding` is wanted as it was sent. */
  readonly keepsCoding?: ((url: string, headers: HeaderRecord) => boolean) | undefined
}

/** What the trace header says of a call's span. */
type SpanIds = Pick<Tracer.Span, "traceId" | "spanId" | "sampled">

const anonymous = /* @__PURE__ */ Effect.succeed("anonymous")

export class CallState implements Call, AuthCall, Withholding {
  readonly scope: Scope.Scope | undefined
  /** Any stage may add to it, and none can take away. */
  readonly callSecrets: CallSecrets
  /** Owned by the client's `Authenticator`. Absent for a public endpoint, and where the client has no `auth`. */
  readonly authState: Readonly<AuthState> | undefined
  invalidateToken: AuthCall["invalidateToken"] = undefined

  // The types keep these from all but the methods below.
  readonly request: PipelineRequest | undefined = undefined
  /** When the total timeout ends, on the Clock. */
  readonly endsAt: number = Infinity
  /** When the last of the calls that share this one's response gives up. */
  readonly sharedUntil: number = -Infinity
  /** When a `Direct` exchange must end the try by itself. `Infinity` where the timeout stage watches the time. */
  readonly attemptEndsAt: number = Infinity
  /** When an upload last moved, on the Clock. The timeout of a try counts from then. */
  readonly uploadMovedAt: number = -Infinity
  readonly span: SpanIds | undefined = undefined
  readonly retries: number = 0
  readonly redirects: number = 0
  private isPrivate = false

  constructor(
    readonly clientState: ClientState,
    readonly endpoint: EndpointInfo,
    readonly rules: Rules & Bound,
    readonly input: AnyInput,
    readonly options: AnyCallOptions | undefined,
    readonly extras: CallExtras | undefined,
    readonly settings: Settings,
    readonly clock: Clock.Clock,
    context: Context.Context<never>
  ) {
    this.scope = extras?.scope
    this.callSecrets = new CallSecrets(clientState.secrets, input, options?.headers)
    extras?.credentials?.forEach((credential) => this.addCredential(credential))
    const auth = endpoint.auth ? clientState.auth : undefined
    this.authState = auth && new AuthState(this, extras?.checkUser !== undefined)
    auth?.begin?.(this.authState!, context, extras?.user)
  }

  private get own(): { -readonly [Field in keyof CallState]: CallState[Field] } {
    return this
  }

  /** For the caller, once the input is encoded. */
  start(request: PipelineRequest): void {
    const { totalTimeout } = this.settings
    this.own.request = request
    this.callSecrets.addRequest(request)
    if (totalTimeout !== Infinity) this.own.endsAt = this.clock.unsafeCurrentTimeMillis() + totalTimeout
  }

  /** For the span stage. */
  enterSpan(span: SpanIds): void {
    this.own.span = span
  }

  /** For `sharing.ts`. */
  shareUntil(time: number): void {
    this.own.sharedUntil = Math.max(this.sharedUntil, time)
  }

  /** For the retry stage. */
  countRetry(): void {
    this.own.retries++
  }

  /** For the timeout stage. */
  delegateTimeout(endsAt: number): void {
    this.own.attemptEndsAt = endsAt
  }

  /** For the redirect stage. */
  countRedirect(): void {
    this.own.redirects++
  }

  /** For the transport. */
  noteUploadMoved(): void {
    this.own.uploadMovedAt = this.clock.unsafeCurrentTimeMillis()
  }

  get client(): string {
    return this.clientState.name
  }

  get mayBeWhole(): boolean {
    return this.scope === undefined || this.extras?.aroundExchange !== undefined
  }

  get limits(): Limits {
    const { maxResponseBytes, retry, totalTimeout } = this.settings
    return { retry: retry.enabled, maxResponseBytes, totalTimeout, endsAt: this.endsAt }
  }

  get counts(): Counts {
    const { authState, retries } = this
    return { retries, replays: authState?.replays ?? 0, refreshes: authState?.causedRefresh ? 1 : 0 }
  }

  get identity(): Call["identity"] {
    const { authState, clientState } = this
    return Effect.map(authState === undefined ? anonymous : clientState.auth!.identity(authState), Redacted.make)
  }

  get knownIdentity(): Call["knownIdentity"] {
    const { authState } = this
    if (authState === undefined) return Redacted.make("anonymous")
    return authState.identity === undefined || authState.credentialChanged
      ? undefined
      : Redacted.make(authState.identity)
  }

  /** A request that sets the credential's header by itself is left alone. */
  usesAuth({ headers, url }: Target): boolean {
    return this.authState !== undefined && this.trusts(url) && !isSetIn(this.clientState.auth!, headers)
  }

  trusts(url: string): boolean {
    return this.clientState.trusts(url)
  }

  withheldCredential({ credentialsWithheld, sentHeader, url }: Response): boolean {
    const { auth, secrets } = this.clientState
    if (!this.endpoint.auth || (auth === undefined && secrets.credentials.length === 0)) return false
    const names = auth?.headers ?? []
    // The call may have brought a credential of its own for that server.
    if (["authorization", ...names].some((name) => sentHeader?.(name) !== undefined)) return false
    // A credential that a redirect has left behind is not attached again on the way back.
    return !this.trusts(url) || credentialsWithheld === true
  }

  get shareable(): boolean {
    return !this.isPrivate && this.authState?.credentialChanged !== true
  }

  markPrivate(): void {
    this.isPrivate = true
  }

  isSuccess(status: number): boolean {
    return this.rules.isSuccess(status)
  }

  isUnauthorized(response: Response): boolean {
    return this.rules.isUnauthorized(response)
  }

  mayResend({ body }: Pick<Request, "body">, error?: LoadingError): boolean {
    const idempotent = this.endpoint.idempotent !== false || this.options?.idempotencyKey !== undefined
    return (idempotent || error?.unsent === true) && isReplayable(body)
  }

  get redact(): CallRedactor {
    return this.callSecrets.redact
  }

  get secrets(): Call["secrets"] {
    return this.callSecrets.all().map((value) => Redacted.make(value))
  }

  addSecret(value: Secret): void {
    const text = reveal(value)
    if (typeof text !== "string") throw new TypeError("addSecret takes a string or a Redacted string")
    this.callSecrets.add(text)
  }

  addCredential(value: string): void {
    this.callSecrets.addCredential(value)
  }

  /** A middleware that prints its request must not print the credentials kept here. */
  toJSON(): unknown {
    return { client: this.client, method: this.endpoint.method, path: this.endpoint.path }
  }

  [Symbol.for("nodejs.util.inspect.custom")](): unknown {
    return this.toJSON()
  }
}

/** Whether a request that comes back from a user's code still has the `call` that a client made. */
export const isPipelineRequest = (request: Request): request is PipelineRequest => request?.call instanceof CallState
