/** The options of `Paginate`, and the types that check its field names against the endpoint. */
import type * as Stream from "effect/Stream"
import type { Response } from "../../client/ApiClient.js"
import type { CallOptions } from "../../client/options.js"
import type { CallError } from "../../core/errors.js"
import type { Overrides } from "../../core/overrides.js"

/** One response, with its items. */
export interface Page<out A, out Item> extends Response<A> {
  readonly items: ReadonlyArray<Item>
}

/** A Stream of the items of all pages. Each run starts at the first page. */
export interface Paginated<out A, out Item, out E, out R> extends Stream.Stream<Item, CallError<E>, R> {
  /** The same walk, as a Stream of pages. */
  readonly pages: Stream.Stream<Page<A, Item>, CallError<E>, R>
}

/** What every way to paginate takes. Retries, timeouts and size limits apply to each page. */
export interface Options<A, Item> extends Overrides, Pick<CallOptions, "headers"> {
  /** All the items of a page; filter the Stream, not these. Default: the page itself, which must then be an array. */
  readonly items?: ((page: A) => ReadonlyArray<Item> | null | undefined) | undefined
  /** The most pages to ask for. To need more is a `Protocol` error. Default: 10,000. */
  readonly maxPages?: number | undefined
}

/** Reads something from a page, or from the headers around it. */
export type Read<A, Value> = (page: A, response: Response<A>) => Value

/** The options of `byLink`. */
export interface LinkOptions<A, Item> extends Options<A, Item> {
  /** The link to the next page. `null`, `undefined` and `""` end the Stream. Default: the `Link` header's `next`. */
  readonly next?: Read<A, string | URL | null | undefined> | undefined
  /** A link to start at. Default: the endpoint's path and query. */
  readonly url?: string | URL | undefined
}

/** The options of `byCursor`, beside the field that takes the cursor. */
export interface CursorOptions<A, Item, Cursor> extends Options<A, Item> {
  /** The cursor of the next page. `null`, `undefined` and `""` end the Stream; `0` does not. */
  readonly next: Read<A, Cursor | null | undefined>
  /** For a cursor that may stay the same while the server moves on, such as a scroll id. An empty page then ends the Stream. */
  readonly scroll?: boolean | undefined
}

/** The options of `byPage` and `byOffset`, beside the field that takes the number. */
export interface NumberOptions<A, Item> extends Options<A, Item> {
  /** Whether a page follows. Default: whether this one has items, since a server may give fewer than were asked. */
  readonly hasMore?: Read<A, boolean> | undefined
}

export type Fields<Input, Part> = Part extends keyof Input
  ? [NonNullable<Input[Part]>] extends [never]
    ? {}
    : NonNullable<Input[Part]>
  : {}

export type FieldName<Input, Part> = keyof Fields<Input, Part> & string

export type NumberName<Input, Part> = {
  [Name in FieldName<Input, Part>]: number extends Fields<Input, Part>[Name] ? Name : never
}[FieldName<Input, Part>]

export type FieldType<Input, Part, Name> = Fields<Input, Part>[Name & keyof Fields<Input, Part>]

/** The field of the input that says which page to give. */
export type Place<Query, Body> =
  | {
      /** The field of the endpoint's query that says which page to give. */
      readonly query: Query
      readonly body?: never
    }
  | {
      /** The field of the endpoint's body that says which page to give. */
      readonly body: Body
      readonly query?: never
    }

export type ItemOf<A> = A extends ReadonlyArray<infer Item> ? Item : never

export type ItemsRequired<A> = [A] extends [ReadonlyArray<unknown>] ? unknown : { readonly items: {} }
