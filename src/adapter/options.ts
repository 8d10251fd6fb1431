/** The options of `Adapter.httpClient` and `Adapter.fetch`, and their checks. */
import type * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import type { Overrides } from "../core/overrides.js"
import { checkOptions, count, demand } from "../internal/options.js"
import { defaultSettings, override } from "../pipeline/settings.js"

/** The options of an adapter. `retry`, the timeouts and the limits go over the client's, as a call's do. */
export interface Options extends Overrides {
  /** Headers to remove from each request, such as the `authorization` that an SDK makes of a placeholder key. */
  readonly omitHeaders?: ReadonlyArray<string> | undefined
  /** How much of a streamed body, or of a `Request`'s, is kept in memory so that it can be resent. Default: 16 MiB. */
  readonly maxReplayBytes?: number | undefined
}

/** Checked `Options`. */
export interface AdapterSettings {
  readonly overrides: Overrides
  readonly omitted: ReadonlySet<string>
  readonly maxReplayBytes: number
}

const check = (options: Options): AdapterSettings => {
  const { maxRedirects, maxReplayBytes = 16_777_216, maxResponseBytes, omitHeaders = [] } = options
  const { retry, timeout, totalTimeout } = options
  const overrides = { retry, timeout, totalTimeout, maxResponseBytes, maxRedirects }
  override(defaultSettings, overrides)
  const isList = Array.isArray(omitHeaders) && omitHeaders.every((name) => typeof name === "string")
  demand(isList, "omitHeaders", "must be a list of header names")
  return {
    overrides,
    omitted: new Set(omitHeaders.map((name) => name.toLowerCase())),
    maxReplayBytes: count("maxReplayBytes", maxReplayBytes)
  }
}

/** A bad option is a mistake in the program, so it is a defect: a `ConfigError` that names the option. */
export const settingsOf = (options: Options = {}): Effect.Effect<AdapterSettings> =>
  Effect.orDie<AdapterSettings, ConfigError.ConfigError, never>(checkOptions(() => check(options)))
