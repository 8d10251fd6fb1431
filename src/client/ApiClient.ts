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
  /** Calls an endpoint and gives its decoded value. */
  readonly call: <Input, A, E, R>(
    endpoint: Endpoint<Input, A, E, R>,
    ...rest: Arguments<NoInfer<Input>>
  ) => Effect.Effect<A, CallError<E>, Needs | R>
  /** Calls an endpoint and gives its decoded value with the status and headers. */
  readonly response: <Input, A, E, R>(
    endpoint: Endpoint<Input, A, E, R>,
    ...rest: Arguments<NoInfer<Input>>
  ) => Effect.Effect<Response<A>, CallError<E>, Needs | R>
  /**
   * Calls an endpoint and gives its body as it arrives: chunks of bytes or text, or the items of a list. Nothing is
   * retried once the body has begun. Stopping the Stream releases the connection.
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
  readonly auth?: Auth<A> | undefined
  /** Within a stage, the first is outermost. */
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
  /** The client on the `HttpClient` in scope. A bad option fails the Layer with a `ConfigError` that names it. */
  readonly layer: <A = never, M extends Middleware<unknown> = never>(
    options: OptionsWith<A, M>
  ) => ClientLayer<Self, A, M>
  /** As `layer`, where the options, or any one of them, may be a `Config`. */
  readonly layerConfig: <A = never, M extends Middleware<unknown> = never>(
    options: Config.Config<OptionsWith<A, M>> | Configured<OptionsWith<A, M>>
  ) => ClientLayer<Self, A, M>
}

type Untyped = Record<keyof ApiClient, (endpoint: Any, input?: AnyInput, options?: CallOptions) => unknown>

// An endpoint's type says what its schemas give. Below this point they are data, so the methods are cast here, once.
const typed = <Needs>(methods: Untyped): ApiClient<Needs> => methods as ApiClient<Needs>

/** Names a client: `class Movies extends ApiClient.Tag("Movies")<Movies>() {}`. */
export const Tag =
  <const Id extends string>(id: Id) =>
  <Self>(): TagClass<Self, Id> => {
    const tag = Context.Tag(id)<Self, ApiClient>()
    const layer = (options: unknown): ClientLayer<Self, never, never> =>
      Layer.scoped(
        tag,
        Effect.map(makeClient(id, options as Options), (client) => typed(makeService(client)))
      )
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
      layer,
      layerConfig: (options: object) => Layer.unwrapEffect(Effect.map(readConfig(options), layer))
    })
  }
