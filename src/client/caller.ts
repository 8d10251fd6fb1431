import * as HttpClient from "@effect/platform/HttpClient"
import type * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Scope from "effect/Scope"
import { setUpAuth } from "../auth/scheme.js"
import { type AnyInput, CallState, type ClientState, secretsOf } from "../core/callState.js"
import { clockOf, deadline } from "../core/deadline.js"
import { type CallError, LoadingError } from "../core/errors.js"
import type { Request, Response } from "../core/exchange.js"
import type { Client } from "../core/Middleware.js"
import { checkOptions } from "../core/options.js"
import { override } from "../core/settings.js"
import { uuid } from "../core/uuid.js"
import type { Reader } from "../endpoint/decode.js"
import type { Encoded } from "../endpoint/encode.js"
import type { Any } from "../endpoint/types.js"
import { traced } from "../middleware/span.js"
import { describe, Invalid } from "../protocol/invalid.js"
import { makeRedactor } from "../protocol/redaction.js"
import { joinPath } from "../protocol/url.js"
import { type CallOptions, checkBase, type Options } from "./options.js"
import { makePipeline, timedOut } from "./pipeline.js"
import { makePlan, makeRequest, type Plan } from "./plan.js"
import { makeTransport } from "./transport.js"

/** Turns the final response into the result of a call. */
export type Finish<A> = (reader: Reader, request: Request, response: Response) => Effect.Effect<A, CallError>

/** Makes one call: encodes the input, runs the pipeline in a span and under the total timeout, and finishes. */
export type Caller = <A>(
  endpoint: Any,
  input: AnyInput | undefined,
  options: CallOptions | undefined,
  finish: Finish<A>,
  scope?: Scope.Scope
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
    const pipeline = makePipeline(base, auth, middleware, makeTransport(yield* HttpClient.HttpClient))
    const owner: ClientState = {
      name,
      origin: base.origin,
      auth,
      secretNames: new Set(auth === undefined ? base.secretNames : [...base.secretNames, auth.name]),
      secretValues: base.secretValues
    }
    const plans = new WeakMap<Any, Plan>()

    const run = <A>(
      request: Request,
      call: CallState,
      reader: Reader,
      finish: Finish<A>
    ): Effect.Effect<A, CallError> => {
      const { totalTimeout } = call.settings
      call.request = request
      call.endsAt = call.clock.unsafeCurrentTimeMillis() + totalTimeout
      const work = Effect.flatMap(
        Effect.suspend(() => pipeline(request)),
        (response) => {
          call.status = response.status
          return finish(reader, request, response)
        }
      )
      return traced(
        request,
        deadline(work, totalTimeout, () => timedOut(request, "the call took more than", totalTimeout))
      )
    }

    return <A>(
      endpoint: Any,
      input: AnyInput | undefined,
      callOptions: CallOptions | undefined,
      finish: Finish<A>,
      scope?: Scope.Scope
    ) =>
      Effect.withFiberRuntime<A, CallError>((fiber) => {
        const given = input ?? {}
        const invalid = (thrown: unknown): Effect.Effect<never, CallError> => {
          const request = { method: endpoint.method, url: joinPath(base.url, String(endpoint.path)) }
          const redact = makeRedactor(owner.secretNames, () => [...base.secretValues, ...secretsOf(given)])
          return Effect.fail(new LoadingError({ reason: "InvalidRequest", request, redact, detail: describe(thrown) }))
        }
        const checked = (step: () => Effect.Effect<A, CallError>): Effect.Effect<A, CallError> => {
          try {
            return step()
          } catch (thrown) {
            return invalid(thrown)
          }
        }
        return checked(() => {
          const plan = plans.get(endpoint) ?? plans.set(endpoint, makePlan(base, endpoint)).get(endpoint)!
          const settings = callOptions === undefined ? plan.settings : override(plan.settings, callOptions)
          const call = new CallState(owner, endpoint, plan.reader, given, callOptions, settings, clockOf(fiber), scope)
          if (endpoint.auth) auth?.begin?.(call)
          const send = (key: string | undefined): Effect.Effect<A, CallError> => {
            const encoded = plan.encode(given)
            const onSuccess = (parts: Encoded): Effect.Effect<A, CallError> =>
              checked(() => run(makeRequest(base, plan, parts, callOptions, call, key), call, plan.reader, finish))
            if (!Either.isEither(encoded)) return Effect.matchEffect(encoded, { onFailure: invalid, onSuccess })
            return encoded._tag === "Left" ? invalid(encoded.left) : onSuccess(encoded.right as Encoded)
          }
          const key = callOptions?.idempotencyKey
          return key === undefined && endpoint.idempotent === "key" ? Effect.flatMap(uuid, send) : send(key)
        })
      })
  })
