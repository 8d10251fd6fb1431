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
 * ```ts
 * import { HttpApi, HttpApiClient, HttpApiEndpoint, HttpApiGroup } from "@effect/platform"
 * import { Effect, Schema } from "effect"
 * import { Adapter, ApiClient } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const MoviesApi = HttpApi.make("movies").add(
 *   HttpApiGroup.make("genres").add(
 *     HttpApiEndpoint.get("list", "/genres").addSuccess(Schema.Array(Schema.String))
 *   )
 * )
 *
 * const genres = Effect.gen(function* () {
 *   const api = yield* HttpApiClient.makeWith(MoviesApi, { httpClient: yield* Adapter.httpClient(Movies) })
 *   return yield* api.genres.list()
 * })
 * ```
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
 * ```ts
 * import { Octokit } from "@octokit/core"
 * import { Effect } from "effect"
 * import { Adapter, ApiClient } from "effect-networking"
 *
 * class GitHub extends ApiClient.Tag("GitHub")<GitHub>() {}
 *
 * const octokit = Effect.map(Adapter.fetch(GitHub), (fetch) => new Octokit({ request: { fetch } }))
 * ```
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
 * ```ts
 * import { Layer, Schema } from "effect"
 * import { Adapter, ApiClient, Endpoint, FetchTransport } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const getGenres = Endpoint.get("/genres", { success: Schema.Array(Schema.String) })
 *
 * const { run } = Adapter.promises(
 *   Movies.layer({ baseUrl: "https://api.example.com" }).pipe(Layer.provide(FetchTransport.layer()))
 * )
 * const genres = await run(Movies.call(getGenres), { signal: AbortSignal.timeout(5000) })
 * ```
 */
export const promises: <R, E>(layer: Layer.Layer<R, E>) => Promises<R> = makePromises
