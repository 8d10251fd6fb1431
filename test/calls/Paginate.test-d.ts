import { type Effect, Schema, Stream } from "effect"
import { ApiClient, type CallError, Endpoint, Latest, type LoadingError, Paginate } from "effect-networking"
import { expectTypeOf } from "vitest"

class Movies extends ApiClient.Tag("Movies")<Movies>() {}
declare const service: ApiClient.ApiClient
const Movie = Schema.Struct({ id: Schema.Int })
type Movie = typeof Movie.Type
const query = Schema.partial(Schema.Struct({ page: Schema.Int, cursor: Schema.String }))
const list = Endpoint.get("/movies", { query, success: Schema.Array(Movie), error: Schema.String })
const Wrapped = Schema.Struct({ results: Schema.Array(Movie), next: Schema.NullOr(Schema.String), total: Schema.Int })
const wrapped = Endpoint.get("/movies", { query, success: Wrapped })
const posted = Endpoint.post("/search", { body: query, success: Wrapped })
const bare = Endpoint.get("/movies", { success: Schema.Array(Movie) })
const ofList = Endpoint.get("/:id", { params: Movie, success: Schema.Array(Movie) })

expectTypeOf(Stream.runHead(Paginate.byLink(Movies, list).pipe(Stream.map((movie) => movie.id)))).toExtend<
  Effect.Effect<unknown, CallError<string>, Movies>
>()
expectTypeOf(Paginate.byLink(service, list)).toEqualTypeOf<
  Paginate.Paginated<ReadonlyArray<Movie>, Movie, string, never>
>()
expectTypeOf(Paginate.byPage(Movies, list, {}, { query: "page" }).pages).toEqualTypeOf<
  Stream.Stream<Paginate.Page<ReadonlyArray<Movie>, Movie>, CallError<string>, Movies>
>()

type All = Paginate.Paginated<typeof Wrapped.Type, Movie, never, Movies>
const linked = Paginate.byLink(Movies, wrapped, {}, { items: (page) => page.results, next: (page) => page.next })
expectTypeOf(linked).toEqualTypeOf<All>()
const byQuery = Paginate.byCursor(
  Movies,
  wrapped,
  {},
  { query: "cursor", items: (p) => p.results, next: (p) => p.next }
)
expectTypeOf(byQuery).toEqualTypeOf<All>()
const byBody = Paginate.byCursor(
  Movies,
  posted,
  { body: {} },
  { body: "cursor", items: (p) => p.results, next: (p) => p.next }
)
expectTypeOf(byBody).toEqualTypeOf<All>()
const counted = Paginate.byOffset(Movies, wrapped, {}, { query: "page", items: (page) => page.results })
expectTypeOf(counted).toEqualTypeOf<All>()

// @ts-expect-error a page that is not an array needs `items`
Paginate.byLink(Movies, wrapped)
// @ts-expect-error a page that is not an array needs `items`
Paginate.byLink(Movies, wrapped, {}, {})
// @ts-expect-error a page that is not an array needs `items`
Paginate.byPage(Movies, wrapped, {}, { query: "page" })
// @ts-expect-error the input is required
Paginate.byLink(Movies, ofList)
// @ts-expect-error no such field
Paginate.byPage(Movies, list, {}, { query: "pgae" })
// @ts-expect-error not a number
Paginate.byOffset(Movies, list, {}, { query: "cursor" })
// @ts-expect-error no query
Paginate.byPage(Movies, bare, {}, { query: "page" })
// @ts-expect-error no body
Paginate.byPage(Movies, list, {}, { body: "page" })
// @ts-expect-error no such field
Paginate.byCursor(Movies, list, {}, { query: "after", next: () => null })
// @ts-expect-error the field takes a string
Paginate.byCursor(Movies, list, {}, { query: "cursor", next: (page) => page.length })

expectTypeOf(Latest.states(Stream.make("a"), (cursor) => Movies.call(list, { query: { cursor } }))).toEqualTypeOf<
  Stream.Stream<Latest.State<string, ReadonlyArray<Movie>, CallError<string>>, LoadingError, Movies>
>()
