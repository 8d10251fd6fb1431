import { ApiClient, Auth, Endpoint, Session } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { Effect, Fiber, Layer, Redacted, Schema, TestClock } from "effect"

export const baseUrl = "https://api.example.com/3"

export const Movie = Schema.Struct({ id: Schema.Int, title: Schema.String })
export const Status = Schema.Struct({ status_code: Schema.Int, status_message: Schema.String })
export const movie = { id: 550, title: "Example" }

export const getMovie = Endpoint.get("/movie/:id", {
  params: Schema.Struct({ id: Schema.Int }),
  query: Schema.Struct({ language: Schema.optional(Schema.String) }),
  success: Movie,
  error: Status
})
export const addMovie = Endpoint.post("/movie", { body: Movie, success: Movie, error: Status })
export const renew = Endpoint.post("/auth/refresh", {
  body: Schema.Struct({ refreshToken: Schema.String }),
  success: Schema.Struct({
    accessToken: Schema.String,
    refreshToken: Schema.optional(Schema.String),
    expiresIn: Schema.optional(Schema.Number)
  })
})

export class Movies extends ApiClient.Tag("Movies")<Movies>() {}
export class Accounts extends ApiClient.Tag("Accounts")<Accounts>() {}
export class User extends Session.Tag("User")<User>() {}

export const fetchMovie = Movies.call(getMovie, { params: { id: 550 } })

/** Runs an effect with `Movies` on the stubs. */
export const stubbed = (routes, options = {}) =>
  Effect.provide(Movies.layer({ baseUrl, ...options }).pipe(Layer.provideMerge(Stub.layer(routes))))

export const refresh = (token) => Accounts.call(renew, { body: { refreshToken: Redacted.value(token) } })

/** Runs an effect with `Movies` guarded by `User`, on the stubs. */
export const withSession = (routes, options = {}, sessionOptions = {}) =>
  Effect.provide(
    Movies.layer({ baseUrl, auth: Auth.session(User), ...options }).pipe(
      Layer.provideMerge(User.layer({ refresh, ...sessionOptions })),
      Layer.provide(Accounts.layer({ baseUrl })),
      Layer.provideMerge(Stub.layer(routes))
    )
  )

/** Runs an effect while the TestClock moves on by `duration`. */
export const elapsing = (effect, duration = "10 minutes") =>
  Effect.fork(effect).pipe(
    Effect.tap(() => TestClock.adjust(duration)),
    Effect.flatMap(Fiber.join)
  )

/** Lets every fiber run until it waits. */
export const settle = TestClock.adjust(0)

export const sentCount = Effect.map(Stub.requests, (requests) => requests.length)
