import { BadArgument, SystemError, type SystemErrorReason } from "@effect/platform/Error"

export const systemError = (method: string, reason: SystemErrorReason, description: string): SystemError =>
  new SystemError({ module: "KeyValueStore", method, reason, description })

export const badArgument = (method: string, description: string): BadArgument =>
  new BadArgument({ module: "KeyValueStore", method, description })
