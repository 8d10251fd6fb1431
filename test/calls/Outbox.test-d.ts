import type { HttpClient, KeyValueStore } from "@effect/platform"
import { type ConfigError, Context, Effect, type Layer, Schema, type Stream } from "effect"
import {
  ApiClient,
  Connectivity,
  Endpoint,
  type LoadingError,
  type Lock,
  Outbox,
  type UnauthorizedError
} from "effect-networking"
import { expectTypeOf, test } from "vitest"

class Movies extends ApiClient.Tag("Movies")<Movies>() {}
const baseUrl = "https://api.example.com"
const movie = { id: 550, title: "Example" }
const addMovie = Endpoint.post("/movie", { body: Schema.Struct({ id: Schema.Int, title: Schema.String }) })

class Names extends Context.Tag("Names")<Names, string>() {}
declare const Named: Schema.Schema<string, string, Names>
declare const service: ApiClient.ApiClient
const clear = Endpoint.delete("/all")
class Edits extends Outbox.Tag("Edits", { addMovie, clear })<Edits>() {}
type Below = Connectivity.Connectivity | KeyValueStore.KeyValueStore | Lock.Lock
type Needing<R, Self = Edits> = Layer.Layer<Self, ConfigError.ConfigError, R>

test("enqueue takes the input of the named endpoint", () => {
  expectTypeOf(Edits.enqueue("addMovie", { body: movie })).toEqualTypeOf<
    Effect.Effect<string, LoadingError | UnauthorizedError<never>, Edits>
  >()
  void Edits.enqueue("clear")
  // @ts-expect-error the input is missing
  void Edits.enqueue("addMovie")
  // @ts-expect-error the title is missing
  void Edits.enqueue("addMovie", { body: { id: 1 } })
  // @ts-expect-error there is no such name
  void Edits.enqueue("other")
})

test("a write's name tells the type of its input", () => {
  type Write = Stream.Stream.Success<typeof Edits.state>["pending"][number]
  expectTypeOf<Extract<Write, { name: "addMovie" }>["input"]["body"]["title"]>().toEqualTypeOf<string>()
})

test("the Layer needs the client's tag, and the services of the schemas and of user", () => {
  class Renames extends Outbox.Tag("Renames", { rename: Endpoint.put("/name", { body: Named }) })<Renames>() {}
  expectTypeOf(Edits.layer(Movies)).toEqualTypeOf<Needing<Below | Movies>>()
  expectTypeOf(Edits.layer(service)).toEqualTypeOf<Needing<Below>>()
  expectTypeOf(Edits.layer(service, { user: Effect.map(Names, (name) => name) })).toEqualTypeOf<
    Needing<Below | Names>
  >()
  expectTypeOf(Renames.layer(service)).toEqualTypeOf<Needing<Below | Names, Renames>>()
  expectTypeOf(Movies.layer({ baseUrl, middleware: [Connectivity.middleware()] })).toEqualTypeOf<
    Needing<HttpClient.HttpClient | Connectivity.Connectivity, Movies>
  >()
})
