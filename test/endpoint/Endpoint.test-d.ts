import { Schema } from "effect"
import { Body, Decoder, Endpoint } from "effect-networking"
import { describe, expectTypeOf, it } from "vitest"

const ById = Schema.Struct({ id: Schema.Int })
const Movie = Schema.Struct({ id: Schema.Int, title: Schema.String })
type Movie = typeof Movie.Type

declare const inputOf: <T extends Endpoint.Any>(endpoint: T) => Endpoint.Input<T>
declare const successOf: <T extends Endpoint.Any>(endpoint: T) => Endpoint.Success<T>
declare const errorOf: <I, E>(endpoint: Endpoint.Endpoint<I, unknown, E, unknown>) => [E]

describe("path parameters", () => {
  it("take the schema's decoded type", () => {
    const endpoint = Endpoint.get("/day/:day/:n", { params: Schema.Struct({ day: Schema.Date, n: Schema.Int }) })
    expectTypeOf(inputOf(endpoint)).toEqualTypeOf<{ readonly params: { readonly day: Date; readonly n: number } }>()
  })

  it("must match the path's names", () => {
    // @ts-expect-error no schema
    Endpoint.get("/movie/:id")
    // @ts-expect-error no schema
    Endpoint.get("/movie/:id", { success: Movie })
    // @ts-expect-error a field is missing
    Endpoint.get("/movie/:id/cast/:role", { params: ById })
    // @ts-expect-error a field is extra
    Endpoint.get("/movie/:id", { params: Movie })
    // @ts-expect-error the path has no names
    Endpoint.get("/movie", { params: ById })
    // @ts-expect-error a path cannot do without a segment
    Endpoint.get("/movie/:id", { params: Schema.Struct({ id: Schema.optional(Schema.Int) }) })
    // @ts-expect-error nor where the field is exactly optional
    Endpoint.get("/movie/:id", { params: Schema.Struct({ id: Schema.optionalWith(Schema.Int, { exact: true }) }) })
    // @ts-expect-error nor where it may be null
    Endpoint.get("/movie/:id", { params: Schema.Struct({ id: Schema.NullOr(Schema.Int) }) })
    // @ts-expect-error not a struct
    Endpoint.get("/movie/:id", { params: Schema.Int })
  })

  it("start a segment and end where the word ends", () => {
    Endpoint.get("/files/:name.json", { params: Schema.Struct({ name: Schema.String }) })
    Endpoint.post("/jobs/:id:cancel", { params: ById })
    Endpoint.post("/jobs:batchGet")
    Endpoint.get("/:id", { params: Schema.Struct({ id: Schema.Union(Schema.Int, Schema.String) }) })
    Endpoint.get(":id", { params: ById })
    Endpoint.get("/movie/:id?full=1", { params: ById })
    Endpoint.get("/:movie_id2", { params: Schema.Struct({ movie_id2: Schema.Int }) })
    // @ts-expect-error the suffix is no part of the name
    Endpoint.get("/files/:name.json", { params: Schema.Struct({ "name.json": Schema.String }) })
  })

  it("are not looked for in the path's query", () => {
    Endpoint.get("/search?pattern=/:id")
  })

  it("are matched by their encoded names", () => {
    const params = Schema.Struct({ movieId: Schema.propertySignature(Schema.Int).pipe(Schema.fromKey("id")) })
    const endpoint = Endpoint.get("/movie/:id", { params })
    expectTypeOf(inputOf(endpoint).params).toEqualTypeOf<{ readonly movieId: number }>()
  })

  it("include those of the API's prefix", () => {
    const api = Endpoint.api({ prefix: "/orgs/:org" })
    api.get("/movie/:id", { params: Schema.Struct({ org: Schema.String, id: Schema.Int }) })
    // @ts-expect-error the prefix's name is missing
    api.get("/movie/:id", { params: ById })
    // @ts-expect-error the prefix's name is missing
    api.get("/movies")
  })

  it("are left to the runtime where the path is not a literal", () => {
    Endpoint.get("/movie/:id" as string, { params: ById })
    Endpoint.api({ prefix: "/v3" as string }).get("/movie/:id", { params: ById })
    const version: string = "3"
    Endpoint.get(`/${version}/movie/:id`, { params: ById })
  })
})

