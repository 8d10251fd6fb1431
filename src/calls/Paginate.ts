import type { Arguments, Client } from "../client/ApiClient.js"
import type { Any, AnyInput, Endpoint } from "../endpoint/types.js"
import { cursorRoute, linkRoute, numberRoute } from "./paginate/routes.js"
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
import { type Route, walk } from "./paginate/walk.js"

export type { CursorOptions, LinkOptions, NumberOptions, Page, Paginated } from "./paginate/types.js"

// The signatures below say what the endpoint's schemas give. The walk sees only data, so it is cast here, once.
const paginate = (
  client: object,
  endpoint: Any,
  input: unknown,
  options: object | undefined,
  route: (input: AnyInput | undefined, options: never) => Route
): never => walk(client, endpoint, options ?? {}, () => route(input as AnyInput, (options ?? {}) as never)) as never

/** Follows each page's `Link: <…>; rel="next"`, or the link that `next` finds. Another origin gets no credential. */
export const byLink = <Input, A, E, R, Needs = never, Item = ItemOf<A>>(
  client: Client<Needs>,
  endpoint: Endpoint<Input, A, E, R>,
  ...[input, options]: [A] extends [ReadonlyArray<unknown>]
    ? Arguments<NoInfer<Input>, LinkOptions<NoInfer<A>, Item>>
    : [input: NoInfer<Input>, options: LinkOptions<NoInfer<A>, Item> & ItemsRequired<A>]
): Paginated<A, Item, E, Needs | R> => paginate(client, endpoint, input, options, linkRoute)

/** Puts the cursor that `next` finds in each page into a field of the next request. Starts at the input's cursor. */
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
  paginate(client, endpoint, input, options, (...given) => cursorRoute(endpoint, ...given))

type ByNumber = <Input, A, E, R, Needs = never, Item = ItemOf<A>>(
  client: Client<Needs>,
  endpoint: Endpoint<Input, A, E, R>,
  input: NoInfer<Input>,
  options: Place<NumberName<Input, "query">, NumberName<Input, "body">> &
    NumberOptions<NoInfer<A>, Item> &
    ItemsRequired<A>
) => Paginated<A, Item, E, Needs | R>

/** Counts pages until one is empty. Starts at the input's number, or at 1: give 0 where the API counts from 0. */
export const byPage: ByNumber = (client, endpoint, input, options) =>
  paginate(client, endpoint, input, options, (...given) => numberRoute("page", endpoint, ...given))

/** Moves an offset on by the items that came, until a page is empty. Starts at the input's offset, or at 0. */
export const byOffset: ByNumber = (client, endpoint, input, options) =>
  paginate(client, endpoint, input, options, (...given) => numberRoute("item", endpoint, ...given))
