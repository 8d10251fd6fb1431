import { BadArgument, SystemError, type SystemErrorReason } from "@effect/platform/Error"
import * as Effect from "effect/Effect"
import { isText } from "./options.js"

export const systemError = (method: string, reason: SystemErrorReason, description: string): SystemError =>
  new SystemError({ module: "KeyValueStore", method, reason, description })

/** Refuses what Redis would not give back as it was. */
export const requireText = (method: string, what: string, value: unknown): Effect.Effect<void, BadArgument> =>
  isText(value)
    ? Effect.void
    : Effect.fail(new BadArgument({ module: "KeyValueStore", method, description: `${what} must be well-formed text` }))
