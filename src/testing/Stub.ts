/**
 * An `HttpClient` for tests that answers by endpoint. `stubServer.ts` finds the route of a request, with `match.ts`
 * where it has only a URL to go by. `reply.ts` and `sample.ts` make the replies.
 */
import * as HttpClient from "@effect/platform/HttpClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Types from "effect/Types"
import { seal, type Spec, unseal } from "../endpoint/codec.js"
import type { Any, Endpoint } from "../endpoint/types.js"
import { withAbilities } from "../pipeline/transport/abilities.js"
import type { Reply } from "./reply.js"
import type { Sent } from "./sent.js"
import { type StubRoute, StubServer } from "./stubServer.js"
import { type Stages, stagesOf, wrap } from "./wrap.js"

export { delay, error, fault, type Held, hold, ok, raw, type Reply, status, stream } from "./reply.js"
export { sample } from "./sample.js"
export type { Sent } from "./sent.js"

/** The service through which a test looks at its stubs. `Stub.layer` provides it. */
export interface Stub {
  readonly _: "effect-networking/Stub"
}

const Server = Context.GenericTag<Stub, StubServer>("effect-networking/Stub")

/** An endpoint with its answer, for which `Stub.layer` needs `R`. */
export interface Route<out R = never> {
  readonly [Spec]: { readonly _route: true; readonly _R?: Types.Covariant<R> }
}

/** The input as a function sees it: a query or headers that the call left out are empty. */
type Received<Input> = Input & Required<Pick<Input, keyof Input & ("query" | "headers")>>

/** One reply that repeats, a script of replies, or a function of the input. */
export type Answer<Input, A, E> =
  | Reply<A, E>
  | ReadonlyArray<Reply<A, E>>
  | ((input: Received<Input>, request: Sent) => Reply<A, E> | Effect.Effect<Reply<A, E>>)

/** A gRPC method gives whole messages, and its stub may give plain ones. */
interface TakesPlain<Plain> {
  readonly [Spec]: { readonly _A?: unknown; readonly _Plain?: Types.Covariant<Plain> }
}

/**
 * Answers an endpoint. Of two routes for one endpoint, the first counts.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { Endpoint } from "effect-networking"
 * import { Stub } from "effect-networking/testing"
 *
 * const getMovie = Endpoint.get("/movies/{id}", {
 *   params: Schema.Struct({ id: Schema.Int }),
 *   success: Schema.Struct({ title: Schema.String })
 * })
 *
 * const always = Stub.on(getMovie, Stub.ok({ title: "Example" }))
 * const inTurn = Stub.on(getMovie, [Stub.status(503), Stub.ok({ title: "Example" })])
 * const byInput = Stub.on(getMovie, ({ params }) => Stub.ok({ title: `Film ${params.id}` }))
 * ```
 */
export const on = <Input, A, E, Plain = never>(
  endpoint: Endpoint<Input, A, E, unknown> & TakesPlain<Plain>,
  answer: Answer<NoInfer<Input>, NoInfer<A | Plain>, NoInfer<E>>
): Route => seal({ endpoint, answer })

/** Sends an endpoint's requests to the `HttpClient` that is provided to `Stub.layer`. */
export const passThrough = (endpoint: Any): Route<HttpClient.HttpClient> => seal({ endpoint })

/**
 * An `HttpClient` that answers from the routes, and dies at a request that they cannot answer.
 *
 * @example
 * ```ts
 * import { Effect, Layer, Schema } from "effect"
 * import { ApiClient, Endpoint } from "effect-networking"
 * import { Stub } from "effect-networking/testing"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const getGenres = Endpoint.get("/genres", { success: Schema.Array(Schema.String) })
 *
 * const Test = Movies.layer({ baseUrl: "https://api.example.com" }).pipe(
 *   Layer.provide(Stub.layer([Stub.on(getGenres, Stub.ok(["Drama"]))]))
 * )
 *
 * const genres = await Effect.runPromise(Effect.provide(Movies.call(getGenres), Test)) // ["Drama"]
 * ```
 */
export const layer = <R = never>(
  routes: ReadonlyArray<Route<R>>
): Layer.Layer<HttpClient.HttpClient | Stub, never, R> =>
  Layer.effectContext(
    Effect.map(Effect.serviceOption(HttpClient.HttpClient), (real) => {
      const server = new StubServer(routes.map(unseal<StubRoute>))
      const stages: Stages = {
        preprocess: Effect.succeed,
        postprocess: (prepared) => {
          if (real._tag === "None") return Effect.dieMessage("Stub.passThrough needs an HttpClient under Stub.layer")
          const { postprocess, preprocess } = stagesOf(real.value)
          return postprocess(Effect.flatMap(prepared, preprocess))
        }
      }
      const answering = wrap(stages, (request, exchange, send) => server.answer(request, exchange, send))
      const client = withAbilities(answering, { http2: true })
      return Context.make(HttpClient.HttpClient, client).pipe(Context.add(Server, server))
    })
  )

/** Dies unless every route was called and every script has run to its end, and names those that were not. */
export const assertUsed: Effect.Effect<void, never, Stub> = Effect.flatMap(Server, ({ unused }) =>
  unused.length === 0 ? Effect.void : Effect.die(new Error(`Unused stubs:\n  ${unused.join("\n  ")}`))
)

/** What has been sent, in order: the latest 100,000 requests. */
export const requests: Effect.Effect<ReadonlyArray<Sent>, never, Stub> = Effect.map(Server, (server) => server.requests)
