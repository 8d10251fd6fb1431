/**
 * A client is a base URL with its auth, middleware and options, as a service. `Tag` names one, and the tag's `layer`
 * builds it on the `HttpClient` in scope. This file holds the public types; `makeClient.ts` does the building.
 */
import type * as HttpClient from "@effect/platform/HttpClient"
import type * as Config from "effect/Config"
import type * as ConfigError from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Auth } from "../auth/scheme.js"
// From the entry point, so that a user's compiler finds a public name for the errors when it writes declarations.
import type { CallError } from "../core/CallError.js"
import type { Middleware } from "../core/Middleware.js"
import type { Any, AnyInput, Endpoint } from "../endpoint/types.js"
import { contextOf, withFiber } from "../internal/fiber.js"
import { type Configured, readConfig } from "../internal/options.js"
import { makeClient } from "./makeClient.js"
import { type OpenResponse, openThrough } from "./open.js"
import type { CallOptions, Options, StreamOptions } from "./options.js"
import { makeService, type Response, type Service } from "./service.js"

export type { Timings } from "../core/response.js"
export type { Progress } from "../core/progress.js"
export type { CallOptions, Options, StreamOptions } from "./options.js"
export type { OpenResponse } from "./open.js"
export type { Response } from "./service.js"

/** What follows the endpoint in a call. The input may be left out where all of it is optional. */
export type Arguments<Input, Options = CallOptions> = {} extends Input
  ? [input?: Input, options?: Options]
  : [input: Input, options?: Options]

/** A client. On its tag `Needs` is the tag itself, and on the service it is `never`. */
export interface ApiClient<out Needs = never> {
  /**
   * Calls an endpoint and gives its decoded value.
   *
   * @example
   * ```ts
   * import { Effect, Schema } from "effect"
   * import { ApiClient, Endpoint } from "effect-networking"
   *
   * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
   * const getMovie = Endpoint.get("/movies/{id}", {
   *   params: Schema.Struct({ id: Schema.Int }),
   *   success: Schema.Struct({ title: Schema.String })
   * })
   *
   * const title = Effect.gen(function* () {
   *   const movie = yield* Movies.call(getMovie, { params: { id: 550 } })
   *   return movie.title
   * })
   *
   * // The options of one call come after its input.
   * const hurried = Movies.call(getMovie, { params: { id: 550 } }, { timeout: "2 seconds" })
   * ```
   */
  readonly call: <Input, A, E, R>(
    endpoint: Endpoint<Input, A, E, R>,
    ...rest: Arguments<NoInfer<Input>>
  ) => Effect.Effect<A, CallError<E>, Needs | R>
  /**
   * Calls an endpoint and gives its decoded value with the status and headers.
   *
   * @example
   * ```ts
   * import { Effect, Schema } from "effect"
   * import { ApiClient, Endpoint } from "effect-networking"
   *
   * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
   * const getGenres = Endpoint.get("/genres", { success: Schema.Array(Schema.String) })
   *
   * const program = Effect.gen(function* () {
   *   const { headers, status, value } = yield* Movies.response(getGenres)
   *   yield* Effect.log(status, headers["etag"], value.length)
   * })
   * ```
   */
  readonly response: <Input, A, E, R>(
    endpoint: Endpoint<Input, A, E, R>,
    ...rest: Arguments<NoInfer<Input>>
  ) => Effect.Effect<Response<A>, CallError<E>, Needs | R>
  /**
   * Calls an endpoint and gives its body as it arrives: chunks of bytes or text, or the items of a list. Nothing is
   * retried once the body has begun. Stopping the Stream releases the connection.
   *
   * @example
   * ```ts
   * import { Console, Stream } from "effect"
   * import { ApiClient, Decoder, Endpoint } from "effect-networking"
   *
   * class Builds extends ApiClient.Tag("Builds")<Builds>() {}
   * const getLog = Endpoint.get("/log", { success: Decoder.text })
   *
   * const print = Builds.stream(getLog).pipe(Stream.splitLines, Stream.runForEach(Console.log))
   * ```
   */
  readonly stream: <Input, A, E, R>(
    endpoint: Endpoint<Input, A, E, R>,
    ...rest: Arguments<NoInfer<Input>, StreamOptions>
  ) => Stream.Stream<A extends ReadonlyArray<infer Item> ? Item : A, CallError<E>, Needs | R>
}

/** A client as a parameter: its tag, which makes `Needs` a requirement, or its service. Default `Needs` to `never`. */
export type Client<Needs> = Context.Tag<Needs, ApiClient> | ApiClient<NoInfer<Needs>>

