/** Makes one call: finds the endpoint's plan, encodes the input, runs the pipeline, and finishes with the response. */
import * as Effect from "effect/Effect"
import { type CallError, LoadingError } from "../core/errors.js"
import type { Encoded } from "../endpoint/encode.js"
import { branch } from "../endpoint/schema.js"
import type { Any, AnyInput } from "../endpoint/types.js"
import { clockOf, contextOf, withFiber } from "../internal/fiber.js"
import { uuid } from "../internal/uuid.js"
import { CallSecrets } from "../pipeline/callSecrets.js"
import { type CallExtras, CallState, type ClientState, type PipelineRequest, type Send } from "../pipeline/callState.js"
import { override } from "../pipeline/settings.js"
import type { Traced } from "../pipeline/stages/span.js"
import { totalTimeout } from "../pipeline/stages/timeout.js"
import { describe } from "../protocol/invalid.js"
import { joinPath } from "../protocol/url.js"
import type { Finish, InnerClient } from "./innerClient.js"
import type { Base, CallOptions } from "./options.js"
import { makePlan, makeRequest, type Plan } from "./plan.js"

export const makeCaller = (base: Base, client: ClientState, pipeline: Send, traced: Traced): InnerClient["call"] => {
  const plans = new WeakMap<Any, Plan>()

  const planOf = (endpoint: Any): Plan => {
    let plan = plans.get(endpoint)
    if (plan === undefined) plans.set(endpoint, (plan = makePlan(base, endpoint)))
    return plan
  }

  const invalid = (endpoint: Any, input: AnyInput, thrown: unknown): Effect.Effect<never, CallError> => {
    const request = { method: endpoint.method, url: joinPath(base.url, String(endpoint.path)) }
    const { redact } = new CallSecrets(client.secrets, input, undefined)
    return Effect.fail(new LoadingError({ reason: "InvalidRequest", request, redact, detail: describe(thrown) }))
  }

  return <A>(
    endpoint: Any,
    given: AnyInput | undefined,
    options: CallOptions | undefined,
    finish: Finish<A>,
    extras?: CallExtras
  ) =>
    withFiber<A, CallError>((fiber) => {
      const input = given ?? {}
      let plan: Plan
      let call: CallState
      try {
        plan = planOf(endpoint)
        const settings = options === undefined ? plan.settings : override(plan.settings, options)
        const context = contextOf(fiber)
        call = new CallState(client, endpoint, plan.reader, input, options, extras, settings, clockOf(fiber), context)
      } catch (thrown) {
        return invalid(endpoint, input, thrown)
      }

      const send = (parts: Encoded, key: string | undefined): Effect.Effect<A, CallError> => {
        let request: PipelineRequest
        try {
          request = makeRequest(base, plan, parts, options, call, key)
        } catch (thrown) {
          return invalid(endpoint, input, thrown)
        }
        call.start(request)
        let status: number | undefined
        const sending = Effect.suspend(() => pipeline(request))
        const work = Effect.flatMap(
          extras?.checkUser === undefined ? sending : Effect.zipRight(extras.checkUser(request), sending),
          (response) => {
            status = response.status
            // Middleware may have made the response, or have taken it from another call.
            call.callSecrets.addSetCookies(response.setCookies)
            return finish(plan.reader, request, response)
          }
        )
        return traced(fiber, request, totalTimeout(request, work), () => status)
      }

      const key = options?.idempotencyKey
      const needsKey = key === undefined && endpoint.idempotent === "key"
      return branch(
        plan.encode(input),
        (error) => invalid(endpoint, input, error),
        (parts) => (needsKey ? Effect.flatMap(uuid, (id) => send(parts, id)) : send(parts, key))
      )
    })
}
