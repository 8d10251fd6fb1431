/**
 * The ways in which a client authenticates. Each scheme becomes an `Authenticator`, which the pipeline runs before
 * each try to attach the credential. `bearer`, `basic` and `apiKey` differ only in how they build and place it, and
 * share `fromScheme`. `session` hands over to `session/authenticator.ts`.
 */
import type * as ConfigError from "effect/ConfigError"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { type Failure, LoadingError, namingRequest, UnauthorizedError } from "../core/errors.js"
import { type Request, withHeader } from "../core/request.js"
import { checkOptions, within } from "../internal/options.js"
import { reveal, type Secret } from "../internal/secrets.js"
import { captureServices } from "../internal/services.js"
import { base64, utf8 } from "../protocol/bytes.js"
import { checkHeaders } from "../protocol/headers.js"
import { Invalid } from "../protocol/invalid.js"
import { addMissingQuery } from "../protocol/query.js"
import { encodeComponent } from "../protocol/url.js"
import type { AuthCall, Authenticator, AuthState } from "./authenticator.js"
import { type Auth, SetUp } from "./scheme.js"
import { sessionAuthenticator } from "./session/authenticator.js"
import { type Session, State } from "./session/service.js"
import type { SessionState } from "./session/state.js"
import { checkCredential } from "./tokens.js"

export type { Auth } from "./scheme.js"

/**
 * A credential, or an Effect that gives one in the caller's fiber before each try. Where the Effect fails, the call
 * fails with `RefreshFailed`. A `LoadingError` or `UnauthorizedError` of the Effect keeps its tag and `reason`.
 */
export type Value<R = never> = Secret | Effect.Effect<Secret, unknown, R>

interface Scheme<R> {
  readonly name: string
  readonly inQuery?: boolean
  readonly values: ReadonlyArray<Value<R>>
  /** Makes the credential from the values. Throws `Invalid`. */
  readonly combine: (...values: Array<Secret>) => string
  readonly attach: (request: Request, credential: string, state: AuthState) => Request
}

const providerFailure = (call: AuthCall, error: unknown): Failure => {
  const { request } = call
  if (error instanceof LoadingError) {
    // One that names a request is about the provider's own call, and not about this one.
    const { method, reason, unsent } = error
    return method === "" ? namingRequest(request, error) : new LoadingError({ reason, request, cause: error, unsent })
  }
  if (error instanceof UnauthorizedError) {
    const detail = "no credential could be had"
    return new UnauthorizedError<never>({ reason: error.reason, request, detail, cause: error })
  }
  return new LoadingError({
    reason: error instanceof Invalid ? "InvalidRequest" : "RefreshFailed",
    request,
    cause: error
  })
}