/** Options whose auth and middleware may each need other services. */
type OptionsWith<A, M extends Middleware<unknown>> = Omit<Options, "auth" | "middleware"> & {
  /**
   * How the client authenticates: one of the schemes of `Auth`. Default: none.
   *
   * @example
   * ```ts
   * import { ApiClient, Auth } from "effect-networking"
   *
   * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
   *
   * const MoviesLive = Movies.layer({ baseUrl: "https://api.example.com", auth: Auth.bearer("my-token") })
   * ```
   */
  readonly auth?: Auth<A> | undefined
  /**
   * Steps to add to each call, such as logging or a cache. Within a stage, the first is outermost.
   *
   * @example
   * ```ts
   * import { ApiClient, HttpCache, Limit, Logging } from "effect-networking"
   *
   * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
   *
   * const MoviesLive = Movies.layer({
   *   baseUrl: "https://api.example.com",
   *   middleware: [Logging.make(), HttpCache.memory(), Limit.rate(10, "1 second")]
   * })
   * ```
   */
  readonly middleware?: ReadonlyArray<M> | undefined
}

type ClientLayer<Self, A, M> = Layer.Layer<
  Self,
  ConfigError.ConfigError,
  HttpClient.HttpClient | A | (M extends Middleware<infer R> ? R : never)
>

/** The class that `ApiClient.Tag` gives. */
export interface TagClass<Self, Id extends string> extends Context.TagClass<Self, Id, ApiClient>, ApiClient<Self> {
  /** As `stream`, with the status and headers before the first item. The connection is released with the Scope. */
  readonly open: <Input, A, E, R>(
    endpoint: Endpoint<Input, A, E, R>,
    ...rest: Arguments<NoInfer<Input>, StreamOptions>
  ) => Effect.Effect<
    OpenResponse<A extends ReadonlyArray<infer Item> ? Item : A, E>,
    CallError<E>,
    Self | R | Scope.Scope
  >
  /**
   * The client on the `HttpClient` in scope. A bad option fails the Layer with a `ConfigError` that names it.
   *
   * @example
   * ```ts
   * import { Layer } from "effect"
   * import { ApiClient, FetchTransport } from "effect-networking"
   *
   * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
   *
   * // The transport provides the HttpClient. A test puts Stub.layer in its place.
   * const Live = Movies.layer({ baseUrl: "https://api.example.com", timeout: "10 seconds" }).pipe(
   *   Layer.provide(FetchTransport.layer())
   * )
   * ```
   */
  readonly layer: <A = never, M extends Middleware<unknown> = never>(
    options: OptionsWith<A, M>
  ) => ClientLayer<Self, A, M>
  /**
   * As `layer`, where the options, or any one of them, may be a `Config`.
   *
   * @example
   * ```ts
   * import { Config } from "effect"
   * import { ApiClient, Auth } from "effect-networking"
   *
   * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
   *
   * const MoviesLive = Movies.layerConfig({
   *   baseUrl: Config.url("MOVIES_URL"),
   *   auth: Config.map(Config.redacted("MOVIES_TOKEN"), Auth.bearer)
   * })
   * ```
   */
  readonly layerConfig: <A = never, M extends Middleware<unknown> = never>(
    options: Config.Config<OptionsWith<A, M>> | Configured<OptionsWith<A, M>>
  ) => ClientLayer<Self, A, M>
}

type Untyped = Record<keyof ApiClient, (endpoint: Any, input?: AnyInput, options?: CallOptions) => unknown>

// An endpoint's type says what its schemas give. Below this point they are data, so the methods are cast here, once.
const typed = <Needs>(methods: Untyped): ApiClient<Needs> => methods as ApiClient<Needs>

/**
 * Names a client. The class makes calls with `call`, and its `layer` gives it a base URL and options.
 *
 * @example
 * ```ts
 * import { Effect, Layer, Schema } from "effect"
 * import { ApiClient, Endpoint, FetchTransport } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * const getGenres = Endpoint.get("/genres", { success: Schema.Array(Schema.String) })
 * const Live = Movies.layer({ baseUrl: "https://api.example.com" }).pipe(
 *   Layer.provide(FetchTransport.layer())
 * )
 *
 * const genres = await Effect.runPromise(Effect.provide(Movies.call(getGenres), Live))
 * ```
 */
export const Tag =
  <const Id extends string>(id: Id) =>
  <Self>(): TagClass<Self, Id> => {
    const tag = Context.Tag(id)<Self, ApiClient>()
    const build = (options: unknown) =>
      Effect.map(makeClient(id, options as Options), (client) => typed<never>(makeService(client)))
    const forward =
      (method: keyof ApiClient): Untyped[typeof method] =>
      (endpoint, input, options) =>
        withFiber((fiber) => {
          const client = Context.unsafeGet(contextOf(fiber), tag) as Untyped
          return client[method](endpoint, input, options) as Effect.Effect<unknown>
        })
    const stream: Untyped["stream"] = (endpoint, input, options) =>
      Stream.unwrap(
        Effect.map(tag, (client) => (client as Untyped).stream(endpoint, input, options) as Stream.Stream<unknown>)
      )
    const open: Untyped["stream"] = (endpoint, input, options) =>
      Effect.flatMap(tag, (client) => openThrough(client as Untyped as Service, endpoint, input, options))
    return Object.assign(tag, typed<Self>({ call: forward("call"), response: forward("response"), stream }), {
      open: open as TagClass<Self, Id>["open"],
      layer: (options: unknown) => Layer.scoped(tag, build(options)),
      layerConfig: (options: object) => Layer.scoped(tag, Effect.flatMap(readConfig(options), build))
    })
  }
