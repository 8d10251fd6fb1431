/**
 * Checks for options. Each gives the value back, or throws an `Invalid` that names the option. `checkOptions` turns that
 * into a `ConfigError` for a Layer; a call turns it into a `LoadingError` with reason `InvalidRequest`.
 */
import * as Config from "effect/Config"
import * as ConfigError from "effect/ConfigError"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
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

/** Checks a numeric option that counts something. `Infinity` lifts the bound. */
export const count = (name: string, value: number, least: number = 0): number => {
  if ((Number.isInteger(value) || value === Infinity) && value >= least) return value
  throw new Invalid(`must be a whole number, at least ${least}`, [name])
}

/** For a check that has no function of its own here. */
export const demand = (holds: boolean, name: string, message: string): void => {
  if (!holds) throw new Invalid(message, [name])
}

/** As `count`, from 1 and with no `Infinity`. */
export const atLeastOne = (name: string, value: number): number =>
  count(name, Number.isSafeInteger(value) ? value : NaN, 1)

export const nonEmpty = (name: string, value: unknown): string => {
  if (typeof value === "string" && value !== "") return value
  throw new Invalid("must be a string, and not empty", [name])
}

export const oneOf = <A>(name: string, value: A, allowed: ReadonlyArray<A>): A => {
  const words = allowed.map((item) => JSON.stringify(item))
  demand(allowed.includes(value), name, `must be ${words.slice(0, -1).join(", ")} or ${words.at(-1)}`)
  return value
}

/** These three let `undefined` pass, as an option that was left out. */
export const optionalFunction = (name: string, value: unknown): void =>
  demand(value === undefined || typeof value === "function", name, "must be a function")

export const optionalString = (name: string, value: unknown): void =>
  demand(value === undefined || typeof value === "string", name, "must be a string")

export const optionalSchedule = (name: string, value: unknown): void =>
  demand(value === undefined || Schedule.isSchedule(value), name, "must be a Schedule")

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
