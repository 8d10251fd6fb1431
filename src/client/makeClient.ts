/** Builds a client from its options: checks them, sets up its auth and middleware, and chains its pipeline. */
import * as HttpClient from "@effect/platform/HttpClient"
import type * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import { type Authenticator, AuthState } from "../auth/authenticator.js"
import { setUpAuth } from "../auth/scheme.js"
import type { Client } from "../core/Middleware.js"
import { checkOptions } from "../internal/options.js"
import type { ClientState } from "../pipeline/callState.js"
import { insideOf, makePipeline } from "../pipeline/pipeline.js"
import { makeTraced } from "../pipeline/stages/span.js"
import { Invalid } from "../protocol/invalid.js"
import { makeRedactor } from "../protocol/redaction.js"
import { makeCaller } from "./caller.js"
import type { InnerClient } from "./innerClient.js"
import { type Base, checkBase, type Options } from "./options.js"

const stateOf = (name: string, { origin, secrets, trusts }: Base, auth: Authenticator | undefined): ClientState => {
  const { keep, secret } = secrets.names
  const names = { secret: new Set([...secret, ...(auth?.headers ?? []), ...(auth?.query ?? [])]), keep }
  return {
    name,
    origin,
    trusts,
    auth,
    secrets: { ...secrets, names, redact: makeRedactor(names.secret, () => secrets.known, keep) }
  }
}

/** Asks an authenticator for an identity outside any call. */
const currentUserOf = (auth: Authenticator | undefined): InnerClient["currentUser"] =>
  Effect.flatMap(Effect.context<never>(), (context) => {
    const credentials: Array<string> = []
    if (auth === undefined) return Effect.succeed({ identity: "anonymous", credentials })
    const state = new AuthState({ request: undefined, addCredential: (value) => void credentials.push(value) })
    auth.begin?.(state, context, undefined)
    const identity = auth.source === "pool" && state.identity ? Effect.succeed(state.identity) : auth.identity(state)
    return Effect.map(identity, (found) => ({ identity: found, credentials }))
  })

export const makeClient = <R>(
  name: string,
  options: Options<R>
): Effect.Effect<InnerClient, ConfigError.ConfigError, HttpClient.HttpClient | Scope.Scope | R> =>
  Effect.gen(function* () {
    const base = yield* checkOptions(() => checkBase(options))
    const auth = yield* setUpAuth(options.auth)
    yield* checkOptions(() => {
      const taken = auth?.headers.find((header) => header in base.headers)
      if (taken !== undefined) throw new Invalid("is set by `auth`", ["headers", taken])
    })
    const currentUser = currentUserOf(auth)
    const onSignOut = auth?.onSignOut ?? (() => Effect.void)
    const forMiddleware: Client = {
      name,
      origin: base.origin,
      auth: auth && {
        names: [...auth.headers, ...auth.query],
        perCaller: auth.source === "effect" || auth.source === "pool",
        fixedIdentities: auth.fixedIdentities?.map((value) => Redacted.make(value)),
        identity: Effect.map(currentUser, ({ identity }) => Redacted.make(identity))
      },
      secrets: base.secrets.mentioned.map((value) => Redacted.make(value)),
      onSignOut
    }
    const middleware = yield* Effect.forEach(options.middleware ?? [], (one) => one.setUp(forMiddleware))
    const httpClient = yield* HttpClient.HttpClient
    const parts = { auth, middleware, httpClient, traceOrigins: base.traceOrigins }
    const traced = makeTraced(base.origin, insideOf(parts))
    const call = makeCaller(base, stateOf(name, base, auth), makePipeline(parts), traced)
    return { name, baseUrl: base.url, call, auth, credentials: base.secrets.credentials, currentUser, onSignOut }
  })
