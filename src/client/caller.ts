import * as HttpClient from "@effect/platform/HttpClient"
import type * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { setUpAuth } from "../auth/scheme.js"
import { type AnyInput, CallState, type ClientState, First, namesOf, secretsOf } from "../pipeline/callState.js"
import { clockOf, deadline } from "../internal/deadline.js"
import { type CallError, LoadingError } from "../core/errors.js"
import type { Next, Request, Response } from "../core/request.js"
import type { Client } from "../core/Middleware.js"
import { checkOptions } from "../internal/options.js"
import { override } from "../pipeline/settings.js"
import { timedOut } from "../pipeline/transport/transportError.js"
import { uuid } from "../internal/uuid.js"
import type { Reader } from "../endpoint/decode.js"
import type { Encoded } from "../endpoint/encode.js"
import { branch } from "../endpoint/schema.js"
import type { Any } from "../endpoint/types.js"
import { makeTraced } from "../pipeline/stages/span.js"
import { describe, Invalid } from "../protocol/invalid.js"
import { makeRedactor } from "../protocol/redaction.js"
import { joinPath } from "../protocol/url.js"
import { type CallOptions, checkBase, type Options } from "./options.js"
import { makePipeline } from "../pipeline/pipeline.js"
import { makePlan, makeRequest, type Plan } from "./plan.js"

/** Turns the final response into the result of a call. */
export type Finish<A> = (reader: Reader, request: Request, response: Response) => Effect.Effect<A, CallError>

/** Makes one call: encodes the input, runs the pipeline in a span and under the total timeout, and finishes. */
export type Caller = <A>(
  endpoint: Any,
  input: AnyInput | undefined,
  options: CallOptions | undefined,
  finish: Finish<A>,
  scope?: Scope.Scope,
  terminal?: Next
) => Effect.Effect<A, CallError>

export const makeCaller = <R>(
  name: string,
  options: Options<R>
): Effect.Effect<Caller, ConfigError.ConfigError, HttpClient.HttpClient | Scope.Scope | R> =>
  Effect.gen(function* () {
    const base = yield* checkOptions(() => checkBase(options))
    const auth = yield* setUpAuth(options.auth)
    yield* checkOptions(() => {
      if (auth?.inHeader && auth.name in base.headers) throw new Invalid("is set by `auth`", ["headers", auth.name])
    })
    const client: Client = { name, origin: base.origin, onSignOut: auth?.onSignOut ?? (() => Effect.void) }
    const middleware = yield* Effect.forEach(options.middleware ?? [], (one) => one.setUp(client))
    const pipeline = makePipeline(base, auth, middleware, yield* HttpClient.HttpClient)
    const { credentialValues, keptNames, knownValues, origin, secretValues } = base
    const secretNames = new Set(auth === undefined ? base.secretNames : [...base.secretNames, auth.name])
    const owner: ClientState = {
      name,
      origin,
      auth,
      secretNames,
      keptNames,
      secretValues,
      credentialValues,
      knownValues,
      redact: makeRedactor(secretNames, () => knownValues, keptNames)
    }
    const plans = new WeakMap<Any, Plan>()

    const traced = makeTraced(base.origin, middleware.length > 0 || auth?.runsEffects === true)

    const planOf = (endpoint: Any): Plan => {
      let plan = plans.get(endpoint)
      if (plan === undefined) plans.set(endpoint, (plan = makePlan(base, endpoint)))
      return plan
    }

    const invalid = (endpoint: Any, input: AnyInput, thrown: unknown): Effect.Effect<never, CallError> => {
      const request = { method: endpoint.method, url: joinPath(base.url, String(endpoint.path)) }
      const redact = makeRedactor(secretNames, () => [...knownValues, ...secretsOf(input, namesOf(owner))], keptNames)
      return Effect.fail(new LoadingError({ reason: "InvalidRequest", request, redact, detail: describe(thrown) }))
    }

    return <A>(
      endpoint: Any,
      given: AnyInput | undefined,
      callOptions: CallOptions | undefined,
      finish: Finish<A>,
      scope?: Scope.Scope,
      terminal?: Next
    ) =>
      Effect.withFiberRuntime<A, CallError>((fiber) => {
        const input = given ?? {}
        let plan: Plan
        let call: CallState
        try {
          plan = planOf(endpoint)
          const settings = callOptions === undefined ? plan.settings : override(plan.settings, callOptions)
          call = new CallState(owner, endpoint, plan.reader, input, callOptions, settings, clockOf(fiber), scope)
        } catch (thrown) {
          return invalid(endpoint, input, thrown)
        }
        call.terminal = terminal
        if (endpoint.auth) auth?.begin?.(call, fiber.currentContext)

        const send = (parts: Encoded, key: string | undefined): Effect.Effect<A, CallError> => {
          let request: Request
          try {
            request = call.request = makeRequest(base, plan, parts, callOptions, call, key)
          } catch (thrown) {
            return invalid(endpoint, input, thrown)
          }
          const work = Effect.flatMap(
            Effect.suspend(() => call.options?.[First]?.(request, pipeline) ?? pipeline(request)),
            (response) => {
              call.status = response.status
              return finish(plan.reader, request, response)
            }
          )
          const { totalTimeout } = call.settings
          if (totalTimeout === Infinity) return traced(fiber, request, work)
          call.endsAt = call.clock.unsafeCurrentTimeMillis() + totalTimeout
          const tooLong = (): LoadingError => timedOut(request, "the call took more than", totalTimeout)
          return traced(fiber, request, deadline(work, totalTimeout, tooLong))
        }

        const key = callOptions?.idempotencyKey
        const needsKey = key === undefined && endpoint.idempotent === "key"
        return branch(
          plan.encode(input),
          (error) => invalid(endpoint, input, error),
          (parts) => (needsKey ? Effect.flatMap(uuid, (id) => send(parts, id)) : send(parts, key))
        )
      })
  })
