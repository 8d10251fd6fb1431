/**
 * The `Auth` value that a client takes as an option. It is opaque to users, and holds an Effect that builds the
 * scheme's `Authenticator` when the client's Layer is built.
 */
import type * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import type { Authenticator } from "./authenticator.js"

export const SetUp: unique symbol = Symbol.for("effect-networking/Auth/SetUp")

/** How a client authenticates. The client's Layer requires `R`. */
export interface Auth<out R = never> {
  readonly [SetUp]: Effect.Effect<unknown, ConfigError.ConfigError, R>
}

export const setUpAuth = <R>(
  auth: Auth<R> | undefined
): Effect.Effect<Authenticator | undefined, ConfigError.ConfigError, R> =>
  (auth?.[SetUp] ?? Effect.void) as Effect.Effect<Authenticator | undefined, ConfigError.ConfigError, R>
