/**
 * What middleware can know about a call, and do to it. The built-in middleware uses nothing else. Only a client makes a
 * `Call`: middleware passes on the one that it was given.
 */
import type * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type { HeaderRecord } from "../protocol/headers.js"
import type { Redactor } from "../protocol/redaction.js"
import type { Failure, LoadingError } from "./errors.js"
import type { Payload } from "./payload.js"
import type { Response } from "./response.js"

export type Method = "GET" | "POST" | "PUT" | "PATCH" | "DELETE" | "HEAD" | "OPTIONS"

export const isMethod = (method: string): method is Method => /^(GET|POST|PUT|PATCH|DELETE|HEAD|OPTIONS)$/.test(method)

/** What every endpoint tells about itself. */
export interface EndpointInfo {
  readonly method: Method
  /** The path template, such as `/movie/:id`. */
  readonly path: string
  /** False for a public endpoint. */
  readonly auth: boolean
  /** Whether the request is safe to resend, by its method or by the endpoint's option. */
  readonly idempotent: boolean | "key"
}

/** Where a request goes, and with which headers. */
export interface Target {
  readonly url: string
  readonly headers: HeaderRecord
}

/** Hides the secrets of one call. */
export interface CallRedactor extends Redactor {
  /** Whether the text holds one of the call's known secrets, in any escaping. */
  readonly finds: (text: string) => boolean
  /** A redactor that also knows the secrets in a request that has yet to leave, and hides what stands under `names`. */
  readonly including: (request: Target, names?: ReadonlyArray<string>) => Redactor
}

/** A call's options as the client, the endpoint and the call have settled them. Times are in milliseconds. */
export interface Limits {
  /** False where the call must not be tried again. */
  readonly retry: boolean
  readonly maxResponseBytes: number
  /** `Infinity` where there is none. */
  readonly totalTimeout: number
  /** When the total timeout ends, on Effect's Clock. */
  readonly endsAt: number
}

/** What a call has done so far. */
export interface Counts {
  readonly retries: number
  /** How often the request was sent again because its token was rejected. */
  readonly replays: number
  /** The token refreshes that this call started. */
  readonly refreshes: number
}

/** What all the requests of one call share. */
export interface Call {
  /** The name of the client's tag. */
  readonly client: string
  readonly endpoint: EndpointInfo
  /** Present where the response is streamed. It closes when the stream ends. */
  readonly scope: Scope.Scope | undefined
  /**
   * False where a success is always streamed, so that there is nothing to store or share. Under an `Adapter` it is true
   * beside a `scope`: a short response comes whole, and any other has a `stream`.
   */
  readonly mayBeWhole: boolean
  readonly limits: Limits
  readonly counts: Counts

  /**
   * Who makes the call. Include it in the key of any cache, so that one user never gets another's response, and check
   * `shareable` before you store. It may be the credential itself, so hash it before you write it anywhere.
   */
  readonly identity: Effect.Effect<Redacted.Redacted<string>, Failure>
  /** The identity where it is known without a wait. `undefined` too once a try has gone out as somebody else. */
  readonly knownIdentity: Redacted.Redacted<string> | undefined
  /** Whether the URL is on the client's own origin, or on one of its `trustedOrigins`. */
  trusts(url: string): boolean
  /** Whether the client's `auth` adds its credential to this request. */
  usesAuth(request: Target): boolean
  /**
   * Whether other calls of the same `identity` may have the response. Read it once the response is there: it turns
   * false where the credential changed between two tries, or after `markPrivate`.
   */
  readonly shareable: boolean
  /** Keeps the response from other calls, as when you add a user's credential that `identity` does not cover. */
  markPrivate(): void

  /** Whether the endpoint takes this status for a success. */
  isSuccess(status: number): boolean
  /** Whether the response is a 401, or what the endpoint declares to mean the same. */
  isUnauthorized(response: Response): boolean
  /** Whether it is safe to send this request again, after `error` if it failed with one. */
  mayResend(request: { readonly body: Payload | undefined }, error?: LoadingError): boolean

  /** Hides this call's secrets in what you print. */
  readonly redact: CallRedactor
  /** Every value of this call that may be a secret: credentials, and inputs that are `Redacted` or have such a name. */
  readonly secrets: ReadonlyArray<Redacted.Redacted<string>>
  /** Names a secret, such as a signing key, so that it is hidden wherever this call would print or record it. */
  addSecret(value: string | Redacted.Redacted<string>): void
}
