import * as HttpClient from "@effect/platform/HttpClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { seal, type Spec, unseal } from "../endpoint/codec.js"
import type { Endpoint } from "../endpoint/types.js"
import type { Reply } from "./reply.js"
import type { Sent } from "./sent.js"
import { type Entry, StubServer } from "./stubServer.js"

export { delay, error, fault, type Held, hold, ok, raw, type Reply, status, stream } from "./reply.js"
export type { Sent } from "./sent.js"

/** The service through which a test looks at its stubs. `Stub.layer` provides it. */
export interface Stub {
  readonly _: "effect-networking/Stub"
}

const Server = Context.GenericTag<Stub, StubServer>("effect-networking/Stub")

/** An endpoint with its answer. */
export interface Route {
  readonly [Spec]: { readonly _route: true }
}

/** The input as a function sees it: a query or headers that the call left out are empty. */
type Received<Input> = Input & Required<Pick<Input, keyof Input & ("query" | "headers")>>

/** One reply that repeats, a script of replies, or a function of the input. */
export type Answer<Input, A, E> =
  | Reply<A, E>
  | ReadonlyArray<Reply<A, E>>
  | ((input: Received<Input>, request: Sent) => Reply<A, E> | Effect.Effect<Reply<A, E>>)

/** Answers an endpoint. Of two routes for one endpoint, the first counts. */
export const on = <Input, A, E>(
  endpoint: Endpoint<Input, A, E, unknown>,
  answer: Answer<NoInfer<Input>, NoInfer<A>, NoInfer<E>>
): Route => seal({ endpoint, answer })

/** An `HttpClient` that answers from the routes, and dies at a request that they cannot answer. */
export const layer = (routes: ReadonlyArray<Route>): Layer.Layer<HttpClient.HttpClient | Stub> =>
  Layer.syncContext(() => {
    const server = new StubServer(routes.map(unseal<Entry>))
    const client: HttpClient.HttpClient = HttpClient.makeWith(
      Effect.flatMap((request) => server.answer(request)),
      Effect.succeed as HttpClient.HttpClient.Preprocess<never, never>
    )
    return Context.make(HttpClient.HttpClient, client).pipe(Context.add(Server, server))
  })

/** What has been sent, in order: the latest 100,000 requests. */
export const requests: Effect.Effect<ReadonlyArray<Sent>, never, Stub> = Effect.map(Server, (server) => server.requests)
