// What a user's shared package exports. With `declaration: true`, every inferred type here needs a public name.
import { Config, Effect, Layer, Redacted, Schema } from "effect"
import { ApiClient, Auth, Body, Decoder, Endpoint, Session } from "effect-networking"
import { Stub } from "effect-networking/testing"

const Movie = Schema.Struct({ id: Schema.Int, title: Schema.String })
const Status = Schema.Struct({ message: Schema.String })

export const api = Endpoint.api({ prefix: "/3", error: Status })
export const getMovie = api.get("/movie/:id", {
  params: Schema.Struct({ id: Schema.Int }),
  query: Schema.Struct({ language: Schema.optional(Schema.String) }),
  success: Movie
})
export const ping = Endpoint.head("/")
export const form = Body.form(Schema.Struct({ token: Schema.String }))
export const tokens = Decoder.json(Schema.Struct({ accessToken: Schema.String }))
export const renew = Endpoint.post("/refresh", { body: form, success: tokens })
export const echo = Endpoint.put("/echo", { body: Body.text, success: Decoder.bytes })

export class Movies extends ApiClient.Tag("Movies")<Movies>() {}
export class Accounts extends ApiClient.Tag("Accounts")<Accounts>() {}
export class User extends Session.Tag("User")<User>() {}

export const auth = Auth.session(User)
export const MoviesLive = Movies.layer({ baseUrl: "http://127.0.0.1", auth })
export const Services = MoviesLive.pipe(
  Layer.provideMerge(
    User.layer({ refresh: (token) => Accounts.call(renew, { body: { token: Redacted.value(token) } }) })
  ),
  Layer.provide(Accounts.layerConfig({ baseUrl: Config.string("URL") }))
)

export const movie = Movies.call(getMovie, { params: { id: 550 } })
export const response = Movies.response(getMovie, { params: { id: 550 } })
export const outcome = Effect.either(movie)
export const headers = Effect.map(response, ({ headers }) => headers)
export const client = Effect.map(Movies, (service) => service)
export const session = Effect.map(User, (service) => service)
export const { call } = Movies
export const { changes, signIn } = User

export const reply = Stub.ok({ id: 550, title: "Example" })
export const route = Stub.on(getMovie, [Stub.status(503), reply])
export const Stubs = Stub.layer([route])
export const sent = Stub.requests
