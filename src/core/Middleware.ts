/**
 * Middleware wraps the rest of a client's pipeline at one of three stages. `make` gives one with no state, and `scoped`
 * one that is set up for each client.
 */
import type * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import { checkOptions, oneOf, within } from "../internal/options.js"
import { captureServices } from "../internal/services.js"
import type { Failure } from "./errors.js"
import type { Next, Request } from "./request.js"
import type { Response } from "./response.js"

export type { Call } from "./call.js"
export type { Failure } from "./errors.js"
export type { Next, Request } from "./request.js"
export type { Response } from "./response.js"

/** Where a handler runs: once a call, once a try, or once an exchange with the final request. */
export type Stage = "call" | "attempt" | "wire"

/** Wraps the rest of the pipeline. It may change the request or the response, answer by itself, or fail. */
export type Handler<R = never> = (request: Request, next: Next) => Effect.Effect<Response, Failure, R>

/** A middleware's handlers, by stage. */
export type Handlers = { readonly [S in Stage]?: Handler | undefined }

/** How a client authenticates. */
interface ClientAuth {
  /** The headers and query parameters that carry its credentials, in lower case. */
  readonly names: ReadonlyArray<string>
  /** Whether each caller may be another user, as with a `SessionPool` or a credential from an Effect. */
  readonly perCaller: boolean
  /** With `Auth.all`, the fixed credentials that `identity` leaves out. Include them in the key of a stored cache. */
  readonly fixedIdentities?: ReadonlyArray<Redacted.Redacted<string>> | undefined
  /** The identity that a call would have if it started now. */
  readonly identity: Effect.Effect<Redacted.Redacted<string>, Failure>
}

/** The client that a middleware is set up for. */
export interface Client {
  /** The name of the client's tag. */
  readonly name: string
  /** The origin of the base URL. To ask whether a URL may have credentials, use `call.trusts`. */
  readonly origin: string
  /** Absent where the client has no `auth`. */
  readonly auth?: ClientAuth | undefined
  /** The values in the client's own headers, query and URL that may be secrets. They tell it from another client. */
  readonly secrets?: ReadonlyArray<Redacted.Redacted<string>> | undefined
  /** Runs `forget` each time an identity ends, until the scope closes. Signing out waits for it. */
  readonly onSignOut: (
    forget: (identity: Redacted.Redacted<string>) => Effect.Effect<void>
  ) => Effect.Effect<void, never, Scope.Scope>
}

/** One concern in a client's pipeline. The client's Layer requires `R`. */
export interface Middleware<out R = never> {
  readonly setUp: (client: Client) => Effect.Effect<Handlers, ConfigError.ConfigError, R | Scope.Scope>
}

/**
 * A middleware with no state. Within a stage, the first in the client's list is outermost.
 *
 * @example
 * ```ts
 * import { ApiClient, Middleware } from "effect-networking"
 *
 * const requestId = Middleware.make("call", (request, next) =>
 *   next({ ...request, headers: { ...request.headers, "x-request-id": crypto.randomUUID() } })
 * )
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const MoviesLive = Movies.layer({ baseUrl: "https://api.example.com", middleware: [requestId] })
 * ```
 */
export const make = <R = never>(stage: Stage, handler: Handler<R>): Middleware<R> => ({
  setUp: () =>
    Effect.zipRight(
      checkOptions(() => within("middleware", () => oneOf("stage", stage, ["call", "attempt", "wire"]))),
      Effect.map(captureServices<R>(), (provide) => ({
        [stage]: (request: Request, next: Next) => provide(handler(request, next))
      }))
    )
})

/** A middleware with state or several stages. `setUp` runs once for each client, in the scope of its Layer. */
export const scoped = <R = never>(
  setUp: (client: Client) => Effect.Effect<Handlers, ConfigError.ConfigError, R>
): Middleware<Exclude<R, Scope.Scope>> => ({ setUp }) as Middleware<Exclude<R, Scope.Scope>>
