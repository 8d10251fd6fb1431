/**
 * An `HttpClient` straight on `fetch`, for every runtime. `fetchClient.ts` is the standard client, and `fetchDirect.ts`
 * the faster way that an `ApiClient` takes for a call that streams nothing.
 */
import * as HttpClient from "@effect/platform/HttpClient"
import type { ConfigError } from "effect/ConfigError"
import * as Layer from "effect/Layer"
import { checkOptions } from "../../internal/options.js"
import { makeFetchClient } from "./fetchClient.js"
import { type Options, resolveOptions } from "./fetchOptions.js"

export type { Options } from "./fetchOptions.js"

/**
 * Provides an `HttpClient` on `fetch`. A bad option is a `ConfigError` naming it.
 *
 * @example
 * Movies.layer({ baseUrl }).pipe(Layer.provide(FetchTransport.layer({ credentials: "include" })))
 */
export const layer = (options: Options = {}): Layer.Layer<HttpClient.HttpClient, ConfigError> =>
  Layer.effect(
    HttpClient.HttpClient,
    checkOptions(() => {
      const settings = resolveOptions(options)
      return makeFetchClient(() => settings)
    })
  )
