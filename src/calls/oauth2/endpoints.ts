/**
 * The requests to an authorization server, declared as ordinary endpoints so that they can be stubbed and traced like
 * any other.
 */
import * as Schema from "effect/Schema"
import type { CallError } from "../../core/errors.js"
import * as Body from "../../endpoint/Body.js"
import * as Endpoint from "../../endpoint/Endpoint.js"

/** How an OAuth2 server explains a failure. */
export interface ErrorBody {
  /** Such as `invalid_grant` or `access_denied`. */
  readonly error: string
  readonly error_description?: string | null | undefined
}

/** The token endpoint's reply, as it is on the wire. */
export interface TokenReply {
  readonly access_token: string
  readonly token_type?: string | undefined
  /** In seconds. */
  readonly expires_in?: number | undefined
  readonly refresh_token?: string | undefined
  readonly id_token?: string | undefined
  readonly scope?: string | undefined
}

/** The device authorization endpoint's reply, as it is on the wire. */
export interface DeviceReply {
  readonly device_code: string
  readonly user_code: string
  readonly verification_uri: string
  readonly verification_uri_complete?: string | undefined
  /** In seconds. */
  readonly expires_in: number
  /** In seconds. */
  readonly interval?: number | undefined
}

export type OAuth2Error = CallError<ErrorBody>

export type Fields = Readonly<Record<string, string>>

export type FormEndpoint<A> = Endpoint.Endpoint<{ readonly body: Fields }, A, ErrorBody>

const text = Schema.optional(Schema.String)

const form = {
  body: Body.form(Schema.Record({ key: Schema.String, value: Schema.String })),
  error: Schema.Struct({ error: Schema.String, error_description: Schema.optional(Schema.NullOr(Schema.String)) })
}

const grant = {
  ...form,
  success: Schema.Struct(
    {
      access_token: Schema.String,
      token_type: text,
      expires_in: Schema.optional(Schema.Number),
      refresh_token: text,
      id_token: text,
      scope: text
    },
    Schema.Record({ key: Schema.String, value: Schema.Unknown })
  )
}

// The paths only name the endpoints, for stubs and spans. Each call gives the server's own URL.

// A stub's reply may have more fields than `TokenReply` names, and the schema lets them through.
export const token = Endpoint.post("/token", grant) as FormEndpoint<TokenReply>

/** For a grant that uses nothing up. It has the same path, so the stub of `token` answers it. */
export const resendableToken: FormEndpoint<unknown> = Endpoint.post("/token", { ...grant, idempotent: true })

export const deviceAuthorization: FormEndpoint<DeviceReply> = Endpoint.post("/device_authorization", {
  ...form,
  idempotent: true,
  success: Schema.Struct({
    device_code: Schema.String,
    user_code: Schema.String,
    verification_uri: Schema.String,
    verification_uri_complete: text,
    expires_in: Schema.Number,
    interval: Schema.optional(Schema.Number)
  })
})

export const revocation: FormEndpoint<void> = Endpoint.post("/revoke", { ...form, idempotent: true })

export const discovery: Endpoint.Endpoint<Record<string, never>, Readonly<Record<string, unknown>>> = Endpoint.get(
  "/.well-known/openid-configuration",
  { success: Schema.Record({ key: Schema.String, value: Schema.Unknown }) }
)
