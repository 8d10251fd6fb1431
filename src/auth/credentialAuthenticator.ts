/** The authenticator of a scheme whose credential is a value, or comes from an Effect before each try. */
import * as Effect from "effect/Effect"
import { type Failure, LoadingError, namingRequest, UnauthorizedError } from "../core/errors.js"
import type { Next, Request } from "../core/request.js"
import type { Response } from "../core/response.js"
import { reveal, type Secret } from "../internal/secrets.js"
import { Invalid } from "../protocol/invalid.js"
import { queryPairsAdded } from "../protocol/query.js"
import type { AuthCall, Authenticator, AuthState } from "./authenticator.js"

/** A scheme of your own, whose credential is of type `C`. */
export interface Scheme<C, R = never> {
  /** The headers that `send` sets. They are hidden in print, and a call that sets them all by itself is left alone. */
  readonly headers?: ReadonlyArray<string> | undefined
  /** The query parameters that `send` sets. They are hidden in print, and follow a redirect within the origin only. */
  readonly query?: ReadonlyArray<string> | undefined
  /** The credential, or an Effect that gives it in the caller's fiber before each try. It fails as a `Value` does. */
  readonly credential: C | Effect.Effect<C, unknown, R>
  /** Who the credential belongs to. Calls of one identity may share responses and cookies. */
  readonly identity: (credential: C) => Secret
  /** The values to hide wherever a server echoes them. */
  readonly secrets: (credential: C) => ReadonlyArray<Secret>
  /** Makes one try, as a middleware would: it passes a request with the credential to `next`, and may do so again after a 401. */
  readonly send: (request: Request, next: Next, credential: C) => Effect.Effect<Response, Failure, R>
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

/** `scheme` has been given its services. */
export const credentialAuthenticator = <C>(scheme: Scheme<C>): Authenticator => {
  const { credential: given, identity, secrets, send } = scheme
  const lowerCase = (names: ReadonlyArray<string> = []): Array<string> => names.map((name) => name.toLowerCase())
  const query = lowerCase(scheme.query)
  const provider = Effect.isEffect(given) ? (given as Effect.Effect<C, unknown>) : undefined

  const obtain = ({ call }: AuthState): Effect.Effect<C, Failure> => {
    const note = (credential: C): C => {
      for (const secret of secrets(credential)) call.addCredential(reveal(secret))
      return credential
    }
    return provider === undefined
      ? Effect.succeed(note(given as C))
      : Effect.mapBoth(provider, { onSuccess: note, onFailure: (error) => providerFailure(call, error) })
  }

  const sendWith = (state: AuthState, request: Request, next: Next, credential: C): ReturnType<Next> => {
    const present = reveal(identity(credential))
    state.credentialChanged ||= (state.identity ??= present) !== present
    if (state.credentialChanged && state.pinned) {
      return Effect.fail(new UnauthorizedError<never>({ reason: "SignedOut", request }))
    }
    let sends = 0
    const noting: Next = (sent) =>
      Effect.suspend(() => {
        if (sends++ > 0) state.replays++
        if (query.length > 0) state.query = queryPairsAdded(request.url, sent.url)
        return next(sent)
      })
    return send(request, noting, credential)
  }

  return {
    source: provider === undefined ? "fixed" : "effect",
    headers: lowerCase(scheme.headers),
    query,
    identity: (state) =>
      Effect.suspend(() =>
        state.identity !== undefined
          ? Effect.succeed(state.identity)
          : Effect.map(obtain(state), (credential) => {
              if (state.identity === undefined) state.unused = { credential }
              return (state.identity ??= reveal(identity(credential)))
            })
      ),
    send: (state, request, next) => {
      const { unused } = state
      state.unused = undefined
      const credential = unused === undefined ? obtain(state) : Effect.succeed(unused.credential as C)
      return Effect.flatMap(credential, (value) => sendWith(state, request, next, value))
    }
  }
}
