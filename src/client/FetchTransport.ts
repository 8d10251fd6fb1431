/**
 * An `HttpClient` straight on `fetch`, for every runtime. In `pipeline/transport/`, `fetchClient.ts` is the standard
 * client, and `fetchDirect.ts` the faster way that an `ApiClient` takes for a call that streams nothing.
 */
import * as HttpClient from "@effect/platform/HttpClient"
import type { ConfigError } from "effect/ConfigError"
import * as Layer from "effect/Layer"
import { checkOptions } from "../internal/options.js"
import { makeFetchClient } from "../pipeline/transport/fetchClient.js"
import { type Options, resolveOptions } from "../pipeline/transport/fetchOptions.js"

export type { Options } from "../pipeline/transport/fetchOptions.js"

/**
 * Provides an `HttpClient` on `fetch`. A bad option is a `ConfigError` naming it.
 *
 * @example
 * ```ts
 * import { Layer } from "effect"
 * import { ApiClient, FetchTransport } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * const Live = Movies.layer({ baseUrl: "https://api.example.com" }).pipe(
 *   Layer.provide(FetchTransport.layer())
 * )
 *
 * // In a browser, this one also sends cookies to other origins.
 * const WithCookies = FetchTransport.layer({ credentials: "include" })
 * ```
 */
export const layer = (options: Options = {}): Layer.Layer<HttpClient.HttpClient, ConfigError> =>
  Layer.effect(
    HttpClient.HttpClient,
    checkOptions(() => {
      const settings = resolveOptions(options)
      return makeFetchClient(() => settings)
    })
  )