const fromScheme = <R>({ attach, combine, inQuery, name, values }: Scheme<R>): Auth<R> => {
  const check = (secrets: ReadonlyArray<Secret>): string => within("auth", () => combine(...secrets))
  const note = (call: AuthCall, secrets: ReadonlyArray<Secret>): void => {
    const last = reveal(secrets.at(-1)!)
    call.addCredential(last)
    // Many APIs take their key as the user of Basic, with no password or a dummy.
    if (secrets.length > 1 && (last === "" || Redacted.isRedacted(secrets[0]))) call.addCredential(reveal(secrets[0]!))
  }
  const setUp = Effect.gen(function* () {
    const provide = yield* captureServices<R>()
    const fixed = values.some(Effect.isEffect) ? undefined : yield* checkOptions(() => check(values as Array<Secret>))
    const provided = provide(
      Effect.forEach(values, (value) => (Effect.isEffect(value) ? value : Effect.succeed(value)))
    )

    const obtain = (call: AuthCall): Effect.Effect<string, Failure> => {
      if (fixed !== undefined) {
        note(call, values as Array<Secret>)
        return Effect.succeed(fixed)
      }
      return provided.pipe(
        Effect.tryMap({
          try: (secrets) => {
            const credential = check(secrets)
            note(call, secrets)
            return credential
          },
          catch: (thrown) => thrown
        }),
        Effect.mapError((error) => providerFailure(call, error))
      )
    }

    return {
      source: fixed === undefined ? "effect" : "fixed",
      headers: inQuery ? [] : [name.toLowerCase()],
      query: inQuery ? [name.toLowerCase()] : [],
      identity: (state) =>
        Effect.suspend(() =>
          state.identity === undefined
            ? Effect.map(obtain(state.call), (credential) => (state.identity ??= state.unusedCredential = credential))
            : Effect.succeed(state.identity)
        ),
      send: (state, request, next) => {
        const unused = state.unusedCredential
        state.unusedCredential = undefined
        return Effect.flatMap(unused === undefined ? obtain(state.call) : Effect.succeed(unused), (credential) => {
          state.credentialChanged ||= (state.identity ??= credential) !== credential
          if (state.credentialChanged && state.pinned) {
            return Effect.fail(new UnauthorizedError<never>({ reason: "SignedOut", request }))
          }
          state.call.addCredential(credential)
          return next(attach(request, credential, state))
        })
      }
    } satisfies Authenticator
  })
  return { [SetUp]: setUp }
}

const inHeader =
  (name: string, prefix: string = "") =>
  (request: Request, credential: string): Request =>
    withHeader(request, name, prefix + credential)

/** Sends `Authorization: Bearer <token>`. */
export const bearer = <R = never>(token: Value<R>): Auth<R> =>
  fromScheme({
    name: "authorization",
    values: [token],
    combine: (secret) => checkCredential("token", secret),
    attach: inHeader("authorization", "Bearer ")
  })

/** Sends `Authorization: Basic …`, in UTF-8. */
export const basic = <R1 = never, R2 = never>(user: Value<R1>, password: Value<R2>): Auth<R1 | R2> =>
  fromScheme<R1 | R2>({
    name: "authorization",
    values: [user, password],
    combine: (...secrets) => {
      const [name, word] = secrets.map(reveal)
      if (typeof name !== "string" || name.includes(":")) throw new Invalid("must be a string with no colon", ["user"])
      if (typeof word !== "string") throw new Invalid("must be a string", ["password"])
      return base64(utf8(`${name}:${word}`))
    },
    attach: inHeader("authorization", "Basic ")
  })

/** Sends a key in the header, or the query parameter, of the given name. */
export const apiKey = <R = never>(
  options: { readonly value: Value<R> } & (
    { readonly header: string; readonly query?: never } | { readonly query: string; readonly header?: never }
  )
): Auth<R> => {
  const { header, query, value } = options
  const inQuery = (request: Request, key: string, state: AuthState): Request => {
    const pair = (state.query = `${encodeComponent(query!)}=${encodeComponent(key)}`)
    return { ...request, url: addMissingQuery(request.url, pair) }
  }
  const checkPlace = checkOptions(() =>
    within("auth", () => {
      if (!header === !query) throw new Invalid("an API key needs either `header` or `query`")
      if (header) checkHeaders({ [header]: "" })
      else encodeComponent(query!, ["query"])
    })
  )
  const scheme = fromScheme({
    name: header ?? query ?? "",
    inQuery: !header,
    values: [value],
    combine: (secret) => checkCredential("value", secret),
    attach: header ? inHeader(header.toLowerCase()) : inQuery
  })
  return { [SetUp]: Effect.zipRight(checkPlace, scheme[SetUp]) }
}

/** Sends a session's access token as a bearer token, refreshes it, and replays what the server rejected. */
export const session = <Id>(tag: Context.Tag<Id, Session>): Auth<Id> => {
  const setUp: Effect.Effect<Authenticator, ConfigError.ConfigError, Id> = Effect.map(tag, (service) =>
    sessionAuthenticator(service[State] as SessionState)
  )
  return { [SetUp]: setUp }
}
