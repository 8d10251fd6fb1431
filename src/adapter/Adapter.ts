/**
 * Puts a client under code that knows nothing of it: code on the platform's `HttpClient`, an SDK that takes a `fetch`,
 * and code that uses Promises. `send.ts` runs a request through the pipeline for the first two, `exchange.ts` decides
 * whether its response is whole or streamed, and `upload.ts` makes its body resendable.
 */
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type { Client } from "../client/ApiClient.js"
import { clientOf } from "../client/wrapped.js"
import { type Fetch, makeFetch } from "./fetch.js"
import { makeHttpClient } from "./httpClient.js"
import { type Options, settingsOf } from "./options.js"
import { makePromises, type Promises } from "./promises.js"

export type { Fetch } from "./fetch.js"
export type { Options } from "./options.js"
export type { Promises } from "./promises.js"

/**
 * An `HttpClient` that sends each request through the client's auth, retry and middleware. A relative URL goes after
 * the base URL, and any status is a response. Where there is none, the `cause` of the `RequestError` says why.
 *
 * @example
 * const api = yield* HttpApiClient.makeWith(MoviesApi, { httpClient: yield* Adapter.httpClient(Movies) })
 */
export const httpClient = <Needs = never>(
  client: Client<Needs>,
  options?: Options
): Effect.Effect<HttpClient, never, Needs> =>
  Effect.zipWith(clientOf(client), settingsOf(options), ({ inner }, settings) => makeHttpClient(inner, settings))

/**
 * A standard `fetch` that sends each request through the client's auth, retry and middleware. Its requests have the
 * logger, the parent span and the `SessionPool` user of the Effect that made it. Where there is no response, the
 * `cause` of the `TypeError` says why.
 *
 * @example
 * const octokit = new Octokit({ request: { fetch: yield* Adapter.fetch(GitHub) } })
 */
export const fetch = <Needs = never>(client: Client<Needs>, options?: Options): Effect.Effect<Fetch, never, Needs> =>
  Effect.map(
    Effect.all([clientOf(client), settingsOf(options), Effect.runtime<never>()]),
    ([{ inner }, settings, runtime]) => makeFetch(inner, settings, runtime)
  )

/**
 * Runs Effects as Promises that reject with the typed error itself. The Layer is built once, at the first `run`.
 *
 * @example
 * const { run } = Adapter.promises(MoviesLive)
 * const movie = await run(Movies.call(getMovie, { params: { id: 550 } }), { signal })
 */
export const promises: <R, E>(layer: Layer.Layer<R, E>) => Promises<R> = makePromises
