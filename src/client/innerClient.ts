/**
 * All that pages, events, sockets, downloads, OAuth2 and the outbox need of a client, beyond its public methods. A client's
 * service keeps its `InnerClient` under a symbol, and `wrapped.ts` finds it there.
 */
import type * as Effect from "effect/Effect"
import type { Authenticator, AuthState } from "../auth/authenticator.js"
import type { Call } from "../core/call.js"
import type { CallError, Failure } from "../core/errors.js"
import type { Client } from "../core/Middleware.js"
import type { Request } from "../core/request.js"
import type { Response } from "../core/response.js"
import type { Reader } from "../endpoint/reader.js"
import type { Any, AnyInput } from "../endpoint/types.js"
import type { CallSecrets } from "../pipeline/callSecrets.js"
import type { CallExtras } from "../pipeline/callState.js"
import type { Settings } from "../pipeline/settings.js"
import type { CallOptions } from "./options.js"

export type { CallExtras } from "../pipeline/callState.js"

/** A call as that code sees it. None of this can be changed. */
export interface InnerCall extends Call {
  readonly settings: Settings
  readonly callSecrets: Pick<CallSecrets, "withoutCredentials" | "inBody" | "possible">
  readonly authState: Readonly<Pick<AuthState, "query">> | undefined
  /** Treats the token that this call sent as rejected. Says whether a session can send another. */
  readonly invalidateToken?: (() => boolean) | undefined
}

export interface InnerRequest extends Request {
  readonly call: InnerCall
}

/** Turns the final response into the result of a call. */
export type Finish<A> = (reader: Reader, request: InnerRequest, response: Response) => Effect.Effect<A, CallError>

/** Who would make a call that started now. */
export interface CurrentUser {
  readonly identity: string
  /** The credentials that are known without a request. */
  readonly credentials: ReadonlyArray<string>
}

export interface InnerClient {
  readonly name: string
  /** The origin and the path of the base URL. */
  readonly baseUrl: string
  /** Makes one call: encodes the input, runs the pipeline in a span and under the total timeout, and finishes. */
  readonly call: <A>(
    endpoint: Any,
    input: AnyInput | undefined,
    options: CallOptions | undefined,
    finish: Finish<A>,
    extras?: CallExtras
  ) => Effect.Effect<A, CallError>
  /** Absent where the client has no `auth`. */
  readonly auth: Pick<Authenticator, "source" | "headers" | "prefix"> | undefined
  /** The credentials in the client's own options. */
  readonly credentials: ReadonlyArray<string>
  /** The user of a `SessionPool` is known by name, even while they are signed out. Any other must be signed in. */
  readonly currentUser: Effect.Effect<CurrentUser, Failure>
  readonly onSignOut: Client["onSignOut"]
}
