import * as Config from "effect/Config"
import * as ConfigError from "effect/ConfigError"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { Invalid } from "../protocol/invalid.js"

/** Runs the checks of a Layer's options. An `Invalid` that they throw becomes a `ConfigError` naming the option. */
export const checkOptions = <A>(check: () => A): Effect.Effect<A, ConfigError.ConfigError> =>
  Effect.suspend(() => {
    try {
      return Effect.succeed(check())
    } catch (thrown) {
      if (!(thrown instanceof Invalid)) throw thrown
      return Effect.fail(ConfigError.InvalidData(thrown.path.map(String), thrown.message))
    }
  })

/** Runs a check, and names `option` in what it throws. */
export const within = <A>(option: string, check: () => A): A => {
  try {
    return check()
  } catch (thrown) {
    throw thrown instanceof Invalid ? new Invalid(thrown.message, [option, ...thrown.path]) : thrown
  }
}

/** A duration option in milliseconds. `Duration` reads a negative number as zero, so the input is checked too. */
export const millis = (
  name: string,
  input: Duration.DurationInput,
  zero: "allowed" | "refused" = "refused"
): number => {
  const value = Option.match(Duration.decodeUnknown(input), { onNone: () => NaN, onSome: Duration.toMillis })
  if (value > 0 || (value === 0 && zero === "allowed" && !/^(-|NaN)/.test(String(input)))) return Math.ceil(value)
  throw new Invalid(`must be a ${zero === "allowed" ? "duration of zero or more" : "positive duration"}`, [name])
}

/** Checks a `key` option: a place in a `KeyValueStore`. */
export const storageKey = (key: string): string => {
  if (typeof key === "string" && key !== "") return key
  throw new Invalid("must be a string, and not empty", ["key"])
}

/** Options of which any may be a `Config`. */
export type Configured<T> = { readonly [K in keyof T]: T[K] | Config.Config<T[K]> }

/** Reads options that are a `Config`, or that hold some. */
export const readConfig = (options: object): Effect.Effect<unknown, ConfigError.ConfigError> =>
  Config.isConfig(options)
    ? options
    : Effect.all(
        Object.fromEntries(
          Object.entries(options).map(([key, value]) => [key, Config.isConfig(value) ? value : Effect.succeed(value)])
        )
      )

/** Checks an option that lists HTTP statuses. */
export const checkStatuses = (name: string, statuses: ReadonlyArray<number>): ReadonlyArray<number> => {
  if (Array.isArray(statuses) && statuses.every((code) => Number.isInteger(code) && code >= 100 && code <= 599)) {
    return statuses
  }
  throw new Invalid("must be a list of HTTP statuses", [name])
}
