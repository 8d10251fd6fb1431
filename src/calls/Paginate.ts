/**
 * Streams the items of a list that comes in pages. This file has the typed signatures. The parts are in `paginate/`:
 *
 * - `strategies.ts` finds the next request by link, cursor or number.
 * - `walk.ts` makes the requests, and stops a loop with the help of `repeats.ts`.
 * - `types.ts` has the options.
 */
import type { Arguments, Client } from "../client/ApiClient.js"
import type { Any, AnyInput, Endpoint } from "../endpoint/types.js"
import { cursorStrategy, linkStrategy, numberStrategy } from "./paginate/strategies.js"
import type {
  CursorOptions,
  FieldName,
  FieldType,
  ItemOf,
  ItemsRequired,
  LinkOptions,
  NumberName,
  NumberOptions,
  Paginated,
  Place
} from "./paginate/types.js"
import { type Strategy, walk } from "./paginate/walk.js"

export type { CursorOptions, LinkOptions, NumberOptions, Page, Paginated } from "./paginate/types.js"

// The public signatures below give the endpoint's types. The code in `paginate/` is untyped, so the one cast is here.
const paginate = (
  client: object,
  endpoint: Any,
  input: unknown,
  options: object | undefined,
  strategy: (input: AnyInput | undefined, options: never) => Strategy
): never => walk(client, endpoint, options ?? {}, () => strategy(input as AnyInput, (options ?? {}) as never)) as never

/**
 * Follows each page's `Link: <…>; rel="next"`, or the link that `next` finds. Another origin gets no credential.
 *
 * @example
 * ```ts
 * import { Schema, Stream } from "effect"
 * import { ApiClient, Endpoint, Paginate } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const list = Endpoint.get("/movies", { success: Schema.Array(Schema.Struct({ title: Schema.String })) })
 *
 * const first50 = Paginate.byLink(Movies, list).pipe(Stream.take(50), Stream.runCollect)
 * ```
 */
export const byLink = <Input, A, E, R, Needs = never, Item = ItemOf<A>>(
  client: Client<Needs>,
  endpoint: Endpoint<Input, A, E, R>,
  ...[input, options]: [A] extends [ReadonlyArray<unknown>]
    ? Arguments<NoInfer<Input>, LinkOptions<NoInfer<A>, Item>>
    : [input: NoInfer<Input>, options: LinkOptions<NoInfer<A>, Item> & ItemsRequired<A>]
): Paginated<A, Item, E, Needs | R> => paginate(client, endpoint, input, options, linkStrategy)

/**
 * Puts the cursor that `next` finds in each page into a field of the next request. Starts at the input's cursor.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { ApiClient, Endpoint, Paginate } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const list = Endpoint.get("/titles", {
 *   query: Schema.Struct({ after: Schema.optional(Schema.String) }),
 *   success: Schema.Struct({ results: Schema.Array(Schema.String), cursor: Schema.NullOr(Schema.String) })
 * })
 *
 * const titles = Paginate.byCursor(Movies, list, {}, {
 *   query: "after", // the field that takes the cursor
 *   items: (page) => page.results,
 *   next: (page) => page.cursor
 * })
 * ```
 */
export const byCursor = <
  Input,
  A,
  E,
  R,
  Needs = never,
  Query extends FieldName<Input, "query"> = never,
  Body extends FieldName<Input, "body"> = never,
  Item = ItemOf<A>
>(
  client: Client<Needs>,
  endpoint: Endpoint<Input, A, E, R>,
  input: NoInfer<Input>,
  options: Place<Query, Body> &
    CursorOptions<NoInfer<A>, Item, NoInfer<FieldType<Input, "query", Query> | FieldType<Input, "body", Body>>> &
    ItemsRequired<A>
): Paginated<A, Item, E, Needs | R> =>
  paginate(client, endpoint, input, options, (...given) => cursorStrategy(endpoint, ...given))

type ByNumber = <Input, A, E, R, Needs = never, Item = ItemOf<A>>(
  client: Client<Needs>,
  endpoint: Endpoint<Input, A, E, R>,
  input: NoInfer<Input>,
  options: Place<NumberName<Input, "query">, NumberName<Input, "body">> &
    NumberOptions<NoInfer<A>, Item> &
    ItemsRequired<A>
) => Paginated<A, Item, E, Needs | R>

/**
 * Counts pages until one is empty. Starts at the input's number, or at 1: give 0 where the API counts from 0.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { ApiClient, Endpoint, Paginate } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const list = Endpoint.get("/titles", {
 *   query: Schema.Struct({ page: Schema.Int }),
 *   success: Schema.Array(Schema.String)
 * })
 *
 * const titles = Paginate.byPage(Movies, list, { query: { page: 1 } }, { query: "page" })
 * ```
 */
export const byPage: ByNumber = (client, endpoint, input, options) =>
  paginate(client, endpoint, input, options, (...given) => numberStrategy("page", endpoint, ...given))

/**
 * Moves an offset on by the items that came, until a page is empty. Starts at the input's offset, or at 0.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { ApiClient, Endpoint, Paginate } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const list = Endpoint.get("/titles", {
 *   query: Schema.Struct({ offset: Schema.Int }),
 *   success: Schema.Array(Schema.String)
 * })
 *
 * const titles = Paginate.byOffset(Movies, list, { query: { offset: 0 } }, { query: "offset" })
 * ```
 */
export const byOffset: ByNumber = (client, endpoint, input, options) =>
  paginate(client, endpoint, input, options, (...given) => numberStrategy("item", endpoint, ...given))
