// The introductory example, with the exact types that it promises.
import { FetchHttpClient, type HttpClient } from "@effect/platform"
import { type ConfigError, Effect, Layer, Redacted, Schema } from "effect"
import type { ApiError, DecodingError, LoadingError, UnauthorizedError } from "effect-networking"
import { ApiClient, Auth, Endpoint, Session } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { expectTypeOf } from "vitest"

const Movie = Schema.Struct({ id: Schema.Int, title: Schema.String })
const Status = Schema.Struct({ status_code: Schema.Int, status_message: Schema.String })

const getMovie = Endpoint.get("/movie/:id", {
  params: Schema.Struct({ id: Schema.Int }),
  query: Schema.Struct({ language: Schema.optional(Schema.String) }),
  success: Movie,
  error: Status
})
const renew = Endpoint.post("/auth/refresh", {
  body: Schema.Struct({ refreshToken: Schema.String }),
  success: Schema.Struct({ accessToken: Schema.String, refreshToken: Schema.String })
})

class Movies extends ApiClient.Tag("Movies")<Movies>() {}
class Accounts extends ApiClient.Tag("Accounts")<Accounts>() {}
class User extends Session.Tag("User")<User>() {}

const program = Movies.call(getMovie, { params: { id: 550 } })

const baseUrl = "https://api.example.com/3"
const Services = Movies.layer({ baseUrl, query: { language: "es" }, auth: Auth.session(User) }).pipe(
  Layer.provideMerge(
    User.layer({
      refresh: (token) => Accounts.call(renew, { body: { refreshToken: Redacted.value(token) } })
    })
  ),
  Layer.provide(Accounts.layer({ baseUrl }))
)
const Live = Services.pipe(Layer.provide(FetchHttpClient.layer))

const Test = Services.pipe(
  Layer.provideMerge(
    Stub.layer([
      Stub.on(getMovie, [Stub.status(503), Stub.status(401), Stub.ok({ id: 550, title: "Example" })]),
      Stub.on(renew, Stub.ok({ accessToken: "a2", refreshToken: "r2" }))
    ])
  )
)

type Movie = typeof Movie.Type
type Status = typeof Status.Type
type Failure = LoadingError | DecodingError | ApiError<Status> | UnauthorizedError<Status>

expectTypeOf(program).toEqualTypeOf<Effect.Effect<Movie, Failure, Movies>>()
expectTypeOf(Services).toEqualTypeOf<Layer.Layer<Movies | User, ConfigError.ConfigError, HttpClient.HttpClient>>()
expectTypeOf(Live).toEqualTypeOf<Layer.Layer<Movies | User, ConfigError.ConfigError>>()
expectTypeOf(Test).toEqualTypeOf<
  Layer.Layer<Movies | User | HttpClient.HttpClient | Stub.Stub, ConfigError.ConfigError>
>()

void Effect.runPromise(Effect.provide(program, Live))
// @ts-expect-error no transport is provided
void Effect.runPromise(Effect.provide(program, Services))
// @ts-expect-error one client does not stand in for another
void Effect.runPromise(Effect.provide(Accounts.call(getMovie, { params: { id: 1 } }), Live))

const halfMapped = { accessToken: "a", refresh_token: "r" }
// @ts-expect-error the rotated token would go unread
User.signIn(halfMapped)
