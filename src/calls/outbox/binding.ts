import * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import type { Caller } from "../../client/caller.js"
import type { CallOptions } from "../../client/options.js"
import { type CallState, stateOf } from "../../core/callState.js"
import { UnauthorizedError } from "../../core/errors.js"
import type { Handler, Handlers } from "../../core/Middleware.js"
import { define } from "../../endpoint/definition.js"
import { noBytes } from "../../protocol/bytes.js"

const First: unique symbol = Symbol.for("effect-networking/Outbox/First")

type Bound = CallOptions & { readonly [First]?: Handler }

/** The options of a call, with a handler that runs before anything is sent. */
export const withFirst = (options: CallOptions, first: Handler): Bound => ({ ...options, [First]: first })

const firstOf = (call: CallState): Handler | undefined => (call.options as Bound | undefined)?.[First]

export const handlers: Handlers = {
  call: (request, next) => firstOf(stateOf(request))?.(request, next) ?? next(request),
  // Middleware that sends twice makes a provider give another credential, which may be another user's.
  wire: (request, next) =>
    stateOf(request).identityChanged && firstOf(stateOf(request)) !== undefined
      ? Effect.fail(new UnauthorizedError<never>({ reason: "SignedOut", request }))
      : next(request)
}

/** The state of a call that is never sent, which tells how the client authenticates. */
export const sampleCall = (caller: Caller): Effect.Effect<CallState, ConfigError.ConfigError> =>
  Effect.suspend(() => {
    let sample: CallState | undefined
    const answer = Effect.succeed({ status: 204, headers: {}, url: "", body: noBytes })
    const options = withFirst({ retry: false, totalTimeout: 1_000 }, (request) => ((sample = stateOf(request)), answer))
    const call = caller(
      define("OPTIONS", "/", { auth: false }),
      {},
      options,
      () => Effect.void,
      undefined,
      () => answer
    )
    return Effect.flatMap(Effect.ignore(Effect.withTracerEnabled(call, false)), () =>
      sample === undefined
        ? Effect.fail(ConfigError.InvalidData(["middleware"], "the client of an outbox must list Outbox.middleware"))
        : Effect.succeed(sample)
    )
  })
