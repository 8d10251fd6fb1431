/**
 * An `HttpClient` on Node's sockets. The parts are in `transport/`, and a request passes them in this order:
 *
 * - `httpClient.ts` or the faster `direct.ts` takes it, and calls the interface in `callbacks.ts`.
 * - `send.ts` makes it a `transaction.ts`, and picks the `pool.ts` of its origin.
 * - `dial.ts` opens a socket, with `connectTcp.ts`, `unixSockets.ts`, `proxy.ts` and `trust.ts`.
 * - `http1.ts` or `http2.ts` carries it, and `inflate.ts` decompresses the response.
 */
import * as HttpClient from "@effect/platform/HttpClient"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import type { ConfigError } from "effect/ConfigError"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type { Timings } from "../core/response.js"
import { checkOptions } from "../internal/options.js"
import { withAbilities } from "../pipeline/transport/abilities.js"
import { withDirect } from "./transport/direct.js"
import { extrasOf, makeHttpClient } from "./transport/httpClient.js"
import { type Options, resolveOptions } from "./transport/options.js"
import { makeSender } from "./transport/send.js"

export type { Options } from "./transport/options.js"
export type { TlsOptions } from "./transport/trust.js"

/**
 * Provides an `HttpClient` whose connections close with the Layer. A bad option is a `ConfigError` naming it.
 *
 * @example
 * ```ts
 * import { Layer } from "effect"
 * import { ApiClient } from "effect-networking"
 * import { NodeTransport } from "effect-networking/node"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * const Live = Movies.layer({ baseUrl: "https://api.example.com" }).pipe(
 *   Layer.provide(NodeTransport.layer({ maxConnections: 16 }))
 * )
 * ```
 */
export const layer = (options: Options = {}): Layer.Layer<HttpClient.HttpClient, ConfigError> =>
  Layer.scoped(
    HttpClient.HttpClient,
    Effect.gen(function* () {
      const settings = yield* checkOptions(() => resolveOptions(options, process.env))
      const { send } = yield* Effect.acquireRelease(
        Effect.sync(() => makeSender(settings)),
        (sender) => Effect.sync(sender.close)
      )
      return withDirect(withAbilities(makeHttpClient(send), { http2: settings.http2 }), send)
    })
  )

/** Where the time of an exchange went. None for a response from another transport. */
export const timings = (response: HttpClientResponse): Option.Option<Timings> =>
  Option.fromNullable(extrasOf(response)?.timings)

/** The headers that came after the body, by lower-case name. Empty until the body has been read to its end. */
export const trailers = (response: HttpClientResponse): Readonly<Record<string, string>> =>
  extrasOf(response)?.trailers ?? {}
