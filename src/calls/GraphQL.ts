/**
 * Declares GraphQL operations as ordinary endpoints, so that auth, retries and stubs apply to them. The parts are in
 * `graphql/`:
 *
 * - `operation.ts` builds the endpoint.
 * - `document.ts` finds the operations in a document.
 * - `errors.ts` reads a response's `errors`.
 * - `subscription.ts` reads results from server-sent events.
 */
import type { AnySchema } from "../endpoint/schema.js"
import type { Endpoint } from "../endpoint/types.js"
import type { Failure } from "./graphql/errors.js"
import { defineOperation, type Kind, type Options, type SharedOptions } from "./graphql/operation.js"

export type { ErrorEntry, Failure } from "./graphql/errors.js"

/** A call gives the variables as its `body`, and may leave them out where all are optional. */
type InputOf<V> = V extends AnySchema
  ? {} extends V["Type"]
    ? { readonly body?: V["Type"] }
    : { readonly body: V["Type"] }
  : Record<string, never>

type ResultOf<D extends AnySchema, X> = X extends AnySchema
  ? { readonly data: D["Type"]; readonly extensions: X["Type"] }
  : D["Type"]

type Constructor<K extends Kind> = <
  D extends AnySchema,
  V extends AnySchema<unknown, object> | undefined = undefined,
  X extends AnySchema | undefined = undefined
>(
  document: string,
  options: Options<V, D, X>
) => Endpoint<
  InputOf<V>,
  K extends "subscription" ? ReadonlyArray<ResultOf<D, X>> : ResultOf<D, X>,
  Failure<D["Type"]>,
  D["Context"] | (V extends AnySchema ? V["Context"] : never) | (X extends AnySchema ? X["Context"] : never)
>

/** The operation constructors of one API. */
export interface Api {
  readonly query: Constructor<"query">
  readonly mutation: Constructor<"mutation">
  readonly subscription: Constructor<"subscription">
}

/** Declares what the operations of one API share, and gives their constructors. */
export const api = (shared: SharedOptions): Api => {
  // `defineOperation` is untyped. The `Constructor` type works out the endpoint's types from the options.
  const of = (kind: Kind): never =>
    ((document: string, own: Options<AnySchema, AnySchema>) => defineOperation(kind, document, own, shared)) as never
  return { query: of("query"), mutation: of("mutation"), subscription: of("subscription") }
}

const plain: Api = /* @__PURE__ */ api({})

/**
 * Declares a query as an endpoint. It is retried as a GET is.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { ApiClient, GraphQL } from "effect-networking"
 *
 * const getFilm = GraphQL.query("query Film($id: Int!) { film(id: $id) { title } }", {
 *   variables: Schema.Struct({ id: Schema.Int }),
 *   data: Schema.Struct({ film: Schema.Struct({ title: Schema.String }) })
 * })
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * // The variables go in `body`.
 * const data = Movies.call(getFilm, { body: { id: 550 } })
 * ```
 */
export const query: Api["query"] = (document, options) => plain.query(document, options)
/**
 * Declares a mutation as an endpoint. It is not resent unless it is `idempotent`.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { ApiClient, GraphQL } from "effect-networking"
 *
 * const like = GraphQL.mutation("mutation Like($id: Int!) { like(id: $id) }", {
 *   variables: Schema.Struct({ id: Schema.Int }),
 *   data: Schema.Struct({ like: Schema.Boolean })
 * })
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const liked = Movies.call(like, { body: { id: 550 } })
 * ```
 */
export const mutation: Api["mutation"] = (document, options) => plain.mutation(document, options)
/** Declares a subscription over server-sent events, for a client's `stream` or for `EventStream.listen`. */
export const subscription: Api["subscription"] = (document, options) => plain.subscription(document, options)
