import { Option } from "effect"
import type { CallError, LoadingError } from "effect-networking"
import type { Problem } from "../endpoints.js"

export const count = (amount: number, noun: string) => `${amount} ${noun}${amount === 1 ? "" : "s"}`

const reasons: Partial<Record<LoadingError["reason"], string>> = {
  Offline: "You are offline.",
  Transport: "The server cannot be reached.",
  RefreshFailed: "The server cannot be reached.",
  Timeout: "The server took too long.",
  Overloaded: "Too much is waiting to be sent.",
  Storage: "This browser's storage cannot be used."
}

/** An error's `message` is for a log. This is for the person at the screen. */
export const explain = (error: CallError<typeof Problem.Type>): string => {
  switch (error._tag) {
    case "LoadingError":
      return reasons[error.reason] ?? "The request could not be made."
    case "DecodingError":
      return "The server's answer could not be read."
    case "ApiError":
      return Option.getOrUndefined(error.body)?.message ?? `The server failed (${error.status}).`
    case "UnauthorizedError":
      return Option.getOrUndefined(error.body)?.message ?? "Please sign in again."
  }
}

/** The outbox keeps a refusal's status, but not its body. */
export const explainRefusal = (status: number | undefined): string =>
  status === 404 ? "That film is no longer in the catalog." : "The server refused it."
