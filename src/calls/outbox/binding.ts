import * as Effect from "effect/Effect"
import type { Caller } from "../../client/caller.js"
import type { CallOptions } from "../../client/options.js"
import { type AnyCallOptions, type CallState, First, stateOf } from "../../pipeline/callState.js"
import type { Handler } from "../../core/Middleware.js"
import { define } from "../../endpoint/definition.js"
import { noBytes } from "../../protocol/bytes.js"

/** The options of a call, with a handler that runs before anything is sent. */
export const withFirst = (options: CallOptions, first: Handler): CallOptions & AnyCallOptions => ({
  ...options,
  [First]: first
})

/** The state of a call that is never sent, which tells how the client authenticates. */
export const sampleCall = (caller: Caller): Effect.Effect<CallState> =>
  caller(
    define("OPTIONS", "/", { auth: false }),
    {},
    withFirst({ totalTimeout: Infinity }, ({ url }) =>
      Effect.succeed({ status: 204, headers: {}, url, body: noBytes })
    ),
    (_, request) => Effect.succeed(stateOf(request))
  ).pipe(Effect.withTracerEnabled(false), Effect.orDie)