describe("options", () => {
  it("allow no body on GET or HEAD", () => {
    // @ts-expect-error
    Endpoint.get("/movie", { body: Movie })
    // @ts-expect-error
    Endpoint.head("/movie", { body: Body.text })
    // @ts-expect-error
    Endpoint.api({}).get("/movie", { body: Movie })
    Endpoint.delete("/movie", { body: Movie })
  })

  it("refuse typos and wrong values", () => {
    // @ts-expect-error
    Endpoint.get("/movie", { sucess: Movie })
    // @ts-expect-error
    Endpoint.get("/movie", { success: Movie, retries: 3 })
    // @ts-expect-error
    Endpoint.get("/movie", { retry: { time: 3 } })
    // @ts-expect-error
    Endpoint.get("/movie", { timeout: "3 secs" })
    // @ts-expect-error
    Endpoint.post("/movie", { idempotent: "yes" })
    // @ts-expect-error
    Endpoint.api({ prefx: "/v3" })
    // @ts-expect-error fields without their Struct
    Endpoint.get("/movie", { query: { page: Schema.Int } })
    // @ts-expect-error a query has names
    Endpoint.get("/movie", { query: Schema.String })
    // @ts-expect-error a list has none
    Endpoint.get("/movie", { query: Schema.Array(Schema.String) })
    Endpoint.get("/movie", { query: Schema.Record({ key: Schema.String, value: Schema.String }) })
    Endpoint.get("/movie", { query: Schema.Struct({ length: Schema.Int }) })
  })
})

describe("bodies and decoders", () => {
  it("give their types to the endpoint", () => {
    expectTypeOf(inputOf(Endpoint.post("/", { body: Body.form(Movie) }))).toEqualTypeOf<{ readonly body: Movie }>()
    expectTypeOf(inputOf(Endpoint.post("/", { body: Body.text }))).toEqualTypeOf<{ readonly body: string }>()
    expectTypeOf(inputOf(Endpoint.put("/", { body: Body.bytes }))).toEqualTypeOf<{ readonly body: Uint8Array }>()
    const upload = Endpoint.post("/", { body: Body.multipart(Schema.Struct({ poster: Body.File })) })
    expectTypeOf(inputOf(upload).body.poster).toEqualTypeOf<Blob | Body.Source>()
    expectTypeOf(successOf(Endpoint.get("/", { success: Decoder.text }))).toEqualTypeOf<string>()
    expectTypeOf(successOf(Endpoint.get("/", { success: Decoder.bytes }))).toEqualTypeOf<Uint8Array>()
    expectTypeOf(successOf(Endpoint.get("/", { success: Decoder.json(Movie, { at: "a" }) }))).toEqualTypeOf<Movie>()
    expectTypeOf(successOf(Endpoint.get("/", { success: Decoder.void }))).toBeVoid()
    expectTypeOf(successOf(Endpoint.get("/"))).toBeVoid()
  })

  it("are not taken for each other", () => {
    // @ts-expect-error
    Endpoint.post("/", { body: Decoder.text })
    // @ts-expect-error
    Endpoint.post("/", { success: Body.text })
    // @ts-expect-error
    Endpoint.post("/", { error: Body.text })
    // @ts-expect-error
    Endpoint.post("/", { query: Body.form(Movie) })
    // @ts-expect-error
    Endpoint.post("/", { success: Endpoint.get("/") })
    // @ts-expect-error
    Endpoint.post("/", { body: Endpoint.get("/") })
    // @ts-expect-error a form has names
    Body.form(Schema.String)
  })
})

describe("the error schema", () => {
  const api = Endpoint.api({ error: Schema.Struct({ code: Schema.Int }) })

  it("comes from the API, unless the endpoint has its own", () => {
    expectTypeOf(errorOf(api.get("/"))).toEqualTypeOf<[{ readonly code: number }]>()
    expectTypeOf(errorOf(api.post("/", { body: Movie }))).toEqualTypeOf<[{ readonly code: number }]>()
    expectTypeOf(errorOf(api.get("/", { error: Schema.String }))).toEqualTypeOf<[string]>()
    expectTypeOf(errorOf(Endpoint.get("/"))).toEqualTypeOf<[never]>()
  })
})
