import { Schema as Legacy } from "@effect/schema"
import { type Brand, Context, Effect, Schema } from "effect"
import { ApiClient, Body, type CallError, Decoder, Endpoint } from "effect-networking"
import { expectTypeOf, it } from "vitest"

class Api extends ApiClient.Tag("Api")<Api>() {}
class Keys extends Context.Tag("Keys")<Keys, string>() {}
class Zone extends Context.Tag("Zone")<Zone, string>() {}

declare const needs: <I, R>(endpoint: Endpoint.Endpoint<I, unknown, unknown, R>) => [R]

it("a call needs what each of its schemas needs", () => {
  const Keyed = null! as Schema.Schema<{ id: number }, { id: string }, Keys>
  const Zoned = null! as Schema.Schema<Date, string, Zone>
  expectTypeOf(needs(Endpoint.get("/:id", { params: Keyed }))).toEqualTypeOf<[Keys]>()
  expectTypeOf(needs(Endpoint.get("/", { query: Keyed }))).toEqualTypeOf<[Keys]>()
  expectTypeOf(needs(Endpoint.get("/", { headers: Keyed }))).toEqualTypeOf<[Keys]>()
  expectTypeOf(needs(Endpoint.post("/", { body: Body.form(Keyed) }))).toEqualTypeOf<[Keys]>()
  expectTypeOf(needs(Endpoint.get("/", { success: Decoder.json(Zoned) }))).toEqualTypeOf<[Zone]>()
  expectTypeOf(needs(Endpoint.api({ error: Zoned }).get("/"))).toEqualTypeOf<[Zone]>()
  expectTypeOf(Api.call(Endpoint.post("/", { body: Keyed, success: Zoned }), { body: { id: 1 } })).toEqualTypeOf<
    Effect.Effect<Date, CallError<never>, Api | Keys | Zone>
  >()
})

it("a call needs what its own encoder and decoder need, and built-in ones need nothing", () => {
  const body = Body.make({ contentType: "text/csv", encode: (_rows: Array<string>) => Keys })
  const success = Decoder.make({ decode: () => Effect.map(Zone, (zone) => zone.length) })
  expectTypeOf(needs(Endpoint.post("/", { body, success }))).toEqualTypeOf<[Keys | Zone]>()
  expectTypeOf(needs(Endpoint.post("/", { body: Body.text, success: Decoder.bytes }))).toEqualTypeOf<[never]>()
})

it("formats written inside the declaration infer as they do outside", () => {
  const endpoint = Endpoint.post("/", {
    body: Body.make({ contentType: "text/csv", encode: (rows: Array<string>) => Effect.succeed(rows.join()) }),
    success: Decoder.make({ decode: (bytes) => Effect.succeed(bytes.length) })
  })
  expectTypeOf(Api.call(endpoint, { body: ["a"] })).toEqualTypeOf<Effect.Effect<number, CallError<never>, Api>>()
})

it("a Schema.Class is taken and given as its instances", () => {
  class Movie extends Schema.Class<Movie>("Movie")({ id: Schema.Int }) {
    get label() {
      return `#${this.id}`
    }
  }
  class Gone extends Schema.TaggedError<Gone>()("Gone", { since: Schema.Date }) {}
  const save = Endpoint.put("/:id", { params: Movie, body: Movie, success: Movie, error: Gone })
  const movie = new Movie({ id: 1 })
  expectTypeOf(Api.call(save, { params: movie, body: movie })).toEqualTypeOf<
    Effect.Effect<Movie, CallError<Gone>, Api>
  >()
  // @ts-expect-error not an instance
  Api.call(save, { params: movie, body: { id: 1 } })
})

it("a brand is demanded and kept", () => {
  const Id = Schema.Int.pipe(Schema.brand("Id"))
  const next = Endpoint.get("/:id/next", { params: Schema.Struct({ id: Id }), success: Id })
  expectTypeOf(Api.call(next, { params: { id: Id.make(1) } })).toEqualTypeOf<
    Effect.Effect<number & Brand.Brand<"Id">, CallError<never>, Api>
  >()
  // @ts-expect-error not branded
  Api.call(next, { params: { id: 1 } })
})

it("a recursive schema keeps its type", () => {
  interface Tree {
    readonly children: ReadonlyArray<Tree>
  }
  const Tree: Schema.Schema<Tree> = Schema.Struct({ children: Schema.Array(Schema.suspend(() => Tree)) })
  const save = Endpoint.post("/", { body: Tree, success: Tree })
  expectTypeOf(Api.call(save, { body: { children: [{ children: [] }] } })).toEqualTypeOf<
    Effect.Effect<Tree, CallError<never>, Api>
  >()
  // @ts-expect-error wrong at depth
  Api.call(save, { body: { children: [{ children: [1] }] } })
})

it("schemas of @effect/schema need no cast", () => {
  class Movie extends Legacy.Class<Movie>("Movie")({ released: Legacy.Date }) {}
  const ById = Legacy.Struct({ id: Legacy.Int })
  const save = Endpoint.api({ error: Legacy.String }).put("/:id", {
    params: ById,
    query: Legacy.Struct({ dry: Legacy.optional(Legacy.Boolean) }),
    body: Body.form(ById),
    success: Movie
  })
  expectTypeOf(Api.call(save, { params: { id: 1 }, body: { id: 1 } })).toEqualTypeOf<
    Effect.Effect<Movie, CallError<string>, Api>
  >()
  expectTypeOf(Decoder.json(Movie)).toEqualTypeOf<Decoder.Decoder<Movie>>()
  // @ts-expect-error the path is checked for them too
  Endpoint.get("/:slug", { params: ById })
})
