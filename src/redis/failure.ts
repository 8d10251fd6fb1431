/** Turns what ioredis or a user's `connect` function throws into a `SystemError` that shows no password or value. */
import type { SystemError, SystemErrorReason } from "@effect/platform/Error"
import * as Predicate from "effect/Predicate"
import * as Redacted from "effect/Redacted"
import { describe } from "../protocol/invalid.js"
import { systemError } from "../storage/errors.js"

/** The fault of a command that Redis did not answer in time. */
export class CommandTimeout extends Error {}

/** The user's error may quote a URL with its password, so only its code or name is shown. */
export class ConnectThrew extends Error {
  readonly thrown: Redacted.Redacted<unknown>

  constructor(thrown: unknown) {
    const code = Predicate.hasProperty(thrown, "code") ? thrown.code : thrown instanceof Error && thrown.name
    super(`\`connect\` threw ${typeof code === "string" ? code : "an error"}; the cause holds it as a Redacted`)
    this.thrown = Redacted.make(thrown)
  }
}

/** Redis gives its error code only as the first word of a message, and ioredis has no field for it. */
const reasonFor = (message: string): SystemErrorReason => {
  if (/^(NOAUTH|WRONGPASS|NOPERM)/.test(message)) return "PermissionDenied"
  if (/^(LOADING|BUSY|CLUSTERDOWN|TRYAGAIN)/.test(message)) return "Busy"
  return message.startsWith("WRONGTYPE") ? "InvalidData" : "Unknown"
}

/** Keeps the text alone: an error of ioredis carries the command's arguments, and Redis may quote them. */
const textOf = (thrown: unknown): string => {
  if (thrown instanceof AggregateError) return textOf(thrown.errors[0])
  if (Predicate.hasProperty(thrown, "lastNodeError") && thrown.lastNodeError) {
    // A cluster client does not pass on why a socket failed.
    return `${textOf(thrown.lastNodeError)} (no seed node was usable; check the addresses, TLS and login options)`
  }
  return (
    describe(thrown)
      .replace(/, with args beginning with.*/s, "")
      .replace(/^Too many Cluster redirections\. Last error: ReplyError: /, "")
      // A whole URL that was given as a host comes back in the resolver's error.
      .replace(/\S*:\/\/.*@|\S+@/s, "")
  )
}

/** `where` starts the description, as in "Redis at 127.0.0.1:6379". */
export const failure = (method: string, where: string, thrown: unknown): SystemError => {
  const text = textOf(thrown)
  const reason = thrown instanceof CommandTimeout ? "TimedOut" : reasonFor(text)
  const hint = /^(MOVED|CROSSSLOT)/.test(text) ? " (a cluster needs a `connect` that gives a Cluster)" : ""
  const cause = thrown instanceof ConnectThrew ? thrown.thrown : undefined
  return systemError(method, reason, `${where}: ${text}${hint}`, cause)
}
